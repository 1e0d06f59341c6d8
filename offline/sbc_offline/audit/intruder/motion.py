"""One tick of the true plant, from a stage to the next state, both in unit coordinates.

A search needs its values and slopes. A refutation needs an affine model that encloses it, and for
an ODE that must hold for disturbances that change within the tick too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from sbc_offline.audit.intruder.stage_map import ROUNDING, Affine, StageMap
from sbc_ros.model.flow import Flow
from sbc_ros.model.numeric import Array, Frame
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem

# The step of the differences that give a nonlinear flow's slopes.
_NUDGE = 1e-5
# Boxes are widened to a grid of this side, so that the ticks of a log share few enclosures.
_GRID = 2.0**-8
# Tries at a box that holds the run throughout the tick, and how far each overshoots the last.
_TRIES = 12
_OVERSHOOT = 1.1


def motion_of(problem: Problem, physical: Sequence[Polynomial]) -> StageMap | OdeMotion:
    """``physical`` gives each variable of the problem in terms of the stage."""
    sides = [side.compose(physical) for side in problem.right_sides]
    scaled = [
        (side - (0 if problem.continuous else (low + high) / 2)) / ((high - low) / 2)
        for side, (low, high) in zip(sides, problem.state_box.intervals, strict=True)
    ]
    stages = StageMap(len(physical), scaled)
    return OdeMotion(stages, problem) if problem.continuous else stages


class OdeMotion:
    """The flow of ẋ = ``rates`` over one tick."""

    def __init__(self, rates: StageMap, problem: Problem) -> None:
        self._rates, self._dt, self._n = rates, problem.dt, len(rates)
        self._pushes = slice(self._n + len(problem.inputs), rates.size)
        self._flow = Flow(rates.formulas, Frame((0.0,) * rates.size, (1.0,) * rates.size))
        self._known: dict[bytes, tuple[Array, Array, Array]] = {}
        feeds = rates.uses[:, : self._n] | np.eye(self._n, dtype=bool)
        self._feeds = np.linalg.matrix_power(feeds, self._n)  # directly or through other states
        self.curved = self._feeds @ rates.curved
        self.uses = self._feeds @ (rates.uses | np.eye(self._n, rates.size, dtype=bool))

    def __call__(self, stages: Array) -> Array:
        return self._flow(stages, self._dt)

    def jacobian(self, stages: Array) -> Array:
        if not self.curved.any():
            return np.broadcast_to(self._linear, (len(stages), *self._linear.shape))
        nudges = _NUDGE * np.eye(self._rates.size)
        ends = self(stages[:, None, None] + np.array([nudges, -nudges]))
        return np.asarray((ends[:, 0] - ends[:, 1]).swapaxes(1, 2) / (2 * _NUDGE))

    def affine(self, centres: Array, radii: Array) -> Affine:
        """Enclose the next state over each row's box of stages."""
        endless = np.isinf(radii)
        middles, sides = centres, np.where(endless, 0.0, radii)
        if not self.curved.any():  # the box does not matter
            middles, sides = np.zeros_like(centres), np.zeros_like(centres)
        low, high = np.floor((middles - sides) / _GRID + 1e-9), np.ceil((middles + sides) / _GRID)
        boxes = np.hstack([low + high, high - low]) * (_GRID / 2)
        keys = [box.tobytes() for box in boxes]
        if fresh := {
            key: box for key, box in zip(keys, boxes, strict=True) if key not in self._known
        }:
            middles, sides = np.hsplit(np.array(list(fresh.values())), 2)
            with np.errstate(all="ignore"):
                models = self._enclose(middles, sides + 1e-8 * _GRID)
            self._known |= dict(zip(fresh, zip(*models, strict=True), strict=True))
        values, slopes, lost = map(np.array, zip(*map(self._known.__getitem__, keys), strict=True))
        values += np.einsum("krs,ks->kr", slopes, centres - boxes[:, : self._rates.size])
        return Affine(values, slopes, lost).without(endless @ self.uses.T)

    @cached_property
    def _linear(self) -> Array:
        corners = self(np.eye(self._rates.size + 1, self._rates.size))
        return np.asarray((corners[:-1] - corners[-1]).T)

    def _enclose(self, centres: Array, radii: Array) -> Affine:
        """With the rates within R of g + A d + B c, the state's offset d from the centre obeys a
        linear ODE, whose solution is exact, but for R and for w's departure from its mean.

        M is A with all but its diagonal made positive, so that |exp(A t)| ≤ exp(M t).
        """
        n, dt = self._n, self._dt
        values, slopes, lost = self._rates_over_the_tick(centres, radii)
        unknown = np.isinf(lost) @ self._feeds.T
        square, pushes = slopes[:, :, :n], slopes[:, :, self._pushes]
        hold, spread = _hold(square, dt), _hold(_majorant(square), dt)
        # ∫ |exp(A t) E − its mean| dt, by the slope of exp(A t) E or else by its size
        steepest = expm(np.maximum(_majorant(square), 0) * dt) @ np.abs(square @ pushes)
        varying = np.fmin(dt**2 / 3 * steepest, 2 * spread @ np.abs(pushes)).sum(axis=2)
        lost = _times(spread, np.where(np.isinf(lost), 0.0, lost)) + varying
        lost += (lost > 0) * 1e3 * ROUNDING * (lost + np.abs(hold @ slopes).sum(axis=2))
        moved = centres[:, :n] + _times(hold, values)
        return Affine(moved, np.eye(n, centres.shape[1]) + hold @ slopes, lost).without(unknown)

    def _rates_over_the_tick(self, centres: Array, radii: Array) -> Affine:
        """Enclose the rates over a box that no run from the given one leaves within the tick.

        |d| stays below the solution of ż = M z + b, for b that bounds the other terms, and that is
        at most z₀ + Φ max(M z₀ + b, 0). A box that strictly holds this bound is never left.
        """
        n, tube = self._n, radii.copy()
        for _ in range(_TRIES):
            values, slopes, lost = model = self._rates.affine(centres, tube)
            if not self.curved.any():
                return model
            growth, pull = _majorant(slopes[:, :, :n]), np.abs(slopes[:, :, n:])
            drive = np.abs(values) + _times(pull, radii[:, n:]) + np.minimum(lost, 1e100)
            speed = np.maximum(_times(growth, radii[:, :n]) + drive, 0)
            travel = _times(_hold(growth, self._dt) * self._feeds, speed)
            escapes = ~(radii[:, :n] + travel * (1 + 1e-9) < tube[:, :n])
            if not escapes.any():
                break
            wider = np.fmin(radii[:, :n] + _OVERSHOOT * travel + ROUNDING, 1e6)
            tube[:, :n] = np.where(escapes, wider, tube[:, :n])
        return model.without(self._rates.curved & (escapes @ self.uses[:, :n].T))


def _majorant(matrices: Array) -> Array:
    return np.where(np.eye(matrices.shape[-1], dtype=bool), matrices, np.abs(matrices))


def _hold(matrices: Array, dt: float) -> Array:
    """Return Φ = ∫₀^dt exp(A t) dt for each A."""
    count, n, _ = matrices.shape
    block = np.zeros((count, 2 * n, 2 * n))
    block[:, :n, :n], block[:, :n, n:] = matrices, np.eye(n)
    return np.asarray(expm(block * dt)[:, :n, n:])


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("krs,ks->kr", matrices, vectors))
