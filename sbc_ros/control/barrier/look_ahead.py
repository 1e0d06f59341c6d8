"""Look-ahead: plan many ticks under the true requirements, ending in the certified set.

Until a new plan passes the guard's check, the guard goes on with the last one, and after its end
with the certified policies. So no budget bears on the guarantee.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from sbc_ros.control.barrier.free_plan import FreePlanner
from sbc_ros.control.barrier.home import Home
from sbc_ros.control.barrier.linearised import Linearised, cut
from sbc_ros.control.barrier.objective import Tracking
from sbc_ros.control.barrier.one_step import OneStep
from sbc_ros.control.barrier.plan import Simulator
from sbc_ros.control.barrier.plan_cost import PlanCost, PlanCosts
from sbc_ros.control.barrier.plan_program import PlanProgram
from sbc_ros.control.qp import Budget
from sbc_ros.control.result import BACKED_OFF, FALLBACK, OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.guard.barrier.plans import Assessment, Plan
from sbc_ros.guard.barrier.tube import Tube
from sbc_ros.guard.rule import Estimate, Inputs, Proposal, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import SAME_PLAN, SAME_PROBLEM

_ROUNDS = 4

# The shares of the way from the guess to the QP's plan that are tried in turn.
_STRIDES = (1.0, 0.6, 0.25, 0.05)

# A change to a nominal command below this, in half-ranges, is not made if it can be left out.
_NEARLY = 0.02

# A guess that strays this many half-ranges says nothing of the constraints near the safe set.
_STRAY = 10.0


class LookAhead:
    """Proposes the inputs of one system, a tick at a time, like `OneStep`."""

    def __init__(self, model: Linearised, home: Home, horizon: int, budget: Budget) -> None:
        self._model, self._system, self._m = model, model.system, model.m
        self._check = model.rule.plans
        self._one_step = OneStep(model, budget)
        self._simulator = Simulator(model.system, home, horizon)
        self._program = PlanProgram(model, home, horizon, budget)
        self._free = FreePlanner(model, horizon)
        self._costs = PlanCosts(model.system, home, horizon)
        self._doubt = model.system.error  # this tick's, around y
        self.forget()

    def forget(self) -> None:
        self._one_step.forget()
        self._program.forget()
        self._guess: Plan | None = None
        self._tube: Tube | None = None  # of the last plan that passed, if it was slow to compute
        self._solved: tuple[Plan, Assessment, PlanCost] | None = None

    def propose(
        self, estimate: Estimate, wanted: Vector | None, tracking: Tracking | None
    ) -> Iterator[Proposal]:
        """Offer a plan's first inputs, after one step's wherever those are no worse."""
        guess, self._guess = self._guess, None
        later = self._planning(estimate, wanted, tracking, guess)
        if wanted is None:
            return chain((self._one_step.policy(estimate, POLICY),), later)
        free = None if tracking else self._one_step.unconstrained(estimate, wanted, None)
        return chain((free,), later) if free else later

    def _planning(
        self,
        estimate: Estimate,
        wanted: Vector | None,
        tracking: Tracking | None,
        guess: Plan | None,
    ) -> Iterator[Proposal]:
        system, one_step, self._guess = self._system, self._one_step, guess
        y, self._doubt = system.unit_state(estimate), system.unit_doubt(estimate)
        with np.errstate(all="ignore"):
            plan, status = self._planned(y, wanted, tracking)
        # One step can reach what a plan does not, for its margins, its tube or its budget.
        is_free = status == UNCONSTRAINED or (
            status == OPTIMAL and tracking is not None and not self._program.is_confined
        )
        if plan and wanted and not is_free and self._may_be_certified(y):
            for short in one_step.propose(estimate, wanted, tracking):
                if self._is_nearer(estimate, short.inputs, plan, wanted, tracking):
                    yield short
                else:
                    break
        if plan:
            yield Proposal(system.user_inputs(plan.inputs[:, 0].tolist()), status, plan)
        yield from one_step.propose(estimate, wanted, tracking)

    def _may_be_certified(self, y: Array) -> bool:
        """Say whether y is in the certified set, or so near that the policy leads into it."""
        system, certified = self._system, self._system.certified
        if certified.values(system.advance(np.concatenate([y, system.policy(y)]))).max() <= 0:
            return True
        change = certified.variation(y, self._doubt) if self._doubt.size else 0.0
        return bool((certified.values(y) - change).max() <= 0)

    def _planned(
        self, y: Array, wanted: Vector | None, tracking: Tracking | None
    ) -> tuple[Plan | None, str]:
        """Return a new plan and its status, or else the last one continued, if either passes."""
        cost = self._costs.cost(self._model.unit_command(wanted), tracking) if wanted else None
        if cost and (held := self._held(y, cost)):
            self._guess = held
            return held, OPTIMAL
        # The guess only steers the QP, so last tick's tube will do. The guard would use its own.
        tube, self._tube = self._tube if self._guess else None, None
        guess = self._simulator.continued(y, self._guess)
        found = self._check.within(guess, tube) if tube else self._check.assess(guess, self._doubt)
        plan, status = None, FALLBACK if wanted else POLICY
        is_near = np.abs(guess.states).max() < _STRAY and found.is_finite
        if cost and is_near:
            plan, status = self._improved(guess, found, cost)
        self._solved = (plan, found, cost) if plan and cost and status == OPTIMAL else None
        self._guess = plan or (guess if is_near else None)
        return plan or (guess if found.passes else None), status

    def _assess(self, plan: Plan, like: Assessment) -> Assessment:
        """Bound the constraints along a plan, near the plan of which ``like`` was found.

        A nonlinear plant's tube depends on the plan, and takes long to compute. A plan that fails
        in its neighbour's tube is turned down without one of its own.
        """
        is_slow = like.tube and not self._system.is_linear
        if is_slow and not (rough := self._check.within(plan, like.tube)).passes:
            return rough
        found = self._check.assess(plan, self._doubt)
        if is_slow and found.passes:
            self._tube = found.tube
        return found

    def _held(self, y: Array, cost: PlanCost) -> Plan | None:
        """Start the last optimal plan over, if state and cost are still its own and it passes."""
        if self._solved is None:
            return None
        plan, found, its_cost = self._solved
        if cost.weights is not its_cost.weights or math.dist(cost.aim, its_cost.aim) > SAME_PROBLEM:
            return None
        if math.dist(y, plan.states[:, 0]) > SAME_PLAN:
            return None
        plan = self._simulator.roll_out(y, plan, found.input_room)
        found = self._assess(plan, found)
        return self._exactly(cost, plan, found) if found.passes else None

    def _improved(self, guess: Plan, found: Assessment, cost: PlanCost) -> tuple[Plan | None, str]:
        """Return the last plan that passed the check in a few rounds of the QP, if any did."""
        program = self._program
        if cost.tracks and not program.is_held_back:
            free = self._free.plan(guess, cost)
            if (np.abs(free.inputs) <= found.input_room).all():
                plan, assessment = self._tried(free, found)
                if assessment.passes:
                    return plan, UNCONSTRAINED
        program.shift()
        best, status = None, FALLBACK
        for _ in range(_ROUNDS):
            if (answer := program.solve(guess, found, cost)) is None:
                break
            aim, converged = answer
            for stride in _STRIDES:
                plan, assessment = self._tried(_between(guess, aim, stride), found)
                if assessment.passes and stride == 1 and converged:
                    return self._exactly(cost, plan, assessment), OPTIMAL
                if assessment.passes:
                    best, status = plan, BACKED_OFF
                if assessment.passes or found.worst > 0:  # no shorter stride mends a failing guess
                    guess, found = plan, assessment
                    break
            if not found.is_finite:
                break
        return best, status

    def _tried(self, reference: Plan, found: Assessment) -> tuple[Plan, Assessment]:
        plan = self._simulator.roll_out(reference.states[:, 0], reference, found.input_room)
        return plan, self._assess(plan, found)

    def _exactly(self, cost: PlanCost, plan: Plan, found: Assessment) -> Plan:
        """Start a plan with the nominal command itself, if it nearly does and then still passes."""
        change = cut(cost.aim[: self._m]) - plan.inputs[: self._m, 0]
        if cost.tracks or np.abs(change).max() > _NEARLY:
            return plan
        inputs = plan.inputs.copy()
        inputs[:, 0] += np.resize(change, len(inputs))
        exact, assessment = self._tried(plan._replace(inputs=inputs), found)
        return exact if assessment.passes else plan

    def _is_nearer(
        self,
        estimate: Estimate,
        short: Inputs,
        plan: Plan,
        wanted: Vector,
        tracking: Tracking | None,
    ) -> bool:
        """Say whether one step is nearer than the plan to the command, or to the target."""
        if tracking is None:
            aim, own = map(self._model.unit_command, (wanted, short.command))
            return math.dist(own, aim) < math.dist(plan.inputs[: self._m, 0], aim)
        successor = self._system.advance(self._system.unit_both(estimate, short))
        states = np.column_stack([successor, plan.states[:, 1:]])
        away = states[1 : 1 + len(tracking.target)] - tracking.target[:, None]
        if (away * tracking.state.dot(away)).sum(axis=0).argmin() == 0:
            return True
        # The cost's cross terms reward a speed toward the target, as of a bounce against a limit.
        apart = tracking.state.diagonal().dot(away * away)
        return self._program.is_at_a_limit and bool(apart.argmin() == 0)


def _between(start: Plan, end: Plan, share: float) -> Plan:
    if share == 1:
        return end
    return Plan(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))
