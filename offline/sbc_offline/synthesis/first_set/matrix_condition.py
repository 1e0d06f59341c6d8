"""The paper's matrix-SOS condition for an invariant ellipsoid, on a region around an equilibrium.

With ξ = z − z*, write ξ⁺ = A(ξ) ξ + G(ξ) (v − v*) + E ω for errors ω in [−1, 1]. The ellipsoid
ξᵀ Q⁻¹ ξ ≤ 1 is invariant under v − v* = K̄(ξ) Q⁻¹ ξ if λ + Σ μ < 1 and, for g = A Q + G K̄,

    ⎡ λ Q     0     gᵀ ⎤
    ⎢  0   diag μ   Eᵀ ⎥ ⪰ 0   on a box |ξᵢ| ≤ r that holds the ellipsoid.
    ⎣  g      E     Q  ⎦
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from sbc_offline.sos.monomials import Terms, factors, multiply, to_terms, up_to_degree, variable
from sbc_offline.sos.program import ONE, Indices, LinearPolynomial, Program
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.first_set.equilibrium import UnitPlant
from sbc_offline.synthesis.sampling import unit_points
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, unpack

_FILL = 0.996  # the share of each squared limit that is used; the rest becomes the proof's margin
_START_LEVEL = 0.98  # the level of ξᵀ Q⁻¹ ξ below which the starts should lie
_REFINEMENTS = 3
_THINNEST = 1e9  # an ellipsoid whose squared axes differ by more is a solver's way to say no
_COVER_WEIGHT = 30.0  # what a unit of that level costs against log det Q
_OFFSET_WEIGHT = 0.1  # a pair's width in x − x̂ counts this much beside the robot's room


@dataclass(frozen=True)
class LocalModel:
    """A(ξ) and G(ξ) side by side in ``matrix``, and how far each input may move from v*."""

    matrix: Sequence[Sequence[Terms]]
    input_room: Array
    robot_states: int

    @classmethod
    def around(cls, plant: UnitPlant, equilibrium: Array) -> LocalModel:
        size, total = plant.task.size, len(equilibrium)
        shifted = [
            t + float(c) for t, c in zip(Polynomial.variables(total), equilibrium, strict=True)
        ]
        matrix: list[list[Terms]] = [[{} for _ in range(total)] for _ in range(size)]
        for row, f in zip(matrix, plant.dynamics, strict=True):
            for key, value in to_terms(f.compose(shifted)).items():
                powers = unpack(key, total)
                # Taking out the rarest factor leaves A with the fewest variables.
                present = [(i < size, power, i) for i, power in enumerate(powers) if power]
                if present:
                    column = min(present)[2]
                    row[column][key - variable(column)] = value
        room = 1 - np.abs(equilibrium[size:])
        corners = unit_points(len(room), 256)
        while not plant.inputs_allowed(equilibrium[size:] + 0.999 * room * corners).all():
            room = 0.95 * room
        return cls(matrix, room, len(plant.task.problem.states))

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def curved_in(self) -> list[int]:
        """The variables that A and G depend on."""
        keys = {key for row in self.matrix for entry in row for key in entry}
        return sorted({index for key in keys for index in factors(key, self.size)})

    @property
    def at_centre(self) -> Array:
        return np.array([[entry.get(0, 0.0) for entry in row] for row in self.matrix])

    @property
    def speed(self) -> float:
        """About how much of the unit box one tick can cross, at most 1."""
        linear = self.at_centre
        return float(np.clip(np.linalg.norm(linear - np.eye(*linear.shape), 2), 1e-6, 1))

    def linearised(self) -> LocalModel:
        matrix = [[{0: entry[0]} if 0 in entry else {} for entry in row] for row in self.matrix]
        return LocalModel(matrix, self.input_room, self.robot_states)

    def seen_from(self, frame: Array) -> LocalModel:
        """Return the matrices for y, where ξ = frame · y. They remain polynomials in ξ."""
        right = block_diag(frame, np.eye(len(self.input_room)))
        matrix: list[list[Terms]] = [[{} for _ in row] for row in self.matrix]
        for key in sorted({key for row in self.matrix for entry in row for key in entry}):
            part = np.array([[entry.get(key, 0.0) for entry in row] for row in self.matrix])
            part = solve_triangular(frame, part @ right, lower=True)
            for i, j in np.argwhere(part):
                matrix[i][j][key] = float(part[i, j])
        return LocalModel(matrix, self.input_room, self.robot_states)

    def half_degree(self, gain_degree: int) -> int:
        degrees = (
            len(factors(key, self.size)) + (gain_degree if column >= self.size else 0)
            for row in self.matrix
            for column, entry in enumerate(row)
            for key in entry
        )
        return (max(degrees, default=0) + 1) // 2

    def gram_order(self, gain_degree: int) -> int:
        return 2 * self.size * len(up_to_degree(self.curved_in, self.half_degree(gain_degree)))


@dataclass(frozen=True)
class Choices:
    """What the condition is not convex in: λ, a bound on λ + Σ μ, r, and the degree of K̄."""

    contraction: float
    total: float
    region: float
    gain_degree: int = 0


@dataclass(frozen=True)
class Ellipsoid:
    """``shape`` is Q. The policy is v − v* = Σ monomial(ξ) · gain · ξ over ``gains``."""

    shape: Array
    gains: dict[int, Array]
    cost: float


def solve_for_ellipsoid(
    model: LocalModel,
    choices: Choices,
    limits: Sequence[Array],
    starts: Sequence[Array],
    errors: Array,
    solver: Solver,
) -> Ellipsoid | None:
    """Maximise log det Q within ``limits``, covering ``starts`` (offsets ξ) as well as can be."""
    frame, found = np.eye(model.size), None
    for _ in range(_REFINEMENTS):
        better = _solve(model, choices, limits, starts, errors, frame, solver)
        if better is None:
            break
        # A thin ellipsoid comes out inaccurate. In its own frame it is a ball, and does not.
        found, frame = better, np.asarray(np.linalg.cholesky(better.shape))
        closed_loop = model.at_centre @ np.vstack([np.eye(model.size), found.gains[0]])
        rate = np.linalg.norm(solve_triangular(frame, closed_loop @ frame, lower=True), 2) ** 2
        if rate < choices.contraction + (1 - choices.total) / 4:
            break
    return found


def _solve(
    model: LocalModel,
    choices: Choices,
    limits: Sequence[Array],
    starts: Sequence[Array],
    errors: Array,
    frame: Array,
    solver: Solver,
) -> Ellipsoid | None:
    """Solve in the coordinates y of ξ = frame · y, for a lower-triangular frame."""
    size, curved, unframe = model.size, model.curved_in, np.linalg.inv(frame)
    program = Program()
    shape = program.gram(size)
    gains = {
        key: program.unknowns(len(model.input_room) * size).reshape(-1, size)
        for key in up_to_degree(curved, choices.gain_degree)
    }
    region = [{0: choices.region**2, 2 * variable(index): -1.0} for index in curved]
    lower = _invariance(program, model.seen_from(frame), choices, shape, gains, unframe @ errors)
    program.require_matrix_sos(lower, size, curved, model.half_degree(choices.gain_degree), region)
    for index, room in enumerate(model.input_room):
        row = [
            _entry([(k, gain[index, j], 1 / room) for k, gain in gains.items()])
            for j in range(size)
        ]
        lower = [*_triangle(shape), [*row, _entry([(0, ONE, _FILL)])]]
        program.require_matrix_sos(lower, size, curved, (choices.gain_degree + 1) // 2, region)
    for limit in [*limits, *(np.eye(size)[[index]] / choices.region for index in curved)]:
        program.require_matrix_sos(_limit(shape, limit @ frame))

    excess = program.non_negative()
    for start in starts:
        row = [_entry([(0, ONE, value)]) for value in unframe @ start]
        level = _entry([(0, ONE, _START_LEVEL), (0, excess, 1.0)])
        program.require_matrix_sos([*_triangle(shape), [*row, level]])
    program.minimise(excess, _COVER_WEIGHT)
    robot = slice(model.robot_states)
    program.log_dets.append((shape[robot, robot], 1.0))
    if size > model.robot_states:
        program.log_dets.append((shape, _OFFSET_WEIGHT))

    values = solver.solve(program)
    if values is None or np.linalg.eigvalsh(values[shape])[0] < 1 / _THINNEST:
        return None
    found = frame @ values[shape] @ frame.T
    if np.linalg.cond(found) > _THINNEST:
        return None
    inverse = np.linalg.solve(values[shape], unframe)
    cost = _COVER_WEIGHT * values[excess] - np.linalg.slogdet(found[robot, robot])[1]
    return Ellipsoid(found, {k: values[gain] @ inverse for k, gain in gains.items()}, float(cost))


def _invariance(
    program: Program,
    model: LocalModel,
    choices: Choices,
    shape: Indices,
    gains: dict[int, Indices],
    errors: Array,
) -> list[list[LinearPolynomial]]:
    size = model.size
    lower = _triangle(shape, choices.contraction)
    shares = [program.non_negative() for _ in errors.T]
    weights = [choices.total - choices.contraction] + [-1.0] * len(shares)
    program.non_negatives.append([ONE, *shares], weights)
    for share in shares:
        lower.append([*(LinearPolynomial() for _ in lower), _entry([(0, share, 1.0)])])
    for row, pushes, tail in zip(model.matrix, errors, _triangle(shape), strict=True):
        moved = [LinearPolynomial() for _ in range(size)]
        for j, k in product(range(size), range(size)):
            moved[j].add(row[k], int(shape[k, j]))
        for j, (k, entry), (key, gain) in product(
            range(size), enumerate(row[size:]), gains.items()
        ):
            moved[j].add(multiply(entry, {key: 1.0}), int(gain[k, j]))
        lower.append([*moved, *(_entry([(0, ONE, push)]) for push in pushes), *tail])
    return lower


def _limit(shape: Indices, limit: Array) -> list[list[LinearPolynomial]]:
    """Return the lower triangle of I − C Q Cᵀ."""

    def entry(i: int, j: int) -> LinearPolynomial:
        pairs = zip(shape.ravel().tolist(), np.outer(limit[i], limit[j]).ravel(), strict=True)
        return _entry([(0, ONE, _FILL * (i == j)), *((0, q, -weight) for q, weight in pairs)])

    return [[entry(i, j) for j in range(i + 1)] for i in range(len(limit))]


def _triangle(matrix: Indices, weight: float = 1.0) -> list[list[LinearPolynomial]]:
    return [[_entry([(0, q, weight)]) for q in row[: i + 1]] for i, row in enumerate(matrix)]


def _entry(entries: Sequence[tuple[int, int, float]]) -> LinearPolynomial:
    return LinearPolynomial([(key, int(u), float(w)) for key, u, w in entries if w])
