"""Look-ahead: plan many ticks under the true requirements, ending in the certified set.

A plan counts only once its roll-out has passed the check. Until a new one does, the last one stays
valid, and after its end so do the certified policies. So no budget bears on the guarantee.
"""

from __future__ import annotations

import math

import numpy as np

from sbc_ros.control.evaluation import cut
from sbc_ros.control.free_plan import FreePlanner
from sbc_ros.control.home import Home
from sbc_ros.control.objective import Tracking
from sbc_ros.control.one_step import OneStep
from sbc_ros.control.plan import Assessment, Plan, Simulator
from sbc_ros.control.plan_cost import PlanCost, PlanCosts
from sbc_ros.control.plan_program import PlanProgram
from sbc_ros.control.qp import Budget
from sbc_ros.control.result import BACKED_OFF, FALLBACK, OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.control.system import Decision, System, Vector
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
    """Decides the inputs of one `System`, a tick at a time, like `OneStep`."""

    def __init__(self, system: System, home: Home, horizon: int, budget: Budget) -> None:
        self._system, self._home, self._horizon = system, home, horizon
        self._m = system.inputs // (1 + system.paired)
        self._one_step = OneStep(system, budget)
        self._simulator = Simulator(system, home, horizon)
        self._program = PlanProgram(system, home, horizon, budget)
        self._free = FreePlanner(system, horizon)
        self._costs = PlanCosts(system, home, horizon)
        self.forget()

    def forget(self) -> None:
        """Drop what earlier ticks have left, so that a run does not depend on the one before."""
        self._one_step.forget()
        self._program.forget()
        self._guess: Plan | None = None
        self._backup: Plan | None = None
        self._solved: tuple[Plan, Assessment, PlanCost] | None = None
        self._age = 0

    def decide(
        self, point: Vector, wanted: Vector | None, tracking: Tracking | None, assured: bool
    ) -> Decision | None:
        """Return the first inputs of a certified plan, or None if there is no such plan.

        ``assured`` says that the plant has kept to the model since the last decision.
        """
        system, one_step = self._system, self._one_step
        if not assured:
            self._backup = None
        inside = assured and self._backup is None
        if tracking is None:
            if wanted is None:
                decision = one_step.policy(point, inside)
            else:
                decision = one_step.unconstrained(point, wanted, None)
            if decision is not None:
                self._guess = self._backup = None
                return decision

        y = system.unit_state(point)
        with np.errstate(all="ignore"):
            found = self._planned(y, wanted, tracking)
        if found is None:
            return one_step.decide(point, wanted, tracking, inside)
        z, status = found
        # One step can reach what a plan does not, for its margins, its tube or its budget.
        free = status == UNCONSTRAINED or (
            status == OPTIMAL and tracking is not None and not self._program.is_confined
        )
        if wanted and not free and system.possibly_certified(y):
            short = one_step.decide(point, wanted, tracking, inside)
            if short and self._is_nearer(short, z, wanted, tracking):
                self._backup = None
                return short
        return system.decision(point, z, status)

    def _planned(
        self, y: Array, wanted: Vector | None, tracking: Tracking | None
    ) -> tuple[Array, str] | None:
        """Return the input and the status of a new plan, or else of the last one."""
        system, simulator = self._system, self._simulator
        cost = self._costs.cost(system.unit_command(wanted), tracking) if wanted else None
        if cost and (held := self._held(y, cost)):
            self._guess, self._backup, self._age = held, held, 0
            return held.inputs[:, 0], OPTIMAL
        guess = simulator.continued(y, self._guess)
        found = simulator.assess(guess)
        plan, status = None, FALLBACK if wanted else POLICY
        if cost and np.abs(guess.states).max() < _STRAY and found.is_finite:
            plan, status = self._improved(guess, found, cost)
        self._solved = (plan, found, cost) if plan and cost and status == OPTIMAL else None

        self._guess = plan = plan or (guess if found.worst <= 0 else None)
        if plan is not None:
            self._backup, self._age = plan, 0
            return plan.inputs[:, 0], status
        if self._backup is None or system.is_exact:
            return None
        # The last plan's tube covers all that can have happened since it was checked.
        self._age += 1
        z, self._guess = simulator.feedback(self._backup, self._age, y), guess
        if self._age == self._horizon - 1:
            self._backup = None
        return z, status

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
        found = self._simulator.assess(plan, found)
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
        return plan, self._simulator.assess(plan, found)

    def _exactly(self, cost: PlanCost, plan: Plan, found: Assessment) -> Plan:
        """Start a plan with the nominal command itself, if it nearly does and then still passes."""
        change = cut(cost.aim[: self._m]) - plan.inputs[: self._m, 0]
        if cost.tracks or np.abs(change).max() > _NEARLY:
            return plan
        inputs = plan.inputs.copy()
        inputs[:, 0] += np.resize(change, len(inputs))
        exact, assessment = self._tried(Plan(plan.states, inputs), found)
        return exact if assessment.passes else plan

    def _is_nearer(
        self, short: Decision, z: Array, wanted: Vector, tracking: Tracking | None
    ) -> bool:
        """Say whether one step is nearer than z to the command, or than the plan to the target."""
        system = self._system
        if tracking is None or self._guess is None:
            aim = system.unit_command(wanted)
            own = system.unit_command(short[0][: self._m])
            return math.dist(own, aim) < math.dist(z[: self._m], aim)
        states = np.column_stack([system.unit_state([1.0, *short[2]]), self._guess.states[:, 1:]])
        away = states[1 : 1 + len(tracking.target)] - tracking.target[:, None]
        return bool((away * tracking.state.dot(away)).sum(axis=0).argmin() == 0)


def _between(start: Plan, end: Plan, share: float) -> Plan:
    if share == 1:
        return end
    return Plan(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))
