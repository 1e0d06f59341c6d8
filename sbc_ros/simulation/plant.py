"""The simulated plant, with disturbance, measurement error, input delay and model error."""

from __future__ import annotations

import itertools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, in_union

MODES = ("off", "random", "worst")

# A box with more free sides than this is searched at 2^this random corners a tick, not at all.
_MAX_FREE_SIDES = 8
# A tick of an ODE is looked at in parts in which no mode turns by more than this many radians.
_TURN = 0.15
_FEWEST_PARTS, _MOST_PARTS = 4, 64


@dataclass(frozen=True)
class Conditions:
    """How the plant uses the uncertainty that its problem declares. Each mode is one of `MODES`.

    A certificate covers any disturbance and measurement error within the bounds, but only the
    declared delay, which is "worst". ``model_error`` e scales each tick's change of state by 1 + e.
    """

    disturbance: str = "random"
    measurement_error: str = "random"
    input_delay: str = "worst"
    model_error: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("disturbance", "measurement_error", "input_delay"):
            if (mode := getattr(self, name)) not in MODES:
                raise InputError(f"{name} is {mode!r}. Choose one of {', '.join(MODES)}.")
        if not (math.isfinite(self.model_error) and self.model_error > -1):
            raise InputError(
                f"model_error is {self.model_error}. Give a fraction above -1: 0.1 makes the plant "
                "move 10% further each tick than the model."
            )
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}. Give a whole number, 0 or more.")


class Plant:
    """A plant that follows ``model``, by default the certificate's own problem.

    The worst case is greedy. The disturbance is a corner of W that breaks a requirement, or else
    the one that raises the barriers most. The measurement is the corner of its error box where they
    are lowest, which hides the danger. A random disturbance of an ODE jumps once within each tick.
    Either keeps the assumed states in their ranges if it can.

    ``between`` has the states within the last tick of an ODE, one a row.
    """

    def __init__(
        self,
        certificate: Certificate,
        start: ArrayLike,
        conditions: Conditions | None = None,
        model: Problem | None = None,
    ) -> None:
        self.model = model or certificate.problem
        _require_same_signals(certificate.problem, self.model)
        self.state: Array = np.array(start, dtype=float)
        if self.state.shape != (len(self.model.states),) or not np.isfinite(self.state).all():
            names = ", ".join(self.model.states)
            raise InputError(f"the start needs one finite number each for {names}; got {start!r}")
        self._certificate = certificate
        self._conditions = conditions or Conditions()
        self._random = np.random.default_rng(self._conditions.seed)
        self._error_box = Box.symmetric(self.model.measurement_error)
        self.between: Array | None = None
        self._parts = parts_of_a_tick(self.model)
        delay = self.model.input_delay
        self._sent = deque([np.array(self.model.idle_input, dtype=float)] * delay, maxlen=delay + 1)

    def measure(self, shadow: ArrayLike | None = None) -> Array:
        """Return what the sensors say of the present state. A shadow sharpens the worst case."""
        mode, box = self._conditions.measurement_error, self._error_box
        if mode == "off" or not box.radius.any():
            return self.state.copy()
        if mode == "random":
            return self.state + self._random.uniform(box.low, box.high)
        readings = self.state + self._corners(box)
        return np.array(readings[self._danger(readings, shadow).argmin()])

    def apply(self, command: ArrayLike, next_shadow: ArrayLike | None = None) -> Array:
        """Send a command and advance one tick. Return the input that acted on this tick."""
        self._sent.append(np.array(command, dtype=float))
        applied = self._sent[-1 - self._delay()]
        with np.errstate(over="ignore", invalid="ignore"):  # a plant out of control may diverge
            first = second = self._disturbance(applied, next_shadow)
            jump = 0
            if self._parts > 1 and self._conditions.disturbance == "random":
                second, jump = (
                    self._disturbance(applied, None),
                    int(self._random.integers(self._parts)),
                )
            way = [self.state]
            for part in range(self._parts):
                push = first if part < jump else second
                way.append(self.model.step(way[-1], applied, push, self.model.dt / self._parts))
            states = self._with_error(np.array(way[1:]))
        self.state, self.between = states[-1], states[:-1] if self.model.continuous else None
        return applied.copy()

    def _disturbance(self, applied: Array, next_shadow: ArrayLike | None) -> Array | None:
        mode, box, model = self._conditions.disturbance, self.model.disturbance_box, self.model
        if mode == "off" or not box:
            return None
        if mode == "random" and not model.assumed:
            return self._random.uniform(box.low, box.high)
        pushes = self._corners(box)
        if mode == "random":
            pushes = np.vstack([pushes, self._random.uniform(box.low, box.high)])
        elif model.assumed:
            pushes = np.vstack([np.array(model.nominal_disturbance, dtype=float), pushes])
        successors = self._with_error(model.step(self.state, applied, pushes))
        keys: list[NDArray[np.generic]] = [
            np.arange(len(pushes)),
            model.assumptions.contains(successors),
        ]
        if mode == "worst":
            danger = self._danger(successors, next_shadow)
            keys[1:1] = [danger, self._violates(successors, next_shadow)]
        return np.asarray(pushes[np.lexsort(keys)[-1]])

    def _with_error(self, states: Array) -> Array:
        return states + self._conditions.model_error * (states - self.state)

    def _delay(self) -> int:
        mode, declared = self._conditions.input_delay, self.model.input_delay
        if mode == "random":
            return int(self._random.integers(declared + 1))
        return declared if mode == "worst" else 0

    def _danger(self, states: Array, shadow: ArrayLike | None) -> Array:
        danger = self._certificate.barrier(states)
        if shadow is None or self._certificate.opacity is None:
            return danger
        return np.maximum(danger, self._certificate.augmented_barrier(states, shadow))

    def _violates(self, states: Array, shadow: ArrayLike | None) -> NDArray[np.bool_]:
        problem = self._certificate.problem
        broken, opacity = ~problem.is_safe(states), problem.opacity
        if shadow is not None and opacity is not None:
            secret = opacity.infinite_step_secret
            broken |= opacity.gap(states, shadow) > float(opacity.delta)
            broken |= in_union(secret, states) & in_union(secret, shadow)
        return broken

    def _corners(self, box: Box) -> Array:
        if np.count_nonzero(box.radius) > _MAX_FREE_SIDES:
            upper = self._random.random((2**_MAX_FREE_SIDES, len(box))) < 0.5
            return np.where(upper, box.high, box.low)
        sides = zip(box.low.tolist(), box.high.tolist(), strict=True)
        return np.array(list(itertools.product(*(sorted({*ends}) for ends in sides))))


def parts_of_a_tick(problem: Problem) -> int:
    """Return in how many parts to look at a tick, so that little can happen unseen."""
    if not problem.continuous:
        return 1
    n, box = len(problem.states), problem.safe_box * problem.input_box * problem.disturbance_box
    slopes = problem.right_side_map.jacobian([box.low, box.centre, box.high])[..., :n]
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max()
    return int(np.clip(math.ceil(fastest * problem.dt / _TURN), _FEWEST_PARTS, _MOST_PARTS))


def _require_same_signals(problem: Problem, model: Problem) -> None:
    for key in ("states", "inputs", "dt"):
        if getattr(model, key) != getattr(problem, key):
            raise InputError(
                f"the plant {model.name!r} has {key} {getattr(model, key)}, but the certificate "
                f"has {getattr(problem, key)}. Give both the same {key}."
            )
