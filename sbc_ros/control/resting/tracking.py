"""The command that takes the robot toward a set point, before any limit is enforced."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbc_ros.control.qp import Budget
from sbc_ros.control.regulator import regulator
from sbc_ros.control.resting.route import Route
from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.control.resting.steering import KNOTS, STEPS, Aim, Steering
from sbc_ros.guard.rule import Estimate, Vector
from sbc_ros.model.bounds import radii_of
from sbc_ros.model.numeric import Array

# The default weights, where that of a place's reach in one manoeuvre is 1.
_SPEED_WEIGHT = 0.1
_INPUT_WEIGHT = 0.01
# The robot heads for a point at most this many reaches away, so a far goal pulls like a near one.
_LINEAR_LEAD, _LEAD = 0.32, 1.1
_NEAR = 0.01  # of a reach; with the measurement error, this near is there
_SMOOTHING = 0.1
_MEMORY = 0.8  # the weight of the last tick against a noisy measurement
_RIVALS_EVERY = 4


class Tracking:
    """A linear plant gets a regulator, and any other a `Steering`. Both follow a `Route`."""

    def __init__(self, sketch: Sketch, budget: Budget) -> None:
        self._sketch, problem = sketch, sketch.problem
        self._route, self.steering = Route(sketch), Steering(sketch, budget, sketch.seconds)
        self._is_linear = sketch.is_linear
        defaults = np.where(sketch.placer.settling, _SPEED_WEIGHT, sketch.places) / sketch.scales**2
        self.weights = (
            np.diag(defaults) if problem.cost.state is None else np.array(problem.cost.state),
            np.diag(_INPUT_WEIGHT / problem.input_box.radius**2)
            if problem.cost.input is None
            else np.array(problem.cost.input),
        )
        self._goal: Array = sketch.origin
        self._gains: dict[bytes, Array] = {}
        self.forget()

    def forget(self) -> None:
        self._route.forget()
        self.steering.forget()
        self._setpoint: Vector | None = None
        self._expected: Array | None = None
        self._ticks, self._is_there = 0, False

    def set_weights(self, state: Array | None, input: Array | None) -> None:
        old_state, old_input = self.weights
        self.weights = old_state if state is None else state, old_input if input is None else input
        self._gains.clear()

    def command(self, estimate: Estimate, setpoint: Vector) -> Array | None:
        """Return a column of inputs, or None if the robot is there and had better hold."""
        sketch, state = self._sketch, self._smoothed(estimate)
        command = self._command(state, setpoint, bool(estimate.shadow))
        self._expected = None
        if command is not None and sketch.error.any():
            self._expected = sketch.advance(state, command, 1)
        return command

    def _smoothed(self, estimate: Estimate) -> Array:
        """Return the state, within the estimate, that mostly goes on from the last one."""
        state = self._sketch.column(estimate.state)
        if self._expected is None:
            return state
        radii = radii_of(estimate.doubt)[:, None]
        away = np.nan_to_num(self._sketch.difference(self._expected, state))
        return np.asarray(state + np.clip(_MEMORY * away, -radii, radii))

    def _command(self, state: Array, setpoint: Vector, hiding: bool) -> Array | None:
        sketch = self._sketch
        if setpoint != self._setpoint:
            self._aim(setpoint)
        given, scales = self._given, sketch.scales[:, None]
        via = self._route.next_point(state, self._goal, given & sketch.positions, hiding)
        goal = self._goal if via is None else np.where(sketch.positions[:, None], via, self._goal)
        way = sketch.difference(goal, state) * given[:, None]
        distance = float(np.linalg.norm((way / scales)[sketch.positions]))
        lead = _LINEAR_LEAD if self._is_linear else _LEAD
        is_far = distance > lead or via is not None
        if is_far:
            way[sketch.positions] *= lead / max(distance, 1e-9)
        if self._is_linear:
            return self._regulate(state, way)
        near = (_NEAR * sketch.scales + 1.2 * sketch.error) * (2.5 if self._is_there else 1)
        self._is_there = bool((np.abs(way[:, 0]) <= near).all())
        if self._is_there:
            self.steering.knots = None
            return None
        return self._steer(state, state + way, given & sketch.positions if is_far else given)

    def _aim(self, setpoint: Vector) -> None:
        sketch, box = self._sketch, self._sketch.problem.state_box
        self._given = ~np.isnan(setpoint) & (sketch.places | sketch.placer.settling)
        goal = np.where(self._given, setpoint, sketch.placer.rest_state)
        goal = np.clip(goal, box.centre - 1e6 * box.radius, box.centre + 1e6 * box.radius)
        goal = sketch.column(goal.tolist())
        if (
            self._setpoint is None
            or (np.abs(goal - self._goal)[:, 0] > _NEAR * 10 * sketch.scales).any()
        ):
            self._route.forget()
        self._goal, self._setpoint, self._is_there = goal, setpoint, False

    def _regulate(self, state: Array, way: Array) -> Array:
        """Saturate all inputs in proportion, which keeps the direction."""
        sketch, key = self._sketch, self._given.tobytes()
        if key not in self._gains:
            self._gains[key] = self._gain(self._given | sketch.placer.settling)
        idle = (sketch.placer.settling & ~self._given)[:, None]
        change = self._gains[key].dot(np.where(idle, state - self._goal, -way))
        excess = np.abs(change) / np.maximum(1 - np.sign(change) * sketch.rest, 1e-3)
        return sketch.inputs(sketch.rest + change / max(1.0, excess.max()))

    def _gain(self, weighed: NDArray[np.bool_]) -> Array:
        """Return the regulator's gain, from the states in the user's units to z."""
        sketch, problem = self._sketch, self._sketch.problem
        n, scales, radius = len(weighed), sketch.scales, problem.input_box.radius
        units = np.append(scales, radius)
        points = np.append(problem.state_box.centre, sketch.placer.rest_input)
        points = points + np.vstack([0 * units, np.diag(units)])
        ends = problem.step(points[:, :n], points[:, n:])
        by_state, by_input = np.hsplit(((ends[1:] - ends[0]) / scales).T, [n])
        on_state = self.weights[0] * np.outer(scales * weighed, scales * weighed)
        on_input = self.weights[1] * np.outer(radius, radius)
        size = max(np.abs(on_state).max(), np.abs(on_input).max(), 1e-300)
        return regulator(by_state, by_input, on_state / size, on_input / size)[1] / scales

    def _steer(self, state: Array, goal: Array, given: NDArray[np.bool_]) -> Array:
        sketch = self._sketch
        roots = np.sqrt(self.weights[0].diagonal()) * given
        roots /= max((roots * sketch.scales).max(), 1e-300)
        # Where the manoeuvre ends counts most. Angles and speeds count only there.
        emphasis = np.where(sketch.positions, np.linspace(0.5, 1.5, STEPS)[:, None], 0.0)
        emphasis[-1] = 2.0
        weights = (emphasis * roots)[:, given, None]

        def misses(runs: Array) -> Array:
            away = sketch.difference(runs, goal)[:, given] * weights
            return np.asarray(away.reshape(-1, runs.shape[-1]))

        rest, effort = sketch.rest.T.repeat(KNOTS, 0), np.full(KNOTS, _INPUT_WEIGHT / 2)
        if self.steering.knots is not None:  # the first input is drawn to the last command too
            effort[0] += _SMOOTHING
            rest[0] += _SMOOTHING / effort[0] * (self.steering.knots[0] - rest[0])
        aim = Aim(misses, rest, effort, sketch.runner.limits.safety, 1.1 * sketch.standoff)
        self._ticks += 1
        self.steering.shift(1)
        rivals = self.steering.knots is None or self._ticks % _RIVALS_EVERY == 0
        return sketch.inputs(self.steering.improve(state, aim, rivals)[:1].T)
