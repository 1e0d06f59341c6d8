"""The plant as its planners see it: quick nominal runs, and the scales of its motion."""

from __future__ import annotations

import math

import numpy as np

from sbc_ros.certificate.resting.design import RestingPart, Role
from sbc_ros.guard.resting.braking import full_braking
from sbc_ros.guard.resting.limits import Boxes
from sbc_ros.guard.resting.runs import Braking, Runner
from sbc_ros.guard.rule import Estimate, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

# A robot stops this many measurement errors short of a limit, and this share of a tick's travel.
# One error is the doubt itself, and two more let the worst reading still certify a way out.
_ERRORS_SHORT = 3.6
_STRIDES_SHORT = 1 / 6

_LEAST_SECONDS = 1.0
_LEAST_TICKS = 10
_FEW_STAGES = 2  # of braking are enough for a plant that stops in twice as many ticks
_PLANNING_PACE = 1.8


class Sketch:
    """States are columns less the origin, as in `Motion`. Inputs z are scaled to [−1, 1].

    ``places`` marks the states that can rest anywhere, and ``positions`` those that are no angles.
    A plant ``is_linear`` if it is so under each constant disturbance.
    ``seconds`` is about as long as a manoeuvre takes, such as stopping or turning round.
    ``scales`` is how far each state can go in that time, and ``stride`` in one tick.
    """

    def __init__(self, problem: Problem, part: RestingPart, runner: Runner, horizon: int) -> None:
        self.problem, self.runner = problem, runner
        self.motion, self.placer = motion, placer = runner.motion, runner.placers[0]
        self.origin, self.angles = motion.origin, list(problem.angles)
        n, self.m, box = len(problem.states), len(problem.inputs), problem.input_box
        self.is_linear = all(f.degree(range(n + self.m)) <= 1 for f in problem.right_sides)
        self.places = np.isin(range(n), part.having(Role.HELD, Role.DRIFTING))
        # A state that only ever falls, such as a charge, is no place to steer to.
        self.places &= (motion.rates.min(axis=0) < 0) & (motion.rates.max(axis=0) > 0)
        self.positions = self.places & ~np.isin(range(n), self.angles)
        self._centre, self._radius = box.centre[:, None], box.radius[:, None]
        self._low, self._high = box.low[:, None], box.high[:, None]
        self.rest = self.unit(placer.rest_input[:, None])
        self._calm = np.array(problem.nominal_disturbance, dtype=float)[:, None]
        self.error = np.array(problem.measurement_error, dtype=float)
        self._full = full_braking(runner)
        # For one step of a linear plant, the extent of a set is nearly exact without braking.
        is_simple = runner.limits.is_box and motion.is_linear and horizon == 1
        self.brakes = placer.held.any() or not is_simple

        fastest, ranges = np.maximum(motion.fastest, 1e-300), problem.state_box.radius
        times = [_LEAST_SECONDS, _LEAST_TICKS * problem.dt]
        times += [1.5 * math.prod(self._full) * problem.dt]
        times += [math.pi / fastest[i] for i in self.angles if self.places[i]]
        self.seconds = float(max(times))
        self.scales = np.where(self.places, np.minimum(fastest * self.seconds, 2 * ranges), ranges)
        self.stride = motion.fastest * problem.dt * ~placer.settling
        self.standoff = _ERRORS_SHORT * self.error * ~placer.settling + _STRIDES_SHORT * self.stride
        if placer.held.any():  # it must have room to wander after any braking
            rest = Estimate(placer.anchor(problem.safe_box.centre).tolist(), np.diag(self.error))
            low, high = runner.run(rest, placer.rest_input[:, None], self._full).boxes[0, -1].T
            self.standoff += np.nan_to_num((high - low) / 2 - self.error, posinf=0) * placer.held

    def column(self, state: Vector) -> Array:
        return np.asarray(np.array(state)[:, None] - self.origin)

    def columns(self, estimate: Estimate, count: int) -> Array:
        """Return ``count`` columns of the robot's state, and then of the shadow's if it has one."""
        states = [estimate.state, estimate.shadow] if estimate.shadow else [estimate.state]
        return np.asarray((np.array(states).T - self.origin).repeat(count, 1))

    def unit(self, inputs: Array) -> Array:
        return np.asarray((inputs - self._centre) / self._radius)

    def inputs(self, z: Array) -> Array:
        """Return columns of inputs in the user's units, within their bounds."""
        return self.clipped(self._centre + self._radius * z)

    def clipped(self, inputs: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(inputs, self._low), self._high))

    def advance(self, states: Array, inputs: Array, ticks: int) -> Array:
        held = np.concatenate([inputs, self._calm.repeat(inputs.shape[1], 1)])
        return self.motion.centres(states, held, ticks, _PLANNING_PACE)

    def difference(self, states: Array, others: Array) -> Array:
        """Subtract, taking angles the short way round. States are on the last axis but one."""
        away: Array = states - others
        for index in self.angles:
            away[..., index, :] -= math.tau * np.rint(away[..., index, :] / math.tau)
        return away

    def braking(self, estimate: Estimate) -> Braking:
        """Return as much of full braking as the present speeds need, and one stage more."""
        if not self.brakes:
            return Braking()
        placer, (stages, ticks) = self.placer, self._full
        states = np.array([estimate.state, estimate.shadow or estimate.state])
        speeds = np.abs(states - placer.rest_state) / self.scales * placer.settling
        most = min(stages, _FEW_STAGES) if stages * ticks <= 2 * _FEW_STAGES else stages
        return Braking(min(most, math.ceil(stages * speeds.max()) + 1), ticks)

    def stops(self, states: Array, inputs: Array, estimate: Estimate) -> Array:
        """Return about where columns of the estimate's states come to rest, after these inputs."""
        placer, states = self.placer, self.advance(states, inputs, 1)
        stages, ticks = self.braking(estimate)
        if not stages and placer.settling.any():
            extents = self.runner.extent(states)
            states = (extents.low + extents.high).T / 2 - self.origin
        for _ in range(stages):
            states = self.advance(states, self.runner.brake(states, ticks), ticks)
        return self.at_rest(states)

    def at_rest(self, states: Array) -> Array:
        placer = self.placer
        return np.where(placer.settling[:, None], placer.rest_state[:, None] - self.origin, states)

    def boxes(self, states: Array, padding: Array) -> Boxes:
        """Return padded boxes in the user's units, with the states on the last axis."""
        rows = (states + self.origin).swapaxes(-1, -2)
        return Boxes(rows - padding, rows + padding)
