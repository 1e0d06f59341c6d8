"""A small dense QP that changes little from one solve to the next."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse

from sbc_ros.control.qp import UNBOUNDED, Budget, QuadraticProgram
from sbc_ros.guard.barrier.recorded import recorded
from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import STEP_ACCURACY

_ITERATIONS = 200
_SETTINGS = {
    "eps_abs": 10 * STEP_ACCURACY,  # enough to tell which rows bind
    "eps_rel": 10 * STEP_ACCURACY,
    "scaling": 0,
    "check_termination": 10,
    "rho": 0.3,
    "adaptive_rho_interval": 40,
    "check_dualgap": False,
}

# This many sets of active rows are kept. Trying one takes about a tenth of the time of OSQP.
_KEPT = 8

# An active row is held by a spring. Its give is far below STEP_ACCURACY, and 9 digits are left.
_STIFFNESS = 1e7


class SmallProgram:
    """Minimise ½ xᵀPx + qᵀx subject to ``rows`` inequalities a · x ≤ b, with a and q up to about 1.

    OSQP finds which rows bind. One linear system then gives the answer, and the optimality
    conditions say if it is right. The same few sets of rows come up again and again, so those are
    tried before OSQP. ``active`` is the set of the last answer.
    """

    def __init__(self, size: int, rows: int, budget: Budget) -> None:
        self._size, self._width, self._budget = size, 1 + size, budget
        self._on_rows = _recorded_optimum(size, rows)
        self._no_row = [0.0] * self._width
        self._triangle = np.tril_indices(size)
        self._qp = QuadraticProgram(
            sparse.csc_matrix(np.triu(np.eye(size) + 1) / 2),
            sparse.csc_matrix(np.ones((rows, size))),
            (np.full(rows, -UNBOUNDED), np.ones(rows)),
            budget,
            _ITERATIONS,
            **_SETTINGS,
        )
        self.forget()

    def forget(self) -> None:
        self.active: list[int] = []
        self._known: list[list[int]] = []  # the latest first
        self._qp.forget()

    def solve(self, data: Vector) -> tuple[Vector, Vector, bool] | None:
        """Return x, the multipliers of the ``active`` rows, and whether x is the optimum.

        ``data`` is the table [[A, b], [P, q]], row by row.
        """
        if self._budget.is_late():
            return None
        for active in self._known:
            if answer := self._optimum_on(active, data):
                return answer
        size, table = self._size, np.fromiter(data, float, len(data)).reshape(-1, self._width)
        columns, cost = table[:-size].T.copy(), table[-size:]
        solution = self._qp.solve(
            Px=cost[self._triangle], q=cost[:, -1].copy(), Ax=columns[:-1].ravel(), u=columns[-1]
        )
        if solution is None:
            return None
        forces = solution.multipliers.tolist()
        pressed = [row for row, force in enumerate(forces) if force > STEP_ACCURACY]
        self.active = active = sorted(sorted(pressed, key=forces.__getitem__)[-size:])
        rough = solution.x.tolist(), [forces[row] for row in active], solution.converged
        return self._optimum_on(active, data) or rough

    def _optimum_on(self, active: list[int], data: Vector) -> tuple[Vector, Vector, bool] | None:
        """Return the optimum if it is the one at which these rows bind, and then keep them."""
        size, width = self._size, self._width
        given = data + self._no_row * (size - len(active))
        for row in active:
            given += data[row * width : (row + 1) * width]
        found = self._on_rows(given)
        if not found.pop():
            return None
        if not self._known or active is not self._known[0]:
            self._known = [active, *(other for other in self._known if other != active)][:_KEPT]
        self.active = active
        return found[:size], found[2 * size - len(active) :], True


def eliminated(matrix: Array) -> Array:
    """Make a matrix upper triangular by Gauss's method. With no pivoting, it can be recorded.

    If its square part is symmetric, that is positive definite just if the new diagonal is positive.
    """
    matrix = matrix.copy()
    for k in range(len(matrix) - 1):
        matrix[k + 1 :, k:] -= matrix[k + 1 :, k, None] / matrix[k, k : k + 1] * matrix[k, k:]
    return matrix


@cache
def _recorded_optimum(size: int, rows: int) -> Callable[[Vector], Vector]:
    def optimum(data: Array, active: Array) -> list[Array]:
        """Return x with the ``active`` rows held, their multipliers, and whether it is optimal."""
        table, held = data.reshape(-1, 1 + size), active.reshape(size, -1)
        # Both tables are to act on (x, −1), so q changes its sign.
        cost = table[rows:] * np.append(np.ones(size), -1.0)
        triangle = eliminated(cost + _STIFFNESS * held[:, :size].T.dot(held))
        x = -np.ones(1)
        for k in reversed(range(size)):
            x = np.concatenate([-triangle[k, None, k + 1 :].dot(x) / triangle[k, k : k + 1], x])
        forces = _STIFFNESS * held.dot(x)
        tests = np.concatenate([table[:rows].dot(x) < STEP_ACCURACY, forces >= 0])
        return [x[:size], forces, np.where(tests[None].all(axis=1), 1.0, 0.0)]

    return recorded(optimum, (rows + size) * (1 + size), size * (1 + size))
