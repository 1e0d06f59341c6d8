"""Look-ahead: plan many ticks under the true requirements, ending in the certified set.

A plan counts only once its roll-out has passed the check. Until a new one does, the last one stays
valid, and after its end so do the certified policies. So no budget bears on the guarantee.
"""

from __future__ import annotations

import numpy as np

from sbc_ros.control.home import Home
from sbc_ros.control.objective import Tracking
from sbc_ros.control.one_step import SHADOW_WEIGHT, OneStep
from sbc_ros.control.plan import Assessment, Plan, Simulator
from sbc_ros.control.plan_program import PlanCost, PlanProgram
from sbc_ros.control.qp import Budget
from sbc_ros.control.result import BACKED_OFF, FALLBACK, OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.control.system import Decision, System, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import PLAN_MARGIN

_ROUNDS = 4

# The shares of the way from the guess to the QP's plan that are rolled out, all at once.
_STRIDES = (1.0, 0.7, 0.4, 0.15, 0.04)

# After this many ticks without an optimal plan, the one-step controller is asked as well.
_PATIENCE = 3

# A nominal command is expected to stay; the later inputs are drawn to it with this weight.
_LATER_WEIGHT = 0.01

# A target further out than this, in half-ranges, pulls no differently but slows the solver.
_FARTHEST = 4.0
_RIDGE = 1e-6


