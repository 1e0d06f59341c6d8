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
from sbc_offline.audit.intruder.evidence import Evidence, Start, Ticks
from sbc_offline.audit.intruder.motion import OdeMotion
from sbc_offline.audit.intruder.stage_map import ROUNDING, Affine, StageMap
from sbc_ros.model.numeric import Array

# A controller may ride within 1e-6 of its limits, so a witness needs far more accuracy than that.
_TOLERANCE = 1e-11
# Ample room for feedback. A sequence of programs that asked for more would only wander.
_ENOUGH_MARGIN = 0.05

# Walls count from this many of the robot's radii away, and its margin from them is in that unit.
_WALL_REACH = 4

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
        self._add_walls()
        for face, ticks in case.ticks_by_face().items():
            self._add_limits(face.scaled, np.array(ticks) - window.first)

    @classmethod
    def relaxation(cls, evidence: Evidence, window: Window, case: Case) -> Program:
        return cls(evidence, window, case, *evidence.boxes(window.ticks, case.start))

    def solve(self, damping: float = 0.0) -> Solution | None:
        """Maximise t − ``damping`` · mean ‖Δ‖² / 2. The answer is a hint, to be checked."""
        width = self._reference.size + 1
        matrix, values = self._assemble()
        if not (np.isfinite(values).all() and np.isfinite(matrix.data).all()):
            return None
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
        radii = np.where(np.isinf(self._radii), 0.0, self._radii).ravel()  # no row uses those
        largest = values @ weights + np.abs(slopes.T @ weights) @ radii
        sizes = 1 + np.abs(values) + abs(slopes) @ (1 + np.abs(self._reference.ravel()))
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
        if np.isposinf(values).any():  # a row with no bound asks nothing
            idle = np.isposinf(values[:, :1] if kind == _BALL else values) | np.zeros(rows, bool)
            values = np.where(idle, np.isposinf(values), values)
            slopes = np.where(idle[..., None], 0.0, slopes)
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

    def _linearise(self, function: StageMap | OdeMotion, at: Ticks) -> Affine:
        points = self._reference[at]
        if self._radii is not None:
            return function.affine(points, self._radii[at])
        with np.errstate(all="ignore"):  # a root has no slope at zero
            values, slopes = function(points), function.jacobian(points)
        return Affine(values, np.where(np.isfinite(slopes), slopes, 0.0), np.zeros_like(values))

    def _add_limits(self, limits: StageMap, at: Ticks) -> None:
        if len(at) and len(limits):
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
        if self._radii is not None:  # a tick's box holds an angle only give or take whole turns
            lost[:, evidence.angles] = np.inf
            lost[np.isinf(self._radii[1:, : evidence.n])] = np.inf
        values -= self._reference[1:, : evidence.n]
        following = np.broadcast_to(-np.eye(evidence.n), (len(at), evidence.n, evidence.n))
        slopes = np.concatenate([slopes, following], axis=2)
        self._add_equations(at, values, slopes, lost)

    def _add_equations(self, at: Ticks, values: Array, slopes: Array, lost: Array) -> None:
        loose = (lost > 0).any(axis=0)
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
            self._add_bounds(0, 0, *self._start_bounds(start))
            self._add_limits(start.limits, zero)
            self._add_equations(zero, *self._linearise(start.equations, zero))
            free[0] = bool(evidence.allowed.where) or evidence.state_limits.curved.any()
        self._add_limits(evidence.state_limits, np.flatnonzero(free))
        if self._radii is not None and evidence.angles:
            every, radii = np.arange(len(free)), self._radii[:, evidence.angles]
            slopes = np.tile(np.eye(evidence.size)[evidence.angles], (len(free), 1, 1))
            for sign in (1, -1):
                self._add(_POSITIVE, every, radii, sign * slopes, False)

    def _start_bounds(self, start: Start) -> tuple[Array, Array]:
        low, high = self._evidence.start_bounds(start, self._reference[0])
        if self._radii is None:
            return low, high
        endless = np.isinf(self._radii[0, : len(low)])
        return np.where(endless, -np.inf, low), np.where(endless, np.inf, high)

    def _add_walls(self) -> None:
        """Keep a search clear of the map's nearest walls. A relaxation leaves the map out."""
        evidence, window, floor = self._evidence, self._window, self._evidence.map
        at = np.arange(window.entry is not None, len(self._reference) - (window.exit is not None))
        if floor is None or self._radii is not None or not len(at):
            return
        reach, position = (
            _WALL_REACH * (floor.radius + floor.floor.resolution),
            list(floor.position),
        )
        walls = floor.walls(floor.locate(evidence.from_unit(self._reference[at])), reach=reach)
        slopes = np.zeros((*walls.clearance.shape, evidence.size))
        slopes[..., position] = walls.normal * evidence.box.radius[position] / reach
        self._add(_POSITIVE, at, np.where(slopes.any(axis=2), walls.clearance / reach, 1), slopes)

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
