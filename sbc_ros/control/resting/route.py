"""A way around what stands between the robot and its set point, by one point in between.

This gets past obstacles and secrets that can be seen around. It does not search a maze.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.model.numeric import Array

_POINTS = 28  # looked at on each leg
_DETOURS = 72
_LOOKS = 4  # in the time of a manoeuvre
# The robot may go as deep into a secret as this share of δ, with its shadow outside.
_DEPTH = 0.6
_ROOMY = 3  # ticks of travel from every limit
_ARRIVED = 0.1  # of a manoeuvre's reach


class Route:
    """States are columns less the origin. Only the ``moving`` ones differ along a route."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, self._limits = sketch, sketch.runner.limits
        self._period = max(1, round(sketch.seconds / _LOOKS / sketch.problem.dt))
        self._shares = np.linspace(0, 1, _POINTS + 1)[1:, None, None]
        self._probes = np.zeros((1, len(sketch.scales), 1))
        if (opacity := sketch.problem.opacity) and opacity.infinite_step_secret:
            middle, steps = sketch.problem.state_box.centre, np.diag(1e-3 * sketch.scales)
            steps = steps[sketch.positions]
            seen = opacity.gap(middle + steps, middle) / float(opacity.delta)
            steps *= (_DEPTH / np.maximum(seen, 1e-3))[:, None]
            self._probes = np.concatenate([self._probes, steps[..., None], -steps[..., None]])
        self.forget()

    def forget(self) -> None:
        self._random = np.random.default_rng(0)
        self._via: Array | None = None
        self._wait = 0

    def next_point(
        self, state: Array, goal: Array, moving: NDArray[np.bool_], hiding: bool
    ) -> Array | None:
        """Return the point to head for first, or None to head straight for the goal."""
        if self._limits.is_box or not moving.any():
            return None
        sketch = self._sketch
        here = sketch.placer.anchor((state + sketch.origin)[:, 0])[:, None] - sketch.origin
        self._wait -= 1
        if self._via is not None and self._lengths(self._via - here)[0] < _ARRIVED:
            self._via, self._wait = None, 0
        if self._wait <= 0:
            self._wait = self._period
            goal = np.where(moving[:, None], goal, here)
            # A roomy way can be taken at speed. Failing that, any will do.
            for padding in 1.5 * sketch.standoff + np.multiply.outer([_ROOMY, 0], sketch.stride):
                with np.errstate(all="ignore"):
                    if self._look(here, goal, moving, partial(self._slacks, padding, hiding)):
                        break
            else:
                self._via, self._wait = None, 2 * self._period
        return self._via

    def _look(
        self, here: Array, goal: Array, moving: NDArray[np.bool_], slacks: Callable[[Array], Array]
    ) -> bool:
        """Take the straight way, the present detour or a new one. Say whether any is open."""
        # A route need keep no more distance from a limit than its own ends do.
        floor = np.minimum(slacks(np.hstack([here, goal])).min(axis=0), 0) * (1 + 1e-6)

        def is_open(starts: Array, ends: Array) -> NDArray[np.bool_]:
            points = np.concatenate(starts + self._shares * (ends - starts), axis=1)
            fits = (slacks(points) >= floor).all(axis=1)
            return np.asarray(fits.reshape(_POINTS, -1).all(axis=0))

        if is_open(here, goal)[0]:
            self._via = None
            return True
        if self._via is not None and is_open(here, self._via)[0]:
            return True
        # Points beside the straight way, from a twentieth of its length off to the whole.
        sideways = self._random.normal(size=(len(here), _DETOURS)) * moving[:, None]
        sideways *= self._sketch.scales[:, None] * np.geomspace(0.05, 1, _DETOURS)
        vias = here + self._random.uniform(0.1, 0.9, _DETOURS) * (goal - here)
        vias += sideways * max(self._lengths(goal - here)[0], 1)
        vias = vias[:, (slacks(vias) >= 0).all(axis=1)]
        for end in (here, goal):
            vias = vias[:, is_open(end, vias)] if vias.size else vias
        if vias.size:
            self._via = vias[
                :, [(self._lengths(vias - here) + self._lengths(vias - goal)).argmin()]
            ]
        return bool(vias.size)

    def _slacks(self, padding: Array, hiding: bool, states: Array) -> Array:
        sketch = self._sketch
        slacks = self._limits.safety(sketch.boxes(states, padding))
        if hiding and len(self._probes) > 1:
            probes = sketch.boxes(np.concatenate(states + self._probes, axis=1), sketch.stride)
            hidden = self._limits.innocence(probes).reshape(len(self._probes), -1).max(axis=0)
            slacks = np.column_stack([slacks, hidden])
        return slacks

    def _lengths(self, ways: Array) -> Array:
        sketch = self._sketch
        return np.asarray(np.linalg.norm((ways / sketch.scales[:, None])[sketch.positions], axis=0))
