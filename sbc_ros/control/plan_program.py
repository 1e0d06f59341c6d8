"""The QP of the look-ahead: one sparse program, linearised along a guess at the plan.

The variables are (z₀, y₁), (z₁, y₂), … The rows of each tick are the dynamics, the inputs' bounds,
the polynomial input constraints and one option of each requirement. The certified set's
polynomials at the last state come after all ticks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sbc_ros.control.evaluation import Family, lift
from sbc_ros.control.plan import Assessment, Plan
from sbc_ros.control.qp import UNBOUNDED, Budget, QuadraticProgram
from sbc_ros.control.system import System
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import PLAN_ACCURACY, PLAN_MARGIN

Indices = NDArray[np.intp]

_ITERATIONS = 100

# The QP keeps this far inside each constraint, in unit coordinates, so that an inexact answer
# passes the check. The distance grows along the plan, so that the next tick's QP has room too.
_INSIDE = 1e-3
_INSIDE_GROWTH = 2e-4
_INSIDE_AT_END = 1e-2

# Where the guess is nearer than that, the QP asks for no more than this share less at each tick.
_EASING = 0.8

SETTINGS = dict(rho=0.1, adaptive_rho_interval=25, check_termination=25, scaling=0)


class PlanCost(NamedTuple):
    """½ vᵀ ``hessians[k]`` v + ``slopes[k]`` · v for the variables v = (z_k, y_{k+1}) of tick k."""

    hessians: Array
    slopes: Array


class _Pattern:
    """A sparse matrix whose entries come in blocks: dense arrays, of which a mask picks some."""

    def __init__(
        self, shape: tuple[int, int], blocks: list[tuple[Indices, Indices, Array]]
    ) -> None:
        """Each block has its copies' first rows, their first columns, and the mask."""
        rows, columns, used = [], [], []
        for first_rows, first_columns, mask in blocks:
            row, column = np.indices(mask.shape)
            rows.append(np.add.outer(first_rows, row).ravel())
            columns.append(np.add.outer(first_columns, column).ravel())
            used.append(np.tile(mask.ravel(), len(first_rows)))
        picked = np.flatnonzero(np.concatenate(used))
        places = np.concatenate(rows)[picked], np.concatenate(columns)[picked]
        self._matrix = sparse.csc_matrix((picked + 1.0, places), shape=shape)
        self._order = self._matrix.data.astype(np.intp) - 1

    def data(self, *blocks: Array) -> Array:
        return np.concatenate([block.ravel() for block in blocks]).take(self._order)

    def matrix(self, data: Array | None = None) -> sparse.csc_matrix:
        matrix = self._matrix.copy()
        matrix.data = np.zeros(matrix.nnz) if data is None else data
        return matrix


