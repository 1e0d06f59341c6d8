"""The small dense QP of the planners for resting sets."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sbc_ros.control.qp import UNBOUNDED, Budget, QuadraticProgram
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import STEP_ACCURACY

_ITERATIONS = 150
_SETTINGS = {
    "eps_abs": 10 * STEP_ACCURACY,
    "eps_rel": 10 * STEP_ACCURACY,
    "scaling": 0,
    "check_termination": 10,
    "rho": 0.5,
    "adaptive_rho_interval": 40,
    "check_dualgap": False,
}
# All rows may give way together, at a price, so that there always is an answer.
_GIVE = 0.005


class DenseProgram:
    """Minimise ½ dᵀH d + gᵀd for a change d within bounds that keeps linearised slacks positive."""

    def __init__(self, size: int, budget: Budget) -> None:
        self._size, self._count = size, 2 * size + 4
        self._matrix = np.zeros((size + 1, self._count + size))  # transposed, as CSC stores it
        self._matrix[:size, self._count :], self._matrix[size, : self._count] = np.eye(size), _GIVE
        used = self._matrix != 0
        used[:size, : self._count] = True
        self._used = np.flatnonzero(used)
        self._hessian = np.eye(size + 1)
        self._triangle = np.ravel_multi_index(np.tril_indices(size + 1), (size + 1, size + 1))
        self._lower, self._upper = np.zeros(used.shape[1]), np.full(used.shape[1], UNBOUNDED)
        self._qp = QuadraticProgram(
            sparse.csc_matrix(np.triu(self._hessian + 1) / 2),
            sparse.csc_matrix(used.T * 1.0),
            (self._lower, self._upper),
            budget,
            _ITERATIONS,
            **_SETTINGS,
        )
        self.forget = self._qp.forget

    def solve(
        self,
        cost: tuple[Array, Array],
        bounds: tuple[Array, Array],
        slacks: Array,
        slopes: Array,
        aim: float,
    ) -> Array | None:
        """Return d, which keeps ``aim`` inside the rows that are nearest to binding.

        ``slopes`` has a column for each slack. A slack that no d can change or mend is left out.
        """
        (hessian, gradient), (low, high), size, count = cost, bounds, self._size, self._count
        lengths = np.hypot.reduce(slopes, axis=0) + 1e-300
        with np.errstate(over="ignore"):
            slopes, needs = slopes / lengths, aim - slacks / lengths
        most = np.maximum(slopes * low[:, None], slopes * high[:, None]).sum(axis=0)
        needs = np.where((needs < 4 * size) & (needs > -4 * size), np.minimum(needs, most), -np.inf)
        order = np.argsort(-needs, kind="stable")[: 8 * count]
        order = order[np.isfinite(needs[order])]
        # Of rows that point the same way, the first says all.
        rows = slopes[:, order]
        chosen = order[~np.triu(rows.T.dot(rows) > 0.9995, 1).any(axis=0)][:count]
        self._matrix[:size, :count], self._lower[:count] = 0.0, -UNBOUNDED
        self._matrix[:size, : len(chosen)] = slopes[:, chosen]
        self._lower[: len(chosen)] = needs[chosen]
        self._lower[count:], self._upper[count:] = low, high
        scale = 1 / max(hessian.diagonal().max(), np.abs(gradient).max())
        self._hessian[:size, :size] = hessian * scale
        solution = self._qp.solve(
            Px=self._hessian.take(self._triangle),
            q=np.append(gradient * scale, 0.0),
            Ax=self._matrix.take(self._used),
            l=self._lower,
            u=self._upper,
        )
        return solution and np.minimum(np.maximum(solution.x[:size], low), high)
