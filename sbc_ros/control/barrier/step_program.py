"""The QP of the one-step controller."""

from __future__ import annotations

from operator import add

import numpy as np

from sbc_ros.control.barrier.linearised import Linearised
from sbc_ros.control.barrier.sides import Sides
from sbc_ros.control.barrier.small_program import SmallProgram, eliminated
from sbc_ros.control.qp import Budget, convex_part
from sbc_ros.guard.barrier.recorded import lifted, recorded
from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import NUDGE

# In unit inputs: the QP aims this far inside each constraint, so that its answer passes the check,
# and an answer this near to the constraints that hold it back needs no further round.
_AIM = 2e-4
_NEAR = 5e-3

# The shadow's input is free, but needs some cost for the QP to have one solution. The robot's cost
# is scaled to a slope of at most 1, or beside a far target this would be lost in OSQP's tolerance.
_SHADOW_WEIGHT = 0.01

# A curvature of the conditions counts as convex if this share of the cost's own makes it so.
_NEARLY_CONVEX = 0.01


class StepProgram:
    """The QP of one round, in the change to z: the conditions linearised, then the bounds |z| ≤ 1.

    All its numbers come from one recorded call, as a plain list.
    """

    def __init__(self, model: Linearised, budget: Budget) -> None:
        self._model, system, m = model, model.system, model.m
        self._margin, self._size = system.margin, system.inputs
        self._count = count = system.conditions.count
        self._curved: list[int] = system.conditions.curved.tolist()
        size, rows = system.inputs, count + 2 * system.inputs
        # The shadow is drawn to depart from its policy as the robot departs from its own.
        difference = np.hstack([-np.eye(m), np.eye(m)]) if system.paired else np.zeros((1, m))
        self._coupling, self._own = _SHADOW_WEIGHT * difference.T @ difference, np.eye(m, size)

        self._sides = Sides(system)

        self._sizes = 1 + system.size, size, m * m, size, len(self._curved)
        self._nudged = 0 if system.is_exact else count * (1 + size)
        self._recorded = recorded(self._linearised, *self._sizes, self._nudged)
        self._program = SmallProgram(size, rows, budget)
        # Where the parts of `_linearised` lie among its numbers.
        self._data = slice(2 * count, 2 * count + (rows + size) * (1 + size))
        self._bends = slice(self._data.stop, -1)
        self._numbers: Vector = []
        self.forget()

    def forget(self) -> None:
        self._multipliers = [0.0] * len(self._curved)
        # The curved rows that held the last answer back, each with the value that is near enough.
        self._binding: list[tuple[int, float]] = []
        self._program.forget()

    def linearise(self, task: Vector, z: Vector, nudged: Vector) -> None:
        """Set the QP up at z. ``task`` holds y, the z of least cost and that cost's curvature.

        Under uncertainty, ``nudged`` holds the conditions' bounds at z and beside it.
        """
        numbers = task + z + self._multipliers + nudged
        if len(nudged) == self._nudged:
            self._numbers = self._recorded(numbers)
        else:  # an exact plant whose state is not known
            parts = self._linearised(*np.split(numbers, np.cumsum(self._sizes)))
            self._numbers = np.concatenate(parts, axis=None).tolist()

    def _linearised(
        self, y: Array, best: Array, curvature: Array, z: Array, multipliers: Array, nudged: Array
    ) -> list[Array]:
        """Return the conditions' values and their rows' lengths, and a `SmallProgram`'s data.

        Last come the conditions' curvature under the ``multipliers``, which is part of the cost in
        those data, and whether it is convex.
        """
        conditions, response = self._model.system.conditions, self._model.response(y)
        outlook, gain, unit = response.dot(lifted(z)), response[1:, 1:], np.eye(len(z))
        if nudged.size:
            values = nudged[: self._count]
            slopes = (nudged[self._count :].reshape(len(z), -1) - values).T / NUDGE
        else:
            values, slopes = conditions.values(outlook), conditions.gradient(outlook).dot(gain)
        leads = self._sides.leads(response, z)
        values, slopes = values + leads[:, 0], slopes + leads[:, 1:]
        # Rows near their bounds get the length 1. The others get less, and so slow OSQP less.
        excess = values + 2 * self._margin
        lengths = np.hypot(np.sqrt((slopes * slopes).sum(axis=1)), excess)
        rooms = np.concatenate([-excess / lengths - _AIM, 1 - z, 1 + z])
        sides = np.concatenate([slopes / lengths[:, None], unit, -unit])
        if len(z) == 1:  # any weight has the same optimum, and no direction runs along a constraint
            hessian, bends, best = unit, 0 * unit, np.minimum(np.maximum(best, -2.0), 2.0)
        else:
            hessian = self._own.T.dot(curvature.reshape(len(self._own), -1)).dot(self._own)
            pull = hessian.dot(z - best)[None]
            hessian = hessian / np.sqrt(np.maximum((pull * pull).sum(axis=1), 1.0)) + self._coupling
            bends = multipliers.dot(conditions.hessians(outlook)).reshape(len(gain), -1)
            bends = gain.T.dot(bends).dot(gain)
        left, right = (sides, hessian + bends), (rooms, hessian.dot(z - best))
        data = np.concatenate([np.concatenate(left), np.concatenate(right)[:, None]], axis=1)
        pivots = eliminated(bends + _NEARLY_CONVEX * hessian).diagonal()
        return [values, lengths, data, bends, np.where((pivots[None] > 0).all(axis=1), 1.0, 0.0)]

    def is_met(self) -> bool:
        """Say whether all conditions hold, and those that held the last answer back just so."""
        values = self._numbers[: self._count]
        for row, near in self._binding:
            if not values[row] > near:
                return False
        return max(values) <= -self._margin

    def solve(self, z: Vector) -> tuple[Vector, bool] | None:
        """Return the next z from the one last linearised at, and whether it is the QP's optimum."""
        numbers = self._numbers
        answer = self._program.solve(numbers[self._data] if numbers[-1] else self._convex_data())
        self._multipliers, self._binding = [0.0] * len(self._curved), []
        if answer is None:
            return None
        change, forces, converged = answer
        for row, force in zip(self._program.active, forces):  # noqa: B905 (strict is slower)
            if force > 0 and row in self._curved:
                length = numbers[self._count + row]
                self._multipliers[self._curved.index(row)] = force / length
                self._binding.append((row, -_NEAR * length - 3 * self._margin))
        return [-1.0 if v < -1 else 1.0 if v > 1 else v for v in map(add, z, change)], converged

    def _convex_data(self) -> Vector:
        """Return the QP's data with only the convex part of the conditions' curvature."""
        size, data = self._size, self._numbers[self._data]
        bends = np.array(self._numbers[self._bends]).reshape(size, size)
        cost = np.array(data[-size * (1 + size) :]).reshape(size, -1)
        cost[:, :size] += convex_part(bends) - bends
        data[-cost.size :] = cost.ravel().tolist()
        return data
