"""Finding a witness for one condition whose polynomials are all fixed."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sbc_offline.sos.axes import Axes
from sbc_offline.sos.monomials import Terms, factors, multiply, to_terms
from sbc_offline.sos.program import ONE, LinearPolynomial, Program, SumOfSquares
from sbc_offline.sos.recipe import Recipe, choose_recipe
from sbc_offline.sos.solver import Solver
from sbc_ros.certificate.certificate import Square, Witness
from sbc_ros.certificate.checker import is_enough, margin
from sbc_ros.certificate.condition import Condition, Expander, Kind
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial

# A factor is stored with the fewest of these binary digits that keeps most of the margin.
_DIGITS = (20, 28, 40, 50)
_COARSEST = 500  # a margin of fewer units in the last digit is not worth a try
# A proof at a higher degree is tried only while its Gram matrix has at most this many rows.
_LARGEST_RETRY = 40


@dataclass(frozen=True)
class Multiplier:
    """The sum of squares ‖root · z‖² in floats, for the monomials z of ``basis``."""

    basis: Sequence[int]
    root: Array

    @classmethod
    def near(cls, basis: Sequence[int], gram: Array) -> Multiplier:
        """Drop a Gram matrix's negative eigenvalues, and give it a lower-triangular root."""
        eigenvalues, vectors = np.linalg.eigh(gram)
        root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T
        return cls(basis, np.asarray(np.linalg.qr(root[:, ::-1], mode="r"))[::-1, ::-1])

    @cached_property
    def terms(self) -> Terms:
        terms: Terms = {}
        for left, row in zip(self.basis, (self.root.T @ self.root).tolist(), strict=True):
            for right, value in zip(self.basis, row, strict=True):
                terms[left + right] = terms.get(left + right, 0.0) + value
        return terms

    def in_box(self, axes: Axes | None) -> Multiplier:
        """Return this polynomial of the variables of ``axes`` as one of the condition's own."""
        return Multiplier(self.basis, self.root @ axes.matrix(self.basis)) if axes else self

    def rounded(self, given: tuple[int, ...], size: int, scale: float, digits: int) -> Square:
        """Return ``scale`` times this sum of squares, its root cut to so many binary digits."""
        root = self.root * math.sqrt(scale)
        exponent = math.frexp(float(np.abs(root).max()))[1] - digits
        integers = np.rint(np.ldexp(root, -exponent)).astype(np.int64)
        lengths = ((integers != 0) * np.arange(1, len(self.basis) + 1)).max(axis=1).tolist()
        rows = (tuple(row[:n]) for row, n in zip(integers.tolist(), lengths, strict=True) if n)
        return Square(given, tuple(factors(key, size) for key in self.basis), tuple(rows), exponent)


@dataclass(frozen=True)
class Attempt:
    """The result of a search for a witness. ``holds`` is the exact checker's verdict.

    ``margin`` and ``multipliers`` (by hypothesis) are those of the claim divided by its scale.
    The multipliers are in the variables of the recipe.
    """

    holds: bool
    margin: float
    witness: Witness = ()
    multipliers: Mapping[int, Multiplier] = field(default_factory=dict)


@dataclass(frozen=True)
class Placed:
    """A condition's unknowns in a program: σ₀, and by hypothesis each σ with the hypothesis's size.

    ``held`` are the multipliers that the program does not move.
    """

    free: SumOfSquares
    squares: Mapping[int, tuple[SumOfSquares, float]]
    held: Mapping[int, Multiplier]
    axes: Axes | None

    def multipliers(self, values: Array) -> dict[int, Multiplier]:
        return {**self.held} | {
            index: Multiplier.near(square.basis, values[square.gram] / size)
            for index, (square, size) in self.squares.items()
        }


def magnitude(terms: Terms) -> float:
    return max(map(abs, terms.values()), default=0.0) or 1.0


