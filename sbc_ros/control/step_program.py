"""The QP of the one-step controller."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from sbc_ros.control.evaluation import convex_part, cut
from sbc_ros.control.qp import UNBOUNDED, Budget, QuadraticProgram
from sbc_ros.control.system import System, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import MARGIN, STEP_ACCURACY

_ITERATIONS = 200
_SETTINGS = {
    "eps_abs": STEP_ACCURACY,
    "eps_rel": STEP_ACCURACY,
    "scaling": 0,
    "check_termination": 10,
    "rho": 0.3,
    "adaptive_rho_interval": 40,
    "check_dualgap": False,
}

# In unit inputs: the QP aims this far inside each constraint, so that its answer passes the check,
# and an answer this near to the constraints that hold it back needs no further round.
_AIM = 2e-4
_NEAR = 5e-3


class StepProgram:
    """The QP of one round, in z: the conditions linearised, then the bounds |z| ≤ 1."""

    def __init__(self, system: System, budget: Budget) -> None:
        self._conditions = conditions = system.conditions
        count, inputs = conditions.count, system.inputs
        self._curved = conditions.curved
        columns = np.hstack([np.zeros((inputs, count)), np.eye(inputs)])
        self._rows, self._upper = columns.reshape(-1), np.ones(count + inputs)
        self._cuts, self._cut_bounds = columns[:, :count], self._upper[:count]  # views to write to
        lower = np.concatenate([np.full(count, -UNBOUNDED), -np.ones(inputs)])
        self._triangle = np.ravel_multi_index(np.tril_indices(inputs), (inputs, inputs))
        self._qp = QuadraticProgram(
            sparse.csc_matrix(np.triu(np.eye(inputs) + 1)),
            sparse.csc_matrix(np.ones_like(columns.T)),
            (lower, self._upper),
            budget,
            _ITERATIONS,
            **_SETTINGS,
        )
        self.forget()

    def forget(self) -> None:
        self._multipliers = np.zeros(len(self._curved))
        self._binding: list[tuple[int, float]] = []
        self._qp.forget()

    def solve(
        self,
        outlook: Array,
        gain: Array,
        values: Array,
        slopes: Array,
        z: Array,
        hessian: Array,
        best: Array,
    ) -> tuple[Array, bool] | None:
        """Return the next z and whether OSQP converged. ``gain`` is ∂outlook/∂z."""
        values = values + 2 * MARGIN
        # Rows near their bounds get the length 1. The others get less, and so slow OSQP less.
        lengths = np.hypot(np.hypot.reduce(slopes, axis=1), values)
        np.divide(slopes.T, lengths, out=self._cuts)
        np.subtract((slopes.dot(z) - values) / lengths, _AIM, out=self._cut_bounds)

        pull = hessian.dot(z - best)
        scale = 1 / max(1.0, math.hypot(*pull.tolist()))
        bends = self._multipliers.dot(self._conditions.hessians(outlook)).reshape(len(gain), -1)
        bent = hessian * scale + convex_part(gain.T.dot(bends).dot(gain))
        solution = self._qp.solve(
            Px=bent.take(self._triangle), q=pull * scale - bent.dot(z), Ax=self._rows, u=self._upper
        )
        if solution is None:
            self._multipliers = np.zeros(len(self._curved))
            return None
        forces, lengths = solution.multipliers.take(self._curved), lengths.take(self._curved)
        self._multipliers = forces / lengths
        rows = zip(self._curved.tolist(), forces.tolist(), lengths.tolist(), strict=True)
        self._binding = [(row, length) for row, force, length in rows if force > _AIM]
        return cut(solution.x), solution.converged

    def is_settled(self, values: Vector) -> bool:
        """Say whether the curved conditions that held the last answer back are all but met."""
        return all(values[row] > -_NEAR * length - 3 * MARGIN for row, length in self._binding)
