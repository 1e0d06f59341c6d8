"""The planner for resting sets: wanted inputs for robot and shadow, and their least change."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.qp import Budget
from sbc_ros.control.request import Request
from sbc_ros.control.resting.clamp import Clamp
from sbc_ros.control.resting.following import Following
from sbc_ros.control.resting.least_change import LeastChange
from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.control.resting.steering import KNOTS, LENGTHS, Aim, Steering
from sbc_ros.control.resting.tracking import Tracking
from sbc_ros.control.result import OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.control.starts import innocent_starts
from sbc_ros.guard.resting.runs import Runner
from sbc_ros.guard.rule import Estimate, Inputs, Proposal, Vector
from sbc_ros.model.numeric import Array

# A nominal command is expected to last for this share of a manoeuvre's time, or for the horizon.
_LASTING = 0.5
_SAME_COMMAND = 0.02  # in half-ranges


class RestingPlanner:
    """A `Planner`. It reads the runner's bounds, and has no say in the guard's verdicts.

    With a ``horizon`` above 1 a nonlinear plant also turns along a wall that it meets at a slant.
    One tick cannot show that turning helps, so there it only slows down.
    """

    def __init__(
        self, certificate: Certificate, runner: Runner, horizon: int, budget: Budget
    ) -> None:
        assert certificate.resting_part is not None
        self._certificate, problem = certificate, certificate.problem
        self._sketch = sketch = Sketch(problem, certificate.resting_part, runner, horizon)
        self._tracking = Tracking(sketch, budget)
        self._following = problem.opacity and Following(sketch, problem.opacity, budget)
        self._filters = [LeastChange(sketch, 1 + i, budget) for i in range(len(runner.placers))]
        self._clamp = Clamp.of(sketch)
        lasting = min(_LASTING * sketch.seconds, horizon * problem.dt)
        self._sliding = Steering(sketch, budget, lasting)
        self._slides = horizon > 1 and not sketch.is_linear
        self._request = Request()
        self.set_weights = self._tracking.set_weights
        self.forget()

    @property
    def weights(self) -> tuple[Array, Array]:
        return self._tracking.weights

    def forget(self) -> None:
        for part in (self._tracking, self._following, self._sliding, *self._filters):
            if part:
                part.forget()
        self.release()

    def release(self) -> None:
        self._anchor: Array | None = None

    def propose(self, estimate: Estimate, request: Request) -> Iterator[Proposal]:
        sketch, self._request = self._sketch, request
        command = knots = None
        if request.nominal is not None:
            command = sketch.clipped(np.array(request.nominal)[:, None])
        elif request.setpoint is not None:
            command = self._tracking.command(estimate, request.setpoint)
            knots = self._tracking.steering.knots
        if command is not None:
            self.release()
        wanted = self._hold(estimate) if command is None else command
        least_change, status = self._filters[bool(estimate.shadow)], UNCONSTRAINED
        if self._clamp:
            cut = self._clamp.nearest(estimate, asked := wanted[:, 0].tolist())
            kept = status if any(request) else POLICY
            yield Proposal(Inputs(cut), kept if cut == asked else OPTIMAL)

        sliding, standoff, nominal = self._sliding, least_change.standoff, request.nominal
        standoff.is_narrowed = False
        if sliding.knots is not None and nominal and not standoff.leads_through(estimate, wanted):
            wanted, status = self._slide(estimate, wanted)  # until the nominal command fits again
        else:
            sliding.knots = None
        both = self._with_shadow(estimate, wanted, knots)
        for proposal in least_change.unchanged(estimate, both):
            yield proposal._replace(status=status if any(request) else POLICY)
        if nominal and sliding.knots is None:
            if standoff.leads_through(estimate, wanted):
                standoff.is_narrowed = True
                yield from least_change.unchanged(estimate, both)
            elif self._slides:
                both[:, :1], status = self._slide(estimate, wanted)
        yield from least_change.changed(estimate, both)

    def regroup(self, estimate: Estimate) -> Iterator[Proposal]:
        """Stop, and let the shadow catch up."""
        return self.propose(estimate._replace(shadow=None), Request(hold=True))

    def accompany(self, estimate: Estimate, command: Vector) -> Vector:
        return list(self._with_shadow(estimate, np.array(command)[:, None], None)[:, -1].tolist())

    def recover(self, estimate: Estimate) -> Vector:
        """Brake. Leave an unsafe place, or follow a nominal command that gains room, if slow."""
        sketch, limits, nominal = self._sketch, self._sketch.runner.limits, self._request.nominal
        state, m = sketch.column(estimate.state), sketch.m
        options = [self._hold(estimate)]
        is_safe = bool(sketch.problem.is_safe(estimate.state))
        if not is_safe:
            options += [
                sketch.inputs(side * axis[:, None]) for axis in np.eye(m) for side in (-1, 1)
            ]
        elif nominal is not None:
            options.append(sketch.clipped(np.array(nominal)[:, None]))
        inputs = np.hstack(options)
        inputs = inputs[
            :, sketch.problem.input_region.contains(inputs.T) | (np.arange(len(options)) == 0)
        ]
        with np.errstate(all="ignore"):
            stops = sketch.stops(state.repeat(inputs.shape[1], 1), inputs, estimate)
            slacks = limits.safety(sketch.boxes(stops, sketch.standoff))
        short = np.nan_to_num(np.maximum(-slacks, 0), nan=np.inf)
        gains = (short <= short[0]).all(axis=1)  # no limit is broken further than by braking
        totals = np.where(gains, short.sum(axis=1), np.inf)
        return list(inputs[:, totals.argmin()].tolist())

    def shadow_for(self, state: Vector) -> Vector | None:
        starts = innocent_starts(self._certificate, state)
        if not len(starts):
            return None
        depths = self._certificate.augmented_barrier(state, starts)
        return list(starts[depths.argmin()].tolist()) if depths.min() < 0 else None

    def _hold(self, estimate: Estimate) -> Array:
        """Brake, and keep the held states at one anchor. What noise can explain is left alone."""
        sketch, placer = self._sketch, self._sketch.placer
        state = np.array(estimate.state)
        speeds = (state - placer.rest_state) * placer.settling
        state -= np.clip(speeds, -sketch.error, sketch.error)
        command = sketch.runner.brake(sketch.column(state.tolist()), 1)
        if self._anchor is None and placer.held.any() and placer.place(state):
            self._anchor = placer.anchor(state)
        if self._anchor is not None:
            away = sketch.difference(state[:, None], self._anchor[:, None])[:, 0]
            away -= np.clip(away, -2 * sketch.error, 2 * sketch.error) * placer.held
            holding = np.abs(placer.gain[:, placer.held]).sum(axis=1) > 0
            command[holding, 0] = (placer.rest_input + placer.gain.dot(away))[holding]
        return sketch.clipped(command)

    def _slide(self, estimate: Estimate, nominal: Array) -> tuple[Array, str]:
        """Return the first input of the manoeuvre that is nearest to a lasting nominal command."""
        sketch, sliding = self._sketch, self._sliding
        wanted, weights = sketch.unit(nominal).T.repeat(KNOTS, 0), LENGTHS.astype(float)
        safety, padding = sketch.runner.limits.safety, 1.2 * sketch.standoff
        aim = Aim(lambda runs: np.zeros((1, runs.shape[-1])), wanted, weights, safety, padding)
        knots = sliding.improve(sketch.column(estimate.state), aim, rivals=False)
        if np.abs(knots - wanted).max() < _SAME_COMMAND or (wanted == sketch.rest.T).all():
            sliding.knots = None
            return nominal, UNCONSTRAINED
        return sketch.inputs(knots[:1].T), OPTIMAL

    def _with_shadow(self, estimate: Estimate, command: Array, knots: Array | None) -> Array:
        if not (estimate.shadow and self._following):
            return command.copy()
        beside = self._following.input(estimate.state, estimate.shadow, command, knots)
        return np.concatenate([command, beside], axis=1)