def place(
    program: Program,
    hypotheses: Sequence[Polynomial],
    recipe: Recipe,
    claim: LinearPolynomial,
    held: Mapping[int, Multiplier],
) -> Placed:
    """Require ``claim`` ≥ 0 under the hypotheses, each of them scaled to coefficients ≤ 1.

    ``claim`` and ``held`` are in the recipe's variables, the hypotheses in the condition's.
    """
    rest, multipliers, sizes = LinearPolynomial(list(claim.entries)), [], {}
    for index, basis in recipe.multipliers:
        terms = recipe.posed(hypotheses[index])
        if index in held:
            rest.add(multiply(held[index].terms, terms), weight=-1.0)
        else:
            sizes[index] = magnitude(terms)
            multipliers.append((basis, {key: value / sizes[index] for key, value in terms.items()}))

    def bound(key: int) -> float:
        return sum(map(abs, recipe.axes.monomial(key).values())) if recipe.axes else 1.0

    free, *squares = program.require_sos(rest, recipe.basis, multipliers, bound)
    sized = {index: (square, sizes[index]) for index, square in zip(sizes, squares, strict=True)}
    return Placed(free, sized, held, recipe.axes)


def solve_for_multipliers(
    condition: Condition, expand: Expander, recipe: Recipe, solver: Solver, scale: float = 1.0
) -> Attempt:
    """Find the multipliers with the largest margin for claim / ``scale``, and check them."""
    program = Program(rough=condition.kind is Kind.DOMAIN)  # these have room to spare, as a rule
    room = int(program.unknowns(1)[0])
    program.minimise(room, -1.0)
    program.non_negatives.append([ONE, room], [1.0, -1.0])  # no point may meet the hypotheses
    claim = LinearPolynomial().add(recipe.posed(expand(condition.claim)), weight=1 / scale)
    placed = place(program, condition.hypotheses(expand), recipe, claim.add({0: -1.0}, room), {})
    values = solver.solve(program)
    if values is None:
        return Attempt(False, -math.inf)
    return judge(condition, expand, placed, values, float(values[room]), scale)


def judge(
    condition: Condition, expand: Expander, placed: Placed, values: Array, room: float, scale: float
) -> Attempt:
    """Round a solver's Gram matrices into a witness, and let the exact checker decide."""
    multipliers = placed.multipliers(values)
    if room <= 0:
        return Attempt(False, room, (), multipliers)
    parts: dict[tuple[int, ...], Multiplier] = {(index,): m for index, m in multipliers.items()}
    parts[()] = Multiplier.near(placed.free.basis, values[placed.free.gram])
    parts = {given: multiplier.in_box(placed.axes) for given, multiplier in parts.items()}
    coarsest = _COARSEST * (max(1.0, np.abs(parts[()].root).max()) if placed.axes else 1.0)
    for digits in (d for d in _DIGITS if room > coarsest * 2.0**-d or d == _DIGITS[-1]):
        squares = (m.rounded(given, condition.size, scale, digits) for given, m in parts.items())
        witness = tuple(square for square in squares if square.rows)
        bound = margin(condition, expand, witness)
        proved = float(bound) / scale if bound is not None else -math.inf
        if proved > 0.8 * room:
            break
    return Attempt(is_enough(condition, bound), proved, witness, multipliers)


def without_solver(condition: Condition, expand: Expander) -> Attempt | None:
    """Prove a condition by bounding its terms, or by finding the claim among the hypotheses."""
    claim = expand(condition.claim)
    same = [index for index, g in enumerate(condition.given) if expand(g) == claim]
    for witness in [(), *((Square((index,), ((),), ((1,),), 0),) for index in same)]:
        bound = margin(condition, expand, witness)
        if bound is not None and is_enough(condition, bound):
            return Attempt(True, float(bound), witness)
    return None


def prove(
    condition: Condition,
    expand: Expander,
    solver: Solver,
    retry: bool = True,
    unused: Collection[int] = (),
) -> Attempt:
    """Search for a witness; with ``retry``, by multipliers of rising degree."""
    attempt = without_solver(condition, expand)
    if attempt is not None:
        return attempt
    scale = magnitude(to_terms(expand(condition.claim)))
    attempt = Attempt(False, -math.inf)
    for extra in range(3 if retry else 1):
        recipe = choose_recipe(condition, expand, extra, unused)
        if attempt.holds or (extra and recipe.order > _LARGEST_RETRY):
            break
        attempt = solve_for_multipliers(condition, expand, recipe, solver, scale)
    return attempt
