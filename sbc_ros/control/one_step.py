"""The paper's controller: the best inputs whose successor lies in the certified set.

That is not a QP, because the barriers are polynomials. Each round linearises them, adds their
curvature to the cost, and lets OSQP solve. Only inputs that pass a check on the true polynomials
leave this module, or else those of the certified policies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sbc_ros.control.evaluation import cut, lift, nudges
from sbc_ros.control.objective import Tracking
from sbc_ros.control.qp import Budget
from sbc_ros.control.result import BACKED_OFF, FALLBACK, OPTIMAL, POLICY, UNCONSTRAINED
from sbc_ros.control.step_program import StepProgram
from sbc_ros.control.system import Decision, System, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import MARGIN, NUDGE, SAME_PROBLEM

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
    inputs: Vector


class OneStep:
    """Decides the inputs of one `System`, a tick at a time."""

    def __init__(self, system: System, budget: Budget) -> None:
        self._system = system
        self._m = m = system.inputs // (1 + system.paired)
        self._checked = 1 + system.size + system.inputs
        self._program = StepProgram(system, budget)
        # The shadow is drawn to depart from its policy as the robot departs from its own.
        difference = np.hstack([-np.eye(m), np.eye(m)]) if system.paired else np.zeros((1, m))
        self._coupling = _SHADOW_WEIGHT * difference.T @ difference
        self._least_change = self._hessian(np.eye(m))
        self._last: Array | None = None
        self._solved: _Solved | None = None
        self._fixed_spread: Array | None = None
        if system.is_linear and not system.is_exact:
            self._fixed_spread = self._spread(lift(np.zeros(system.size)), np.zeros(system.inputs))

    def forget(self) -> None:
        """Drop what earlier ticks have left, so that a run does not depend on the one before."""
        self._last = self._solved = None
        self._program.forget()

    def decide(
        self, point: Vector, wanted: Vector | None, tracking: Tracking | None, assured: bool
    ) -> Decision | None:
        """Return certified inputs as near to the ``wanted`` command as found, or None.

        ``assured`` says that earlier ticks have proved the true state to be in the certified set.
        """
        if wanted is None:
            return self.policy(point, assured)
        if decision := self.unconstrained(point, wanted, tracking):
            return decision
        y, best = self._system.unit_state(point), self._system.unit_command(wanted)
        signature, weights = y.tolist() + best.tolist(), tracking and tracking.state
        if decision := self._repeated(point, signature, weights):
            return decision

        z, status = self._optimised(y, best, tracking)
        self._last, self._solved = z, None
        if z is None:
            return self.policy(point, assured, FALLBACK)
        decision = self._system.decision(point, z, status)
        if status == OPTIMAL:
            self._solved = _Solved(signature, weights, decision[0])
        return decision

    def unconstrained(
        self, point: Vector, wanted: Vector, tracking: Tracking | None
    ) -> Decision | None:
        """Return the wanted command, cut to its bounds, if that is optimal and certified."""
        system = self._system
        inputs = system.clipped(wanted)
        if tracking is not None and self._m > 1 and inputs != wanted:
            return None  # the cost couples the inputs, so cutting each is not the best
        if system.paired:
            inputs = system.accompanied(point, inputs)
        values, successor = self._foresee(point, inputs)
        if not max(values) <= -MARGIN:
            return None
        self._last = None
        return inputs, UNCONSTRAINED, successor

    def policy(self, point: Vector, assured: bool, status: str = POLICY) -> Decision | None:
        """Return the inputs of the certified policies, where they are sure to work."""
        system = self._system
        y = system.unit_state(point)
        z = np.clip(system.policy(y), -1, 1)
        outlook = system.response(y).dot(lift(z))
        works = self._bounds(y, outlook).max() <= 0
        if not (works or system.is_exact):
            # The bounds are cruder than the proof, which holds for any certified true state. The
            # estimate need not be one, so only some successor that it allows has to be certified.
            known = system.possibly_certified(y) if assured else system.surely_certified(y)
            works = known and self._bounds(y, outlook, side=-1).max() <= 0
        return system.decision(point, z, status) if works else None

    def _foresee(self, point: Vector, inputs: Vector) -> tuple[Vector, Vector]:
        """Return the conditions' bounds and the next point, for inputs in the user's units."""
        system = self._system
        outlook = system.foresee(np.array(point + inputs))
        if system.is_exact:
            values = system.conditions.values(outlook[: self._checked])
        else:
            values = self._bounds(system.unit_state(point), outlook[: self._checked])
        return values.tolist(), outlook.tolist()[self._checked :]

    def _repeated(self, point: Vector, signature: Vector, weights: Array | None) -> Decision | None:
        """Return the last optimum again, if the problem has hardly changed and it still passes."""
        solved = self._solved
        if solved is None or solved.weights is not weights:
            return None
        if math.dist(signature, solved.signature) > SAME_PROBLEM:
            return None
        values, successor = self._foresee(point, solved.inputs)
        return (solved.inputs, OPTIMAL, successor) if self._program.accepts(values) else None

    def _optimised(
        self, y: Array, best: Array, tracking: Tracking | None
    ) -> tuple[Array | None, str]:
        """Return the best certified z that a few rounds of the QP find, if they find any."""
        system = self._system
        response, anchor = system.response(y), system.policy(y)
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
        if self._system.is_exact:
            return outlook, self._system.conditions.values(outlook), None
        values = self._bounds(y, outlook[:, None] + response.dot(nudges(len(z))))
        return outlook, values[:, 0], (values[:, 1:] - values[:, :1]) / NUDGE

    def _retreat(self, y: Array, response: Array, aim: Array, anchor: Array) -> Array | None:
        """Return the first certified inputs on the way from ``aim`` back to the policy's."""
        aim = cut(aim)
        line = aim[:, None] + np.multiply.outer(cut(anchor) - aim, _RETREAT)
        outlooks = response[:, :1] + response[:, 1:].dot(line)
        passed = self._bounds(y, outlooks).max(axis=0) <= -MARGIN
        first = passed.argmax()
        return line[:, first] if passed[first] else None

    def _bounds(self, y: Array, outlooks: Array, side: int = 1) -> Array:
        """Bound each condition over all possible successors: from above, or with −1 from below."""
        system = self._system
        values = system.conditions.values(outlooks)
        if system.is_exact:
            return values
        z = outlooks[1 + system.size :]
        if self._fixed_spread is None:
            spread = self._spread(y if z.ndim == 1 else y[:, None].repeat(z.shape[1], 1), z)
        else:
            spread = self._fixed_spread
        successors = outlooks[: 1 + system.size]
        values[: system.certified.count] += side * system.certified.variation(successors, spread)
        return values

    def _spread(self, y: Array, z: Array) -> Array:
        return self._system.spread(y, z, self._system.error)

    def _hessian(self, curvature: Array) -> Array:
        hessian = self._coupling.copy()
        hessian[: self._m, : self._m] += curvature
        return hessian
