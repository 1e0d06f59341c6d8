"""The QP of the look-ahead: one sparse program, linearised along a guess at the plan.

The variables are the changes to v_k = (z_k, y_{k+1}), tick by tick. The rows of each tick are the
dynamics, the inputs' bounds, the polynomial input constraints and one option of each requirement.
The certified set's polynomials at the last state come after all ticks.

Each row is scaled by how far it yields to a force under the cost. Left to OSQP's own scaling, a
position that an input barely moves in one tick takes thousands of iterations.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbc_ros.control.barrier.home import Home
from sbc_ros.control.barrier.linearised import Linearised, nudges
from sbc_ros.control.barrier.pattern import Blocks, Pattern
from sbc_ros.control.barrier.plan import (
    dynamics_blocks,
    dynamics_entries,
    variables_of,
    with_variables,
)
from sbc_ros.control.barrier.plan_cost import PlanCost, compliance
from sbc_ros.control.qp import UNBOUNDED, Budget, QuadraticProgram, convex_part
from sbc_ros.guard.barrier.plans import Assessment, Plan
from sbc_ros.model.bounds import Family
from sbc_ros.model.numeric import Array, lift
from sbc_ros.tolerances import NUDGE, PLAN_ACCURACY

Indices = NDArray[np.intp]

_total = np.add.reduce

_ITERATIONS = 100
_SETTINGS = {
    "eps_abs": PLAN_ACCURACY,
    "eps_rel": 1e-2,
    "rho": 1.0,
    "scaling": 0,
    "check_termination": 10,
    "adaptive_rho_interval": 30,
    "check_dualgap": False,
}

# The QP keeps this far inside each constraint, in unit coordinates, so that an inexact answer
# passes the check. The distance grows along the plan, so that the next tick's QP has room too.
_INSIDE = 3e-4
_INSIDE_GROWTH = 2e-4
_INPUT_GROWTH = 1e-3
_GROWING_TICKS = 25
_INSIDE_AT_END = 3e-2

# But it is no more than this share of how far the inputs can move that constraint by then.
_AUTHORITY = 0.3

# A row far from its bound is scaled down by this many times the distance, so as to slow OSQP less.
_DISTANCE_WEIGHT = 30.0

# A plan whose first move is below this share of its largest is at rest: it does not move on.
_AT_REST = 0.1
_TINY = 1e-3


class _Cuts:
    """The rows of one family of polynomials, in one ``part`` of the variables of some ``ticks``."""

    def __init__(
        self,
        family: Family,
        rows: Indices,
        ticks: slice,
        part: slice,
        inside: Array,
        authority: Array,
    ) -> None:
        self.rows = rows
        self._family, self._block = family, (ticks, part, part)
        self._inside, self._authority = inside[:, None], authority[self._block]
        self._each = np.arange(len(rows))[:, None]
        self._all = np.broadcast_to(np.arange(family.count), (len(rows), family.count))

    def linearise(
        self,
        data: _Data,
        points: Array,
        values: Array,
        chosen: Indices | None = None,
        slopes: Array | None = None,
    ) -> Array:
        """Return the rows for the ``chosen`` polynomials at each point, and fill in ``data``."""
        family, rows = self._family, self.rows
        if not rows.size:
            return np.zeros(0)
        picked = self._each, self._all if chosen is None else chosen
        slopes = (family.gradient(points) if slopes is None else slopes)[picked]
        lengths = np.maximum(np.sqrt(_total(slopes * slopes, -1)), _TINY)
        slopes /= lengths[..., None]
        inside = np.minimum(self._inside, _AUTHORITY * _norms(slopes, self._authority))
        data.upper[rows] = room = -(values.T[picked] + 2 * data.margin) / lengths - inside
        give = _norms(slopes, data.compliance[self._block]) + _TINY
        data.scales[rows] = 1 / np.hypot(give, _DISTANCE_WEIGHT * np.maximum(room, 0))
        if len(family.curved):
            weights = np.zeros((len(rows), family.count))
            np.add.at(weights, picked, np.maximum(data.multipliers[rows], 0) / lengths)
            weights, hessians = weights.take(family.curved, 1), data.hessians[self._block]
            for tick in set(weights.nonzero()[0].tolist()):
                bends = weights[tick].dot(family.hessians(points[:, tick]))
                hessians[tick] += convex_part(bends.reshape(family.size, -1))
        return slopes


class _Data:
    """One solve's bounds, row scales and Hessian, with what they are computed from."""

    def __init__(self, cost: PlanCost, multipliers: Array, margin: float) -> None:
        self.margin = margin
        self.multipliers, self.compliance = multipliers, cost.weights.compliance
        self.hessians = cost.weights.hessians.copy()
        self.lower = np.full(len(multipliers), -UNBOUNDED)
        self.upper, self.scales = np.zeros(len(multipliers)), np.ones(len(multipliers))


