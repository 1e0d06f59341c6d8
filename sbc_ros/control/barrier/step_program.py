"""The QP of the one-step controller."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sbc_ros.control.barrier.linearised import cut
from sbc_ros.control.qp import UNBOUNDED, Budget, QuadraticProgram, convex_part
from sbc_ros.guard.barrier.system import System
from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import STEP_ACCURACY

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

_ONE = np.ones((1, 1))


class _Binding(NamedTuple):
    """A curved condition that held the last answer back, and the length its row was divided by."""

    row: int
    length: float
    multiplier: float


class _Answer(NamedTuple):
    x: Array
    forces: Vector  # the multipliers of the active rows
    converged: bool


class StepProgram:
    """The QP of one round, in z: the conditions linearised, then the bounds |z| ≤ 1.

    OSQP finds which rows bind. They seldom change from one tick to the next, so they are tried
    first: one linear system gives the answer, and the optimality conditions say if it is right.
    """

    def __init__(self, system: System, budget: Budget) -> None:
        self._conditions = conditions = system.conditions
        self._margin = system.margin
        count, inputs = conditions.count, system.inputs
        self._curved: list[int] = conditions.curved.tolist()
        columns = np.hstack([np.zeros((inputs, count)), np.eye(inputs), -np.eye(inputs)])
        self._sides, self._limits = columns, np.ones(count + 2 * inputs)  # sidesᵀ z ≤ limits
        self._cuts, self._cut_bounds = columns[:, :count], self._limits[:count]  # views to write to
        self._rows, self._upper = columns[:, : count + inputs], self._limits[: count + inputs]
        lower = np.concatenate([np.full(count, -UNBOUNDED), -np.ones(inputs)])
        self._triangle = np.ravel_multi_index(np.tril_indices(inputs), (inputs, inputs))
        self._qp = QuadraticProgram(
            sparse.csc_matrix(np.triu(np.eye(inputs) + 1) / 2),
            sparse.csc_matrix(np.ones_like(self._rows.T)),
            (lower, self._upper),
            budget,
            _ITERATIONS,
            **_SETTINGS,
        )
        self.forget()

    def forget(self) -> None:
        self._binding: list[_Binding] = []
        self._active: list[int] = []  # rows of `_sides`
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
        values = values + 2 * self._margin
        # Rows near their bounds get the length 1. The others get less, and so slow OSQP less.
        lengths = np.hypot(np.hypot.reduce(slopes, axis=1), values)
        np.divide(slopes.T, lengths, out=self._cuts)
        np.subtract((slopes.dot(z) - values) / lengths, _AIM, out=self._cut_bounds)

        if len(z) == 1:
            # P stays 1: any weight has the same optimum, and no direction runs along a constraint.
            cost = _ONE, np.array([-min(max(best.item(), -2.0), 2.0)])
        else:
            cost = self._cost(outlook, gain, z, hessian, best)
        answer = (self._active and self._on_active_rows(*cost)) or self._by_solver(*cost)
        if answer is None:
            self._binding, self._active = [], []
            return None
        x, forces, converged = answer
        self._binding = [
            _Binding(row, length := lengths.item(row), force / length)
            for row, force in zip(self._active, forces, strict=True)
            if force > _AIM and row in self._curved
        ]
        return cut(x), converged

    def _on_active_rows(self, hessian: Array, slope: Array) -> _Answer | None:
        """Return the optimum if it is the one at which the same rows bind as before."""
        size, active = len(slope), self._active
        if size == 1:
            side = self._sides.item(active[0])
            x = np.array([self._limits.item(active[0]) / side if side else math.nan])
            forces = [-(x.item() + slope.item()) * side / max(side * side, 1e-300)]
        else:
            sides = self._sides.take(active, 1)
            matrix = np.zeros((size + len(active),) * 2)
            matrix[:size, :size], matrix[:size, size:], matrix[size:, :size] = (
                hessian,
                sides,
                sides.T,
            )
            _, _, both, singular = lapack.dgesv(
                matrix, np.concatenate([-slope, self._limits.take(active)])
            )
            x, forces = both[:size], [math.nan] if singular else both[size:].tolist()
        excess = (x.dot(self._sides) - self._limits).tolist()
        fits = min(forces) >= 0 and max(excess) < STEP_ACCURACY and math.isfinite(sum(excess))
        return _Answer(x, forces, True) if fits else None

    def _by_solver(self, hessian: Array, slope: Array) -> _Answer | None:
        cost = {"Px": hessian.take(self._triangle)} if len(slope) > 1 else {}
        solution = self._qp.solve(None, Ax=self._rows.ravel(), u=self._upper, q=slope, **cost)
        if solution is None:
            return None
        forces = np.concatenate([solution.multipliers, -solution.multipliers[-len(slope) :]])
        strongest = np.argsort(-forces)[: len(slope)].tolist()
        self._active = [row for row in strongest if forces[row] > STEP_ACCURACY]
        return _Answer(solution.x, forces[self._active].tolist(), solution.converged)

    def _cost(
        self, outlook: Array, gain: Array, z: Array, hessian: Array, best: Array
    ) -> tuple[Array, Array]:
        """Return P and q: the cost, with the curvature of the conditions that bound last time."""
        pull = hessian.dot(z - best)
        scale = 1 / max(1.0, math.hypot(*pull.tolist()))
        bent = hessian * scale
        if self._binding:
            multipliers = np.zeros(len(self._curved))
            for row, _, multiplier in self._binding:
                multipliers[self._curved.index(row)] = multiplier
            bends = multipliers.dot(self._conditions.hessians(outlook)).reshape(len(gain), -1)
            bent += convex_part(gain.T.dot(bends).dot(gain))
        return bent, pull * scale - bent.dot(z)

    def accepts(self, values: Vector) -> bool:
        """Say whether all conditions hold, and those that held the last answer back just so."""
        return max(values) <= -self._margin and all(
            values[row] > -_NEAR * length - 3 * self._margin for row, length, _ in self._binding
        )

    def secant(self, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array | None:
        """From two z with their values, return a z nearer to the edge of the binding condition.

        For a single input that edge is the optimum, and this is cheaper than another round.
        """
        if len(first[0]) > 1 or len(self._binding) != 1:
            return None
        row = self._binding[0].row
        z0, v0, z1, v1 = first[0].item(), first[1].item(row), second[0].item(), second[1].item(row)
        if v0 == v1:
            return None
        step = (v1 + 2 * self._margin) * (z1 - z0) / (v1 - v0)
        z = z1 - step - math.copysign(_AIM, (v1 - v0) * (z1 - z0))
        return np.array([z]) if abs(z) <= 1 else None
