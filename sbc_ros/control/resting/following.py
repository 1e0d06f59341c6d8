"""The shadow's wanted input: stay beside the robot, and find a way around the secret."""

from __future__ import annotations

import numpy as np

from sbc_ros.control.qp import Budget
from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.control.resting.steering import KNOTS, Aim, Steering
from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Opacity

# Where a gap of δ weighs 1: the weight of another state's reach, and of an input's half-range.
_STATE_WEIGHT = 0.03
_INPUT_WEIGHT = 0.02
# The shadow keeps this many ticks of travel from its limits, but at most this share of δ.
_STRIDES = 1.0
_SHARE = 0.2
_RIVALS_EVERY = 2


class Following:
    """Plans the shadow's inputs as departures from the robot's, which it takes to last."""

    def __init__(self, sketch: Sketch, opacity: Opacity, budget: Budget) -> None:
        self._sketch, self._opacity = sketch, opacity
        middle, padding = sketch.problem.state_box.centre, _STRIDES * sketch.stride
        share = float(opacity.gap(middle + padding, middle)) / float(opacity.delta)
        self._padding = padding * min(1.0, _SHARE / max(share, 1e-300))
        # A detour pays only if the plan sees its end: long enough to move by twice δ.
        pace = opacity.gap(middle + np.diag(sketch.stride), middle).max() / sketch.problem.dt
        seconds = 2 * float(opacity.delta) / max(pace, 1e-300) * bool(opacity.infinite_step_secret)
        self._steering = Steering(
            sketch, budget, min(max(seconds, sketch.seconds), 4 * sketch.seconds)
        )
        self._period = -(-2 * self._steering.ticks // 3)
        self._weights = (np.sqrt(_STATE_WEIGHT) * sketch.places / sketch.scales)[:, None]
        self.forget()

    def forget(self) -> None:
        self._steering.forget()
        self._departure = np.zeros((KNOTS, self._sketch.m))
        self._wait = self._plans = 0

    def input(self, state: Vector, shadow: Vector, command: Array, knots: Array | None) -> Array:
        """Return a column of inputs beside the robot's ``command``, or its whole manoeuvre."""
        sketch = self._sketch
        z = sketch.unit(command).T
        self._wait -= 1
        if self._wait <= 0:
            self._wait = self._period
            self._plan(state, shadow, z.repeat(KNOTS, 0) if knots is None else knots)
        return sketch.inputs((z + self._departure[:1]).T)

    def _plan(self, state: Vector, shadow: Vector, knots: Array) -> None:
        sketch, steering, delta = self._sketch, self._steering, float(self._opacity.delta)
        lead = steering.roll_out(sketch.column(state), knots.reshape(-1, 1))
        seen = self._outputs(lead)

        def misses(runs: Array) -> Array:
            gaps = (self._outputs(runs) - seen) / delta
            others = (sketch.difference(runs, lead) * self._weights)[:, sketch.places]
            return np.concatenate([gaps, others], axis=1).reshape(-1, runs.shape[-1])

        effort = np.full(KNOTS, _INPUT_WEIGHT)
        aim = Aim(misses, knots, effort, sketch.runner.limits.shadow, self._padding)
        steering.knots, self._plans = knots + self._departure, self._plans + 1
        steering.shift(self._period)
        start = sketch.column(shadow)
        steering.improve(start, aim, rivals=self._plans % _RIVALS_EVERY == 0)
        if steering.is_held_back:
            steering.improve(start, aim, rivals=False)
        self._departure = steering.knots - knots

    def _outputs(self, runs: Array) -> Array:
        states = (runs + self._sketch.origin).swapaxes(1, 2)
        with np.errstate(all="ignore"):
            return self._opacity.observe(states).swapaxes(1, 2)