class PlanProgram:
    """Proposes plans. None of them is checked here."""

    def __init__(self, system: System, horizon: int, budget: Budget) -> None:
        self._system, self._horizon = system, horizon
        d, m = system.size, system.inputs
        limits, clauses = system.input_limits, system.requirements
        self._limit_rows = slice(d + m, d + m + limits.count)
        self._height = height = d + m + limits.count + clauses.count
        self._ticks = ticks = np.arange(horizon)
        top, left = ticks * height, ticks * (m + d)
        by_state, by_input = np.hsplit(system.dynamics.pattern[:, : d + m], [d])
        self._rows = _Pattern(
            (horizon * height + system.certified.count, horizon * (m + d)),
            [
                (top[1:], left[1:] - d, by_state),
                (top, left, by_input),
                (top, left + m, np.eye(d, dtype=bool)),
                (top + d, left, np.eye(m, dtype=bool)),
                (top + d + m, left, limits.pattern),
                (top + height - clauses.count, left + m, clauses.pattern),
                (top[-1:] + height, left[-1:] + m, system.certified.pattern),
            ],
        )
        self._identities = np.tile(-np.eye(d), (horizon, 1, 1)), np.tile(np.eye(m), (horizon, 1, 1))
        upper = [np.triu(np.ones((size, size), dtype=bool)) for size in (m, d)]
        block = sparse.block_diag(upper).toarray()
        self._hessian = _Pattern((horizon * (m + d),) * 2, [(left, left, block)])
        self._inside = _INSIDE + _INSIDE_GROWTH * np.minimum(ticks, 50)
        self._easing = _EASING**ticks

        self._lower = np.full(horizon * height + system.certified.count, -UNBOUNDED)
        self._upper = np.ones_like(self._lower)
        self._per_tick(self._lower)[:, :d] = 1.0
        self._per_tick(self._lower)[:, d : d + m] = -1.0
        self._qp = QuadraticProgram(
            self._hessian.matrix(),
            self._rows.matrix(),
            (self._lower, self._upper),
            budget,
            _ITERATIONS,
            eps_abs=PLAN_ACCURACY,
            eps_rel=PLAN_ACCURACY,
            check_dualgap=False,
            **SETTINGS,
        )
        self._factored: tuple[Array, SuperLU] | None = None
        self.forget()

    def forget(self) -> None:
        self._multipliers = np.zeros_like(self._lower)
        self._qp.forget()

    def shift(self) -> None:
        """Move the multipliers one tick on, as the plan moves."""
        by_tick = self._per_tick(self._multipliers)
        by_tick[:-1] = by_tick[1:]

    @property
    def is_held_back(self) -> bool:
        """Whether any inequality bore on the last answer."""
        free = self._per_tick(self._multipliers)[:, self._system.size :]
        ending = self._multipliers[self._horizon * self._height :]
        return bool(max(np.abs(free).max(), ending.max()) > 1e-9)

    def unconstrained(self, guess: Plan, cost: PlanCost) -> Plan:
        """Return the plan of least cost under the linearised dynamics alone. It needs no solver."""
        system, (by_state, by_input, drift) = self._system, self._dynamics(guess)
        if not (system.is_linear and self._factored and self._factored[0] is cost.hessians):
            others = np.zeros(self._lower.size * (system.size + system.inputs))
            rows = self._rows.matrix(self._rows.data(by_state, by_input, *self._identities, others))
            dynamics = rows[self._per_tick(np.arange(len(self._lower)))[:, : system.size].ravel()]
            half = self._hessian.matrix(self._hessian.data(cost.hessians))
            hessian = half + sparse.triu(half, 1).T
            kkt = sparse.bmat([[hessian, dynamics.T], [dynamics, None]], format="csc")
            self._factored = cost.hessians, splu(kkt)
        answer = self._factored[1].solve(np.concatenate([-cost.slopes.ravel(), drift.ravel()]))
        return self._plan(guess, answer[: cost.slopes.size])

    def solve(self, guess: Plan, found: Assessment, cost: PlanCost) -> tuple[Plan, bool] | None:
        """Return the QP's plan and whether it has converged, given what was found of the guess."""
        system, m = self._system, self._system.inputs
        variables = np.vstack([guess.inputs, guess.states[1:, 1:]]).T
        hessians = cost.hessians.copy()
        lower, upper = self._per_tick(self._lower), self._per_tick(self._upper)
        multipliers = self._per_tick(self._multipliers)

        by_state, by_input, drift = self._dynamics(guess)
        lower[:, : system.size] = upper[:, : system.size] = drift
        room = np.maximum(found.input_room.T - (self._inside - _INSIDE)[:, None], 0)
        lower[:, system.size : system.size + m], upper[:, system.size : system.size + m] = (
            -room,
            room,
        )

        every = np.arange(system.input_limits.count)[None].repeat(self._horizon, axis=0)
        limits, upper[:, self._limit_rows] = self._linearised(
            system.input_limits,
            lift(guess.inputs),
            found.limits,
            every,
            multipliers[:, self._limit_rows],
            hessians[:, :m, :m],
            self._inside,
            self._easing,
        )
        clause_rows = slice(self._limit_rows.stop, None)
        options, upper[:, clause_rows] = self._linearised(
            system.requirements.options,
            guess.states[:, 1:],
            found.options,
            system.requirements.choose(found.options).T,
            multipliers[:, clause_rows],
            hessians[:, m:, m:],
            self._inside,
            self._easing,
        )
        end = self._horizon * self._height
        ending, self._upper[end:] = self._linearised(
            system.certified,
            guess.states[:, -1:],
            found.ending[:, None],
            np.arange(system.certified.count)[None],
            self._multipliers[None, end:],
            hessians[-1:, m:, m:],
            np.array([_INSIDE_AT_END]),
            self._easing[-1:],
        )

        data = {
            "Px": self._hessian.data(hessians),
            "q": (
                cost.slopes - ((hessians - cost.hessians) @ variables[..., None])[..., 0]
            ).ravel(),
            "Ax": self._rows.data(by_state, by_input, *self._identities, limits, options, ending),
            "l": self._lower,
            "u": self._upper,
        }
        solution = self._qp.solve((variables.ravel(), self._multipliers), **data)
        if solution is None:
            self._multipliers = np.zeros_like(self._lower)
            return None
        self._multipliers = solution.multipliers
        return self._plan(guess, solution.x), solution.converged

    def _dynamics(self, guess: Plan) -> tuple[Array, Array, Array]:
        """Return A₁ …, B₀ … and c₀ … of A_k y_k + B_k z_k − y_{k+1} = c_k, with y₀ put into c₀."""
        states, inputs = guess
        slopes = self._system.jacobians(states[:, :-1], inputs)
        by_state, by_input = slopes[1:, :, : self._system.size], slopes[:, :, self._system.size :]
        drift = np.einsum("kij,jk->ki", by_input, inputs) - states[1:, 1:].T
        drift[1:] += np.einsum("kij,jk->ki", by_state, states[1:, 1:-1])
        return by_state, by_input, drift

    def _linearised(
        self,
        family: Family,
        points: Array,
        values: Array,
        chosen: Indices,
        multipliers: Array,
        hessians: Array,
        inside: Array,
        easing: Array,
    ) -> tuple[Array, Array]:
        """Return rows and upper bounds for the ``chosen`` polynomials at each point.

        Their curvature, weighted by the last multipliers, is added to ``hessians``.
        """
        ticks = self._ticks[: len(chosen), None]
        slopes = family.gradient(points)[ticks, chosen]
        lengths = np.maximum(np.sqrt((slopes * slopes).sum(axis=-1)), 1e-3)
        rows = slopes / lengths[..., None]
        room = -(values.T[ticks, chosen] + 2 * PLAN_MARGIN) / lengths - inside[:, None]
        room = np.where(room < 0, room * (1 - easing[:, None]), room)
        if len(family.curved):
            weights = np.zeros((len(chosen), family.count))
            np.add.at(weights, (ticks, chosen), np.maximum(multipliers, 0) / lengths)
            bends = weights[:, None, family.curved] @ family.hessians(points)
            sizes, axes = np.linalg.eigh(bends.reshape(hessians.shape))
            hessians += (axes * np.maximum(sizes, 0)[:, None]) @ axes.transpose(0, 2, 1)
        return rows, np.einsum("kij,jk->ki", rows, points[1:]) + room

    def _plan(self, guess: Plan, answer: Array) -> Plan:
        inputs, states = np.vsplit(answer.reshape(self._horizon, -1).T, [self._system.inputs])
        return Plan(np.hstack([guess.states[:, :1], lift(states)]), inputs)

    def _per_tick(self, rows: Array) -> Array:
        return rows[: self._horizon * self._height].reshape(self._horizon, self._height)