class LookAhead:
    """Decides the inputs of one `System`, a tick at a time, like `OneStep`."""

    def __init__(self, system: System, home: Home, horizon: int, budget: Budget) -> None:
        self._system, self._home, self._horizon = system, home, horizon
        self._m = system.inputs // (1 + system.paired)
        self._one_step = OneStep(system, budget)
        self._simulator = Simulator(system, home, horizon)
        self._program = PlanProgram(system, horizon, budget)
        self._weights: tuple[Array | None, Array] | None = None
        self.forget()

    def forget(self) -> None:
        """Drop what earlier ticks have left, so that a run does not depend on the one before."""
        self._one_step.forget()
        self._program.forget()
        self._guess: Plan | None = None
        self._backup: Plan | None = None
        self._age = self._waited = 0

    def decide(
        self, point: Vector, wanted: Vector | None, tracking: Tracking | None, assured: bool
    ) -> Decision | None:
        """Return the first inputs of a certified plan, or None if there is no such plan.

        ``assured`` says that the plant has kept to the model since the last decision.
        """
        one_step = self._one_step
        if not assured:
            self._backup = None
        if tracking is None:
            if wanted is None:
                decision = one_step.policy(point, assured and self._backup is None)
            else:
                decision = one_step.unconstrained(point, wanted, None)
            if decision is not None:
                self._guess = self._backup = None
                return decision

        # One step can reach what a tube or an unfinished plan does not. It goes first, since it
        # takes little of the budget.
        inside = assured and self._backup is None
        compared = tracking is None or not self._system.is_exact or self._waited >= _PATIENCE
        short = one_step.decide(point, wanted, tracking, inside) if compared else None
        with np.errstate(all="ignore"):
            long = self._planned(point, wanted, tracking)
        if long is None and not compared:
            short = one_step.decide(point, wanted, tracking, inside)
        if long is None or (short and wanted and self._is_nearer(short, long, wanted, tracking)):
            self._backup = None
            return short
        return long

    def _planned(
        self, point: Vector, wanted: Vector | None, tracking: Tracking | None
    ) -> Decision | None:
        system, simulator = self._system, self._simulator
        y = system.unit_state(point)
        guess = simulator.continued(y, self._guess)
        found = simulator.assess(guess)
        plan, status = (guess if found.worst <= 0 else None), FALLBACK if wanted else POLICY
        if wanted and np.abs(guess.states).max() < 10 and np.isfinite(found.options).all():
            command = system.unit_command(wanted)
            better, status = self._improved(guess, found, command, tracking)
            plan = better or plan
        self._waited = 0 if status in (UNCONSTRAINED, OPTIMAL) else self._waited + 1

        self._guess = plan
        if plan is not None:
            self._backup, self._age = plan, 0
            return system.decision(point, plan.inputs[:, 0], status)
        if self._backup is None or system.is_exact:
            return None
        # The last plan's tube covers all that can have happened since.
        self._age += 1
        z, self._guess = simulator.feedback(self._backup, self._age, y), guess
        if self._age == self._horizon - 1:
            self._backup = None
        return system.decision(point, z, status)

    def _improved(
        self, guess: Plan, found: Assessment, command: Array, tracking: Tracking | None
    ) -> tuple[Plan | None, str]:
        """Return the last plan that passed the check in a few rounds of the QP, if any did."""
        program, simulator = self._program, self._simulator
        y, cost = guess.states[:, 0], self._cost(command, tracking)
        if tracking is not None and not program.is_held_back:
            free = program.unconstrained(guess, cost)
            if (np.abs(free.inputs) <= found.input_room).all():
                (plan,) = simulator.roll_out(y, [free], found.input_room)
                if simulator.assess(plan).worst <= -PLAN_MARGIN:
                    return plan, UNCONSTRAINED
        program.shift()
        best, status = None, FALLBACK
        for _ in range(_ROUNDS):
            answer = program.solve(guess, found, cost)
            if answer is None:
                break
            aim, converged = answer
            references = [_between(guess, aim, stride) for stride in _STRIDES]
            plans = simulator.roll_out(y, references, found.input_room)
            for stride, plan in zip(_STRIDES, plans, strict=True):
                assessment = simulator.assess(plan)
                if assessment.worst <= -PLAN_MARGIN:
                    if stride == 1 and converged:
                        return plan, OPTIMAL
                    best, status, guess, found = plan, BACKED_OFF, plan, assessment
                    break
            else:
                if found.worst > 0:
                    guess, found = plans[0], simulator.assess(plans[0])
        return best, status

    def _cost(self, command: Array, tracking: Tracking | None) -> PlanCost:
        system, m = self._system, self._m
        n = system.size // (1 + system.paired)
        key = tracking and tracking.state
        if self._weights is None or self._weights[0] is not key:
            block = np.zeros((system.inputs + system.size,) * 2)
            t = slice(system.inputs, system.inputs + n)
            if tracking is None:
                block[:m, :m] = _LATER_WEIGHT * np.eye(m)
            else:
                block[:m, :m], block[t, t] = tracking.input, tracking.state
                block /= max(block.diagonal().max(), _RIDGE)
            if system.paired:
                small = SHADOW_WEIGHT * 0.1
                block[: 2 * m, : 2 * m] += small * np.kron([[1, -1], [-1, 1]], np.eye(m))
                block[-n:, -n:] += small * np.eye(n)
            block += _RIDGE * np.eye(len(block))
            hessians = np.tile(block, (self._horizon, 1, 1))
            if tracking is None:
                hessians[0, :m, :m] += np.eye(m)
            self._weights = key, hessians
        hessians = self._weights[1]
        if tracking is None:
            rest, target = _shortened(command), self._home.y[1 : 1 + n]
        else:
            rest, target = tracking.rest, _shortened(tracking.target)
        aim = np.concatenate([*[rest] * (1 + system.paired), target, self._home.y[1 + n :]])
        return PlanCost(hessians, -hessians @ aim)

    def _is_nearer(
        self, short: Decision, long: Decision, wanted: Vector, tracking: Tracking | None
    ) -> bool:
        """Say whether one step gets nearer to the wanted command than a plan that is held back."""
        if long[1] == UNCONSTRAINED:
            return False
        unit = self._system.unit_command
        first, second = (unit(inputs[: self._m]) - unit(wanted) for inputs in (short[0], long[0]))
        curvature = np.eye(self._m) if tracking is None else tracking.curvature
        return bool(first @ curvature @ first < second @ curvature @ second)


def _between(start: Plan, end: Plan, share: float) -> Plan:
    return Plan(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))


def _shortened(vector: Array) -> Array:
    return np.asarray(vector / max(1.0, np.abs(vector).max() / _FARTHEST))
