"""The paper's controller: the best inputs whose successor lies in the certified set.

That is not a QP, because the barriers are polynomials. Each round linearises them, adds their
curvature to the cost, and lets OSQP solve. The rounds end when the true polynomials are met.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sbc_ros.control.barrier.linearised import Linearised, cut, nudges
from sbc_ros.control.barrier.objective import Tracking
from sbc_ros.control.barrier.step_program import StepProgram
from sbc_ros.control.qp import Budget
from sbc_ros.control.result import BACKED_OFF, FALLBACK, OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.guard.rule import Estimate, Inputs, Proposal, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import NUDGE, SAME_PROBLEM

_ROUNDS = 4
_SECANTS = 5

# The shadow's input is free, but needs some cost for the QP to have one solution.
_SHADOW_WEIGHT = 0.01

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
        system, self._m, m = model.system, model.m, model.m
        self._program = StepProgram(system, budget)
        # The shadow is drawn to depart from its policy as the robot departs from its own.
        difference = np.hstack([-np.eye(m), np.eye(m)]) if system.paired else np.zeros((1, m))
        self._coupling = _SHADOW_WEIGHT * difference.T @ difference
        self._least_change = self._hessian(np.eye(m))
        self._last: Array | None = None
        self._solved: _Solved | None = None
        self._doubt: Array | None = None  # this tick's, around y
        self._fixed_spread: Array | None = None

    def forget(self) -> None:
        self._last = self._solved = None
        self._program.forget()

    def propose(
        self, estimate: Estimate, wanted: Vector | None, tracking: Tracking | None
    ) -> Iterator[Proposal]:
        """Offer inputs as near to the ``wanted`` command as found, and then the policies'."""
        last, self._last = self._last, None
        later = self._constrained(estimate, wanted, tracking, last)
        free = wanted and self.unconstrained(estimate, wanted, tracking)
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
        return Proposal(system.user_inputs(system.policy(system.unit_state(estimate))), status)

    def _constrained(
        self,
        estimate: Estimate,
        wanted: Vector | None,
        tracking: Tracking | None,
        last: Array | None,
    ) -> Iterator[Proposal]:
        """Offer the best inputs found whose successors are all in the certified set."""
        if wanted is None:
            yield self.policy(estimate, POLICY)
            return
        system, solved, self._last = self._system, self._solved, last
        y, best = system.unit_state(estimate), self._model.unit_command(wanted)
        signature, weights = y.tolist() + best.tolist(), tracking and tracking.state
        if (
            solved
            and solved.weights is weights
            and math.dist(signature, solved.signature) < SAME_PROBLEM
        ):
            yield solved.proposal

        self._doubt = self._fixed_spread = self._solved = None
        if estimate.doubt.size or not system.is_exact:
            self._doubt = system.unit_doubt(estimate)
            if system.is_linear:
                self._fixed_spread = system.spread(y, best, self._doubt)
        self._last, status = self._optimised(y, best, tracking)
        if self._last is not None:
            proposal = Proposal(system.user_inputs(self._last), status)
            self._solved = _Solved(signature, weights, proposal) if status == OPTIMAL else None
            yield proposal
        yield self.policy(estimate, FALLBACK)

    def _optimised(
        self, y: Array, best: Array, tracking: Tracking | None
    ) -> tuple[Array | None, str]:
        """Return the best certified z that a few rounds of the QP find, if they find any."""
        system = self._system
        response, anchor = self._model.response(y), system.policy(y)
        if system.paired:
            best = np.concatenate([best, best + anchor[self._m :] - anchor[: self._m]])
        hessian = self._least_change if tracking is None else self._hessian(tracking.curvature)

        z = self._last
        if z is None:
            z = self._retreat(y, response, best, anchor)
        z, status = self._descend(y, response, hessian, best, cut(anchor) if z is None else z)
        if status == OPTIMAL:
            return z, status
        # The straight way from the policy to the wanted command needs no solver.
        found = (self._retreat(y, response, aim, anchor) for aim in (z, best))
        certified = [z for z in found if z is not None]
        costs = [(z - best) @ hessian @ (z - best) for z in certified]
        return certified[np.argmin(costs)] if certified else None, status

    def _descend(
        self, y: Array, response: Array, hessian: Array, best: Array, z: Array
    ) -> tuple[Array, str]:
        """Improve z in rounds. Only with the status OPTIMAL is the result known to be certified."""
        program, gain, status = self._program, response[1:, 1:], FALLBACK
        outlook, values, slopes = self._measure(y, response, z)
        for _ in range(_ROUNDS):
            if slopes is None:
                slopes = self._system.conditions.gradient(outlook).dot(gain)
            answer = program.solve(outlook, gain, values, slopes, z, hessian, best)
            if answer is None:
                break
            before, status = (z, values), BACKED_OFF
            z, converged = answer
            if not converged:
                break
            for _ in range(_SECANTS):
                outlook, values, slopes = self._measure(y, response, z)
                if program.accepts(values.tolist()):
                    return z, OPTIMAL
                if (nearer := program.secant(before, (z, values))) is None:
                    break
                before, z = (z, values), nearer
            else:
                z = before[0]
        return z, status

    def _measure(self, y: Array, response: Array, z: Array) -> tuple[Array, Array, Array | None]:
        """Return the outlook for z and its bounds. Under uncertainty, add their slopes in z."""
        outlook = response.dot([1.0, *z.tolist()])
        if self._doubt is None:
            return outlook, self._system.conditions.values(outlook), None
        values = self._bounds(y, outlook[:, None] + response.dot(nudges(len(z))))
        return outlook, values[:, 0], (values[:, 1:] - values[:, :1]) / NUDGE

    def _retreat(self, y: Array, response: Array, aim: Array, anchor: Array) -> Array | None:
        """Return the first certified inputs on the way from ``aim`` back to the policy's."""
        aim = cut(aim)
        line = aim[:, None] + np.multiply.outer(cut(anchor) - aim, _RETREAT)
        outlooks = response[:, :1] + response[:, 1:].dot(line)
        passed = self._bounds(y, outlooks).max(axis=0) <= -2 * self._system.margin
        first = passed.argmax()
        return line[:, first] if passed[first] else None

    def _bounds(self, y: Array, outlooks: Array) -> Array:
        """Bound each condition over all possible successors, as the guard will."""
        system = self._system
        values = system.conditions.values(outlooks)
        if self._doubt is None:
            return values
        z = outlooks[1 + system.size : 1 + system.size + system.inputs]
        if system.sides.count and self._doubt.size:
            both = np.concatenate([outlooks[:1], outlooks[-system.size :], z])
            doubt = system.with_inputs(self._doubt)
            values[-system.sides.count :] += system.sides.variation(both, doubt)
        if self._fixed_spread is None:
            states = y if z.ndim == 1 else y[:, None].repeat(z.shape[1], 1)
            spread = system.spread(states, z, self._doubt)
        else:
            spread = self._fixed_spread
        successors = outlooks[: 1 + system.size]
        values[: system.certified.count] += system.certified.variation(successors, spread)
        return values

    def _hessian(self, curvature: Array) -> Array:
        hessian = self._coupling.copy()
        hessian[: self._m, : self._m] += curvature
        return hessian
