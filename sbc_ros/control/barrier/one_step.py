"""The paper's controller: the best inputs whose successor lies in the certified set.

That is not a QP, because the barriers are polynomials. Each round linearises them, adds their
curvature to the cost, and solves. The rounds end when the true polynomials are met.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sbc_ros.control.barrier.linearised import Linearised, cut
from sbc_ros.control.barrier.objective import Tracking
from sbc_ros.control.barrier.step_program import StepProgram
from sbc_ros.control.qp import Budget
from sbc_ros.control.result import BACKED_OFF, FALLBACK, OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.guard.barrier.recorded import mapped, recorded
from sbc_ros.guard.rule import Estimate, Inputs, Proposal, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import NUDGE, REACH, SAME_PROBLEM

_ROUNDS = 8

# The shares of the way back to the certified policy that are tried, all at once.
_RETREAT = np.concatenate([[0], np.geomspace(1e-4, 0.03, 9), np.linspace(0.05, 1, 20)])


class _Solved(NamedTuple):
    """The last optimum, with the unit state and wanted command, and the cost, that it is for."""

    signature: Vector
    weights: Array | None
    proposal: Proposal


class OneStep:
    """Proposes the inputs of one system, a tick at a time."""

    def __init__(self, model: Linearised, budget: Budget) -> None:
        self._model, self._system = model, model.system
        self._m = m = model.m
        self._split = 1 + model.system.size  # the length of a lifted y
        self._program = StepProgram(model, budget)
        self._setting = recorded(self._in_unit_terms, model.system.size, m)
        self._least_change: Vector = np.eye(m).ravel().tolist()
        self._last: Vector | None = None
        self._solved: _Solved | None = None

    def forget(self) -> None:
        self._last = self._solved = None
        self._program.forget()

    def propose(
        self, estimate: Estimate, wanted: Vector | None, tracking: Tracking | None
    ) -> Iterator[Proposal]:
        """Offer inputs as near to the ``wanted`` command as found, and then the policies'."""
        last, self._last = self._last, None
        later = self._constrained(estimate, wanted, tracking, last)
        free = wanted and last is None and self.unconstrained(estimate, wanted, tracking)
        return chain((free,), later) if free else later  # most ticks never start the generator

    def unconstrained(
        self, estimate: Estimate, wanted: Vector, tracking: Tracking | None
    ) -> Proposal | None:
        """Return the wanted command, cut to its bounds, if no other within them is better."""
        command = self._system.clipped(wanted)
        if tracking is not None and self._m > 1 and command != wanted:
            return None  # the cost couples the inputs, so cutting each is not the best
        beside = self._model.beside(estimate, command) if estimate.shadow else None
        return Proposal(Inputs(command, beside), UNCONSTRAINED)

    def policy(self, estimate: Estimate, status: str) -> Proposal:
        system = self._system
        z = system.policy(system.unit_state(estimate))
        return Proposal(system.user_inputs(z.tolist()), status)

    def _constrained(
        self,
        estimate: Estimate,
        wanted: Vector | None,
        tracking: Tracking | None,
        last: Vector | None,
    ) -> Iterator[Proposal]:
        """Offer the best inputs found whose successors are all in the certified set."""
        if wanted is None:
            yield self.policy(estimate, POLICY)
            return
        solved = self._solved
        setting = self._setting(estimate.state + (estimate.shadow or []) + wanted)
        signature, weights = setting[: self._split + self._m], tracking and tracking.state
        if (
            solved
            and solved.weights is weights
            and math.dist(signature, solved.signature) < SAME_PROBLEM
        ):
            self._last = last
            yield solved.proposal
        self._last = None
        if last is not None and (free := self.unconstrained(estimate, wanted, tracking)):
            yield free  # only now, since a robot that was held back often rests against the limit

        self._last, self._solved = last, None
        curvature = self._least_change if tracking is None else tracking.curvature.ravel().tolist()
        self._last, status = self._optimised(estimate, setting, curvature)
        if self._last is not None:
            proposal = Proposal(self._system.user_inputs(self._last), status)
            self._solved = _Solved(signature, weights, proposal) if status == OPTIMAL else None
            yield proposal
        yield self.policy(estimate, FALLBACK)

    def _in_unit_terms(self, states: Array, wanted: Array) -> list[Array]:
        """Return a tick's setting: y, the z of least cost, and the policies' z within bounds."""
        system, m = self._system, self._m
        y = mapped(system.unit_states, states)
        best = (wanted - system.input_scale.centre[:m]) / system.input_scale.radius[:m]
        best, anchor = np.minimum(np.maximum(best, -REACH), REACH), system.policy(y)
        if system.paired:
            best = np.concatenate([best, best + anchor[m:] - anchor[:m]])
        return [y, best, cut(anchor)]

    def _optimised(
        self, estimate: Estimate, setting: Vector, curvature: Vector
    ) -> tuple[Vector | None, str]:
        """Return the best certified z that a few rounds of the QP find, if they find any."""
        size = self._system.inputs
        task, anchor = setting[:-size], setting[-size:]
        best = task[-size:]
        start = self._last or self._retreat(estimate, best, anchor) or anchor
        z, status = self._descend(estimate, task + curvature, start)
        if status == OPTIMAL:
            return z, status
        # The straight way from the policy to the wanted command needs no solver.
        found = (self._retreat(estimate, aim, anchor) for aim in (z, best))
        certified = [z for z in found if z is not None]
        hessian = np.reshape(curvature, (self._m, self._m))
        costs = [d @ hessian @ d for d in (np.subtract(z, best)[: self._m] for z in certified)]
        return certified[np.argmin(costs)] if certified else None, status

    def _descend(self, estimate: Estimate, task: Vector, z: Vector) -> tuple[Vector, str]:
        """Improve z in rounds. Only with the status OPTIMAL is the result known to be certified."""
        program, status = self._program, FALLBACK
        is_uncertain = estimate.doubt.size or not self._system.is_exact
        program.linearise(task, z, self._nudged(estimate, z) if is_uncertain else [])
        for _ in range(_ROUNDS):
            if (answer := program.solve(z)) is None:
                break
            (z, converged), status = answer, BACKED_OFF
            if not converged:
                break
            program.linearise(task, z, self._nudged(estimate, z) if is_uncertain else [])
            if program.is_met():
                return z, OPTIMAL
        return z, status

    def _nudged(self, estimate: Estimate, z: Vector) -> Vector:
        """Return the guard's bounds for z, and then with each input nudged in turn."""
        system, m = self._system, self._m
        command, shadow_input = system.user_inputs(z)
        inputs, radii = command + (shadow_input or []), system.input_scale.radius.tolist()
        bounds = system.bounds(estimate, Inputs(command, shadow_input))
        for index, radius in enumerate(radii):
            moved = inputs.copy()
            moved[index] += NUDGE * radius
            bounds += system.bounds(estimate, Inputs(moved[:m], moved[m:]))
        return bounds

    def _retreat(self, estimate: Estimate, aim: Vector, anchor: Vector) -> Vector | None:
        """Return the first certified inputs on the way from ``aim`` back to the policy's."""
        system, start = self._system, cut(np.array(aim))
        line = start[:, None] + np.multiply.outer(anchor - start, _RETREAT)
        both = np.concatenate([system.unit_state(estimate)[:, None].repeat(len(_RETREAT), 1), line])
        passed = system.upper(both, system.unit_doubt(estimate)).max(axis=0) <= -2 * system.margin
        first = passed.argmax()
        return line[:, first].tolist() if passed[first] else None
