"""The cone program for one case over a stretch of ticks, and the check of its dual.

The variables are each stage's step Δ from a reference, and a margin t that the inequalities must
all keep. The program maximises t, so it has a solution even where no run exists: one with t < 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from sbc_offline.audit.intruder.cases import Case
from sbc_offline.audit.intruder.evidence import ROUNDING, Evidence, StageMap, Ticks
from sbc_ros.model.numeric import Array

# A controller may ride within 1e-6 of its limits, so a witness needs far more accuracy than that.
_TOLERANCE = 1e-11
# Ample room for feedback. A sequence of programs that asked for more would only wander.
_ENOUGH_MARGIN = 0.05

_ZERO, _POSITIVE, _BALL = range(3)


@dataclass(frozen=True, eq=False)
class Window:
    """The ticks ``first`` to ``last``. A state that is given fixes that end of the run."""

    first: int
    last: int
    entry: Array | None = None
    exit: Array | None = None

    @property
    def ticks(self) -> Ticks:
        return np.arange(self.first, self.last + 1)


@dataclass(frozen=True, eq=False)
class Solution:
    stages: Array
    margin: float
    dual: Array


class Program:
    """Rows "value + slope · Δ − t lies in a cone", linearised about ``reference``.

    With ``radii`` it is a relaxation: each row is loosened by all that linearising can have lost
    within those radii of the reference, so every true run of the case satisfies it with t = 0.
    """

    def __init__(
        self,
        evidence: Evidence,
        window: Window,
        case: Case,
        reference: Array,
        radii: Array | None = None,
    ) -> None:
        self._evidence, self._window = evidence, window
        self._reference, self._radii = reference, radii
        self._cones: list[tuple[int, int, int]] = []  # kind, how many, rows of each
        self._entries: list[tuple[Ticks, Ticks, Array]] = []
        self._values: list[Array] = []
        self._height = 0
        self._add_dynamics()
        self._add_states(case)
        self._add_controls()
        for face, ticks in case.ticks_by_face().items():
            self._add_limits(face.scaled, np.array(ticks) - window.first)

    @classmethod
    def relaxation(cls, evidence: Evidence, window: Window, case: Case) -> Program:
        low, high = evidence.low[window.ticks], evidence.high[window.ticks]
        if case.start is not None:
            start_low, start_high = evidence.unit_bounds(evidence.starts[case.start].box)
            for side in (low, high):
                side[0, : evidence.n] = np.clip(side[0, : evidence.n], start_low, start_high)
        return cls(evidence, window, case, (low + high) / 2, (high - low) / 2 + ROUNDING)

    def solve(self, damping: float = 0.0) -> Solution | None:
        """Maximise t − ``damping`` · mean ‖Δ‖² / 2. The answer is a hint, to be checked."""
        width = self._reference.size + 1
        matrix, values = self._assemble()
        cap = sparse.csc_matrix(([1.0], ([0], [width - 1])), shape=(1, width))
        cones = []
        for kind, count, rows in self._cones:
            if kind == _BALL:
                cones += [clarabel.SecondOrderConeT(rows)] * count
            else:
                cone = clarabel.ZeroConeT if kind == _ZERO else clarabel.NonnegativeConeT
                cones.append(cone(count * rows))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
        weights = np.append(np.full(width - 1, damping / len(self._reference)), 0.0)
        found = clarabel.DefaultSolver(
            sparse.diags(weights, format="csc"),
            np.append(np.zeros(width - 1), -1.0),
            sparse.vstack([matrix, cap], format="csc"),
            np.append(values, _ENOUGH_MARGIN if damping else 1.0),
            [*cones, clarabel.NonnegativeConeT(1)],
            settings,
        ).solve()
        primal, dual = np.array(found.x), np.array(found.z)[:-1]
        if not (np.isfinite(primal).all() and np.isfinite(dual).all()):
            return None
        stages = self._reference + primal[:-1].reshape(self._reference.shape)
        return Solution(stages, float(primal[-1]), dual)

    def is_refuted_by(self, dual: Array) -> bool:
        """Check, apart from the solver, that multipliers leave no run in this relaxation.

        For λ in the dual cone, a run has λᵀ(b − AΔ) ≥ 0. So there is none if the largest value of
        that sum over the boxes |Δ| ≤ radii is below zero by more than rounding.
        """
        if self._radii is None:
            return False
        matrix, values = self._assemble()
        slopes = matrix[:, :-1]
        weights = self._into_dual_cone(dual)
        largest = values @ weights + np.abs(slopes.T @ weights) @ self._radii.ravel()
        sizes = 1 + np.abs(values) + abs(slopes) @ np.ones(slopes.shape[1])
        return bool(largest + ROUNDING * (np.abs(weights) @ sizes) < 0)

    def _into_dual_cone(self, dual: Array) -> Array:
        weights, top = dual.copy(), 0
        for kind, count, rows in self._cones:
            block = weights[top : top + count * rows].reshape(count, rows)
            top += count * rows
            if kind == _POSITIVE:
                np.maximum(block, 0, out=block)
            elif kind == _BALL:
                block[:, 0] = np.linalg.norm(block[:, 1:], axis=1) * (1 + ROUNDING)
        return weights

    def _assemble(self) -> tuple[sparse.csc_matrix, Array]:
        rows, columns, data = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        shape = (self._height, self._reference.size + 1)
        return sparse.csc_matrix((data, (rows, columns)), shape=shape), np.concatenate(self._values)

    def _add(self, kind: int, at: Ticks, values: Array, slopes: Array, margin: bool = True) -> None:
        """Add rows for the stages ``at``. Slopes wider than a stage reach into the next one."""
        count, rows = values.shape
        if not values.size:
            return
        stage, row, column = np.nonzero(slopes)
        columns = at[stage] * self._evidence.size + column
        self._entries.append((self._height + stage * rows + row, columns, -slopes[slopes != 0]))
        if margin:
            kept = self._height + np.arange(0, values.size, rows if kind == _BALL else 1)
            self._entries.append(
                (kept, np.full_like(kept, self._reference.size), np.ones(len(kept)))
            )
        self._cones.append((kind, count, rows))
        self._values.append(values.ravel())
        self._height += values.size

    def _linearise(self, function: StageMap, at: Ticks) -> tuple[Array, Array, Array]:
        points = self._reference[at]
        values = function(points)
        lost = np.zeros_like(values)
        if self._radii is not None:
            lost = function.remainder(points, self._radii[at])
        return values, function.jacobian(points), lost

    def _add_limits(self, limits: StageMap, at: Ticks) -> None:
        if len(at) and limits.polynomials:
            values, slopes, lost = self._linearise(limits, at)
            self._add(_POSITIVE, at, values + lost, slopes)

    def _add_bounds(self, at: int, offset: int, low: Array, high: Array) -> None:
        """Bound some variables of one stage with no margin: a roll-out sets them exactly."""
        columns = np.arange(offset, offset + len(low))
        here, slopes = self._reference[at, columns], np.eye(self._evidence.size)[columns]
        fixed, stage = low == high, np.array([at])
        self._add(_ZERO, stage, (here - low)[None, fixed], slopes[None, fixed], False)
        for sign, side in ((1, low), (-1, high)):
            values = sign * (here - side)
            self._add(_POSITIVE, stage, values[None, ~fixed], sign * slopes[None, ~fixed], False)

    def _add_dynamics(self) -> None:
        evidence, at = self._evidence, np.arange(len(self._reference) - 1)
        if not len(at):
            return
        values, slopes, lost = self._linearise(evidence.dynamics, at)
        values -= self._reference[1:, : evidence.n]
        following = np.broadcast_to(-np.eye(evidence.n), (len(at), evidence.n, evidence.n))
        slopes = np.concatenate([slopes, following], axis=2)
        self._add_equations(evidence.dynamics, at, values, slopes, lost)

    def _add_equations(
        self, function: StageMap, at: Ticks, values: Array, slopes: Array, lost: Array
    ) -> None:
        loose = function.curved & (self._radii is not None)
        self._add(_ZERO, at, values[:, ~loose], slopes[:, ~loose], False)
        for sign in (1, -1):
            bounds = sign * values + lost
            self._add(_POSITIVE, at, bounds[:, loose], sign * slopes[:, loose], False)

    def _add_states(self, case: Case) -> None:
        evidence, window = self._evidence, self._window
        free = np.ones(len(self._reference), dtype=bool)
        for at, state in ((0, window.entry), (len(free) - 1, window.exit)):
            if state is not None:
                self._add_bounds(at, 0, evidence.to_unit(state), evidence.to_unit(state))
                free[at] = False
        self._add_outputs(np.flatnonzero(free & evidence.seen[window.ticks]))
        if case.start is not None:
            start, zero = evidence.starts[case.start], np.array([0])
            self._add_bounds(0, 0, *evidence.unit_bounds(start.box))
            self._add_limits(start.limits, zero)
            self._add_equations(start.equations, zero, *self._linearise(start.equations, zero))
            free[0] = bool(evidence.allowed.where)  # the start's box is within the allowed box
        self._add_limits(evidence.state_limits, np.flatnonzero(free))

    def _add_outputs(self, at: Ticks) -> None:
        if not len(at):
            return
        evidence, ticks = self._evidence, at + self._window.first
        values, slopes, lost = self._linearise(evidence.output, at)
        values -= evidence.targets[ticks]
        radius = (evidence.reach[ticks] + np.linalg.norm(lost, axis=1))[:, None]
        if values.shape[1] == 1:
            both = np.concatenate([slopes, -slopes], axis=1)
            self._add(_POSITIVE, at, radius + np.hstack([values, -values]), both)
        else:
            padded = np.pad(slopes, ((0, 0), (1, 0), (0, 0)))
            self._add(_BALL, at, np.hstack([radius, values]), padded)

    def _add_controls(self) -> None:
        evidence, problem = self._evidence, self._evidence.problem
        idle = self._window.ticks < problem.input_delay
        self._add_limits(evidence.control_limits, np.flatnonzero(~idle))
        for at in np.flatnonzero(idle).tolist():
            stage = evidence.box.centre.copy()
            inputs = slice(evidence.n, evidence.n + len(problem.inputs))
            stage[inputs] = problem.idle_input
            command, free = evidence.to_unit(stage)[inputs], np.ones(len(problem.disturbances))
            self._add_bounds(at, evidence.n, np.append(command, -free), np.append(command, free))