class PlanProgram:
    """Proposes plans. None of them is checked here."""

    def __init__(self, model: Linearised, home: Home, horizon: int, budget: Budget) -> None:
        self._model = model
        self._system = system = model.system
        d, m = system.size, system.inputs
        limits, clauses, certified = system.input_limits, system.requirements, system.certified
        heights = d, m, limits.count, clauses.count
        self._by_tick = np.arange(horizon * sum(heights)).reshape(horizon, -1)
        self._dynamics, self._bounds, limit_rows, clause_rows = np.hsplit(
            self._by_tick, np.cumsum(heights[:-1])
        )
        end_rows = self._by_tick.size + np.arange(certified.count)[None]
        shape = self._by_tick.size + certified.count, horizon * (m + d)

        top, left = self._by_tick[:, 0], np.arange(horizon) * (m + d)
        groups = [
            *dynamics_blocks(system, top, left),
            Blocks(top + d, left, np.eye(m, dtype=bool)),
            Blocks(top + d + m, left, limits.pattern),
            Blocks(clause_rows[:, 0], left + m, clauses.pattern),
            Blocks(end_rows[:, 0], left[-1:] + m, certified.pattern),
        ]
        self._rows = Pattern(shape, groups)
        self._ones = np.ones((horizon, m, m))
        is_input = np.arange(m + d) < m
        triangles = np.triu(np.equal.outer(is_input, is_input))
        self._hessian = Pattern((shape[1], shape[1]), [Blocks(left, left, triangles)])

        growth = np.minimum(np.arange(horizon), _GROWING_TICKS)
        self._input_inside, inside = _INPUT_GROWTH * growth, _INSIDE + _INSIDE_GROWTH * growth
        authority = compliance(home, np.tile(np.diag(is_input + _TINY**2), (horizon, 1, 1)))
        every, last, z, y = slice(None), slice(-1, None), slice(m), slice(m, None)
        self._limits = _Cuts(limits, limit_rows, every, z, _TINY + self._input_inside, authority)
        self._clauses = _Cuts(clauses.options, clause_rows, every, y, inside, authority)
        self._ending = _Cuts(certified, end_rows, last, y, np.array([_INSIDE_AT_END]), authority)

        self._multipliers = np.zeros(shape[0])
        bounds = np.zeros(shape[0]), np.zeros(shape[0])
        self._qp = QuadraticProgram(
            self._hessian.matrix(), self._rows.matrix(), bounds, budget, _ITERATIONS, **_SETTINGS
        )
        self._answer: Array | None = None

    def forget(self) -> None:
        self._multipliers, self._answer = np.zeros_like(self._multipliers), None
        self._qp.forget()

    def shift(self) -> None:
        """Move the warm start one tick on, unless the robot rests and so the QP stays the same."""
        if self._answer is not None and len(self._answer) > 1:
            states = self._answer[:, self._system.inputs :]
            moves = np.abs(states[1:] - states[:-1])
            if moves[0].max() < _AT_REST * moves.max():
                return
        self._multipliers[self._by_tick[:-1]] = self._multipliers[self._by_tick[1:]]
        self._answer = None

    @property
    def is_held_back(self) -> bool:
        """Whether any inequality bore on the last answer."""
        rows = self._bounds, self._limits.rows, self._clauses.rows, self._ending.rows
        return any(map(self._binds, rows))

    @property
    def is_confined(self) -> bool:
        """Whether a constraint on the states bore on it, by more than the shadow's slight pull."""
        return self.is_at_a_limit or self._binds(self._ending.rows, _TINY)

    @property
    def is_at_a_limit(self) -> bool:
        """Whether one of the problem's own requirements did."""
        return self._binds(self._clauses.rows)

    def _binds(self, rows: Indices, least: float = _TINY**3) -> bool:
        return bool(np.abs(self._multipliers[rows]).max(initial=0) > least)

    def solve(self, guess: Plan, found: Assessment, cost: PlanCost) -> tuple[Plan, bool] | None:
        """Return the QP's plan and whether it has converged, given what was found of the guess."""
        m, variables = self._system.inputs, variables_of(guess)
        data = _Data(cost, self._multipliers, self._system.plan_margin)
        room = np.maximum(found.input_room - self._input_inside, 0)
        data.lower[self._dynamics] = 0
        data.lower[self._bounds], data.upper[self._bounds] = (
            -(room + guess.inputs).T,
            (room - guess.inputs).T,
        )
        stiffness = 1 / (np.sqrt(np.einsum("kii->ki", data.compliance)) + _TINY**2)
        data.scales[self._bounds], data.scales[self._dynamics] = stiffness[:, :m], stiffness[:, m:]
        chosen = self._system.requirements.choose(found.options).T
        slopes = None
        if found.tube:  # by its end the tube is wide enough to bend the bound on the barriers
            points = guess.states[:, -1:] + nudges(self._system.size)
            values = self._system.certified.upper(points, found.tube.states[-1])
            slopes = ((values[:, 1:] - values[:, :1]) / NUDGE)[None]
        entries = self._rows.entries(
            *dynamics_entries(self._model, guess),
            self._ones,
            self._limits.linearise(data, lift(guess.inputs), found.limits),
            self._clauses.linearise(data, guess.states[:, 1:], found.options, chosen),
            self._ending.linearise(
                data, guess.states[:, -1:], found.ending[:, None], slopes=slopes
            ),
        )
        start = (variables if self._answer is None else self._answer) - variables
        solution = self._qp.solve(
            (start.ravel(), self._multipliers / data.scales),
            Px=self._hessian.entries(data.hessians),
            q=cost.slope(variables),
            Ax=entries * data.scales.take(self._rows.rows),
            l=np.where(data.lower > -UNBOUNDED, data.lower * data.scales, -UNBOUNDED),
            u=data.upper * data.scales,
        )
        if solution is None:
            self._multipliers, self._answer = np.zeros_like(self._multipliers), None
            return None
        self._multipliers = solution.multipliers * data.scales
        self._answer = variables + solution.x.reshape(variables.shape)
        return with_variables(guess, self._answer), solution.converged


def _norms(rows: Array, matrices: Array) -> Array:
    """Return √(aᵀ M a) for each row a of each tick, with that tick's matrix M."""
    return np.asarray(np.sqrt(np.abs(_total((rows @ matrices) * rows, -1))))
