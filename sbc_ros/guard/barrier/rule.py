"""The rule for a set given by global barriers: end in {B ≤ 0}, or for the pair in {B, B_O ≤ 0}.

The certificate proves that this set meets the requirements, and that its policies never leave it.
So inputs are certified if every successor is in the set, or if they begin a plan whose whole tube
meets the requirements and ends in it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Certificate, OpacityPart
from sbc_ros.guard.barrier.plans import Plan, PlanCheck
from sbc_ros.guard.barrier.system import System
from sbc_ros.guard.rule import Certified, Estimate, Finding, Inputs, Vector, WayOn
from sbc_ros.model.bounds import Family
from sbc_ros.model.numeric import Array, lift
from sbc_ros.tolerances import PLAN_LEEWAY, REACH


class BarrierRule:
    """A `Rule` for the robot alone, or with ``opacity`` for the pair."""

    def __init__(self, certificate: Certificate, opacity: OpacityPart | None = None) -> None:
        self.system = system = System(certificate, opacity)
        self.plans = PlanCheck(system)
        self.is_exact, self.narrows = system.is_exact, False
        self._policy = _Policy(system)
        self._is_off_centre = bool(system.calm.any())
        model = certificate.model
        self._predict, self._left_out = model.predict, model.stand_in.left_out
        # The proof takes a constant state to be in its range. Unless the user does, it is checked.
        constants = sorted(set(model.assumed) - set(certificate.problem.assumed))
        ranges = certificate.problem.ranges.bounds
        self._constants = [(i, float(b[0]), float(b[1])) for i in constants if (b := ranges[i])]
        self._radius = certificate.safety.domain.radius[:, None]

    def carry(self, estimate: Estimate, command: Vector) -> Estimate:
        system = self.system
        y, z = self._split(estimate, Inputs(command))
        z = np.minimum(np.maximum(z, -REACH), REACH)
        around = system.spread(y, z, system.unit_doubt(estimate))
        if self._is_off_centre:  # the prediction is for the nominal disturbance, not W's centre
            predicted = system.dynamics.values(np.concatenate([y, z, system.calm]))
            shift = predicted - system.advance(np.concatenate([y, z]))[1:]
            around = np.column_stack([around, shift])
        doubt = np.minimum(np.maximum(around, -REACH), REACH) * self._radius
        state = self._predict(estimate.state, command)
        for index in self._left_out:  # the tracker asks nothing of these
            state[index] = estimate.state[index]
        return Estimate(state, doubt)

    def find(self, estimate: Estimate, inputs: Inputs | None = None) -> Finding:
        requirements = self.system.monitored
        values, change = _around(self.system, requirements.options, estimate)
        is_met = requirements.worst(values + change) < -self.system.blur
        if is_met and self._keeps_constants(estimate) and self._lasts(estimate, inputs):
            return Finding.MET
        return Finding.OPEN if requirements.worst(values - change) < 0 else Finding.BROKEN

    def certify(self, estimate: Estimate, inputs: Inputs, plan: object) -> WayOn | None:
        system = self.system
        if system.between and (isinstance(plan, Plan) or not self._lasts(estimate, inputs)):
            return None  # a plan's check does not look inside its ticks
        if isinstance(plan, Plan):
            return self._certify_plan(estimate, *self._split(estimate, inputs), plan)
        bounds = system.bounds(estimate, inputs)  # `max` can skip a NaN, and `sum` cannot
        return self._policy if max(bounds) <= -system.margin and sum(bounds) < 0 else None

    def vouch(self, estimate: Estimate) -> WayOn | None:
        values, change = _around(self.system, self.system.certified, estimate)
        return self._policy if (values + change).max() <= -self.system.blur else None

    def start(self, state: Vector, shadow: Vector | None) -> WayOn:
        return self._policy

    def _lasts(self, estimate: Estimate, inputs: Inputs | None) -> bool:
        """Say whether inputs keep the limits at the instants within a tick, if it has any."""
        system, between = self.system, self.system.between
        if between is None or inputs is None:
            return True
        doubt = system.with_inputs(system.unit_doubt(estimate)) if estimate.doubt.size else None
        values = between.options.upper(system.unit_both(estimate, inputs), doubt)
        return bool(between.worst(values) <= -system.margin)

    def _keeps_constants(self, estimate: Estimate) -> bool:
        return all(
            low + (doubt := np.abs(estimate.doubt[i]).sum()) <= estimate.state[i] <= high - doubt
            for i, low, high in self._constants
        )

    def _certify_plan(self, estimate: Estimate, y: Array, z: Array, given: Plan) -> WayOn | None:
        system, doubt = self.system, self.system.unit_doubt(estimate)
        plan = Plan(*(np.array(part, dtype=float) for part in given))
        first = np.concatenate([plan.states[:, 0] - y, plan.inputs[:, 0] - z])
        shapes = plan.states.shape[1] - plan.inputs.shape[1], *plan.gain.shape
        if shapes != (1, system.inputs, system.size) or not np.isfinite(plan.gain).all():
            return None
        with np.errstate(all="ignore"):
            if not (np.abs(first).max() <= system.rounding and self.plans.passes(plan, doubt)):
                return None
        has_tube = bool(doubt.size) or not self.is_exact
        return _Following(system, plan, 1, has_tube, self._policy)

    def _split(self, estimate: Estimate, inputs: Inputs) -> tuple[Array, Array]:
        both = self.system.unit_both(estimate, inputs)
        return both[: 1 + self.system.size], both[1 + self.system.size :]


class _Policy:
    """The certified policies. They rest on the exact proof, which is about the true state.

    So they serve even where a bound over the estimate is too crude to pass them.
    """

    def __init__(self, system: System) -> None:
        self._system = system

    def follow(self, ahead: Estimate, measured: Vector, sent: list[Vector]) -> Certified | None:
        system = self._system
        values, change = _around(system, system.certified, ahead)
        if not (values - change).max() <= system.margin:
            return None
        return Certified(system.user_inputs(system.policy(system.unit_state(ahead)).tolist()), self)


class _Following(NamedTuple):
    """The rest of a plan that has passed the check, from ``tick`` on, and then the policies."""

    system: System
    plan: Plan
    tick: int
    has_tube: bool
    policy: _Policy

    def follow(self, ahead: Estimate, measured: Vector, sent: list[Vector]) -> Certified | None:
        system, plan, tick = self.system, self.plan, self.tick
        if tick == plan.inputs.shape[1]:
            return self.policy.follow(ahead, measured, sent)
        y = system.unit_state(ahead)
        z = plan.feedback(tick, y).clip(-1, 1)
        if not self.has_tube:  # then only the plan's margin covers what rounding has added up to
            stray = system.advance(np.concatenate([y, z])) - plan.states[:, tick + 1]
            limits = system.input_limits.values(lift(z))
            if not (np.abs(stray).max() <= PLAN_LEEWAY * system.rounding and (limits < 0).all()):
                return None
        return Certified(system.user_inputs(z.tolist()), self._replace(tick=tick + 1))


def _around(system: System, family: Family, estimate: Estimate) -> tuple[Array, Array | float]:
    """Return a family's values at an estimate's centre, and how far they can be from those."""
    y = system.unit_state(estimate)
    change = family.variation(y, system.unit_doubt(estimate)) if estimate.doubt.size else 0.0
    return family.values(y), change
