"""Building a sum-of-squares program as sparse equations between coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sbc_offline.sos.monomials import Terms, up_to_degree, variable
from sbc_ros.model.numeric import Array

Indices = NDArray[np.int_]

# Unknown 0 is fixed to one, so that a constant is a term like any other.
ONE = 0


@dataclass
class LinearPolynomial:
    """A polynomial with coefficients linear in the unknowns, as (monomial, unknown, weight)."""

    entries: list[tuple[int, int, float]] = field(default_factory=list)

    def add(self, terms: Terms, unknown: int = ONE, weight: float = 1.0) -> LinearPolynomial:
        """Add weight · unknown · terms, and return this polynomial."""
        self.entries += [(key, unknown, weight * value) for key, value in terms.items()]
        return self

    def subtract(self, square: SumOfSquares, factor: Terms) -> None:
        for key, unknown, weight in square.entries():
            self.entries += [(key + k, unknown, -weight * value) for k, value in factor.items()]


@dataclass(frozen=True)
class SumOfSquares:
    """The unknown polynomial zᵀ G z with G ⪰ 0. ``gram`` holds the unknowns that make up G."""

    basis: Sequence[int]
    gram: Indices

    def entries(self) -> list[tuple[int, int, float]]:
        gram = self.gram.tolist()
        return [
            (left + right, gram[i][j], 1.0 if i == j else 2.0)
            for i, left in enumerate(self.basis)
            for j, right in enumerate(self.basis[: i + 1])
        ]


@dataclass
class Rows:
    """A sparse matrix with one column an unknown, built row by row."""

    count: int = 0
    entries: list[tuple[int, int, float]] = field(default_factory=list)

    def append(self, unknowns: Iterable[int], weights: Iterable[float]) -> None:
        self.entries += [(self.count, *pair) for pair in zip(unknowns, weights, strict=True)]
        self.count += 1

    def append_coefficients(self, entries: Iterable[tuple[int, int, float]]) -> None:
        """Append one row for each monomial of a `LinearPolynomial`'s entries."""
        rows: dict[int, int] = {}
        self.entries += [
            (rows.setdefault(key, self.count + len(rows)), unknown, weight)
            for key, unknown, weight in entries
        ]
        self.count += len(rows)

    def matrix(self, columns: int) -> sparse.csr_array:
        table = np.array(self.entries, dtype=float).reshape(-1, 3)
        places = (table[:, 0].astype(int), table[:, 1].astype(int))
        return sparse.csr_array((table[:, 2], places), shape=(self.count, columns))


@dataclass
class Program:
    """Minimise a linear cost less weighted log-determinants, over unknowns known by their index.

    Of a ``rough`` program, a solution that is feasible and near the optimum is enough.
    """

    size: int = 1
    zeros: Rows = field(default_factory=Rows)
    non_negatives: Rows = field(default_factory=Rows)
    semidefinite: list[Indices] = field(default_factory=list)
    balls: list[tuple[Rows, float]] = field(default_factory=list)
    cost: Rows = field(default_factory=Rows)
    log_dets: list[tuple[Indices, float]] = field(default_factory=list)
    rough: bool = False

    def unknowns(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def non_negative(self) -> int:
        unknown = int(self.unknowns(1)[0])
        self.non_negatives.append([unknown], [1.0])
        return unknown

    def gram(self, order: int) -> Indices:
        """Return the unknowns of a new positive semidefinite matrix."""
        if order == 1:
            return np.array([[self.non_negative()]])
        matrix = np.zeros((order, order), dtype=int)
        rows, columns = np.tril_indices(order)
        matrix[rows, columns] = matrix[columns, rows] = self.unknowns(len(rows))
        self.semidefinite.append(matrix)
        return matrix

    def sum_of_squares(self, basis: Sequence[int]) -> SumOfSquares:
        return SumOfSquares(basis, self.gram(len(basis)))

    def minimise(self, unknowns: ArrayLike, weights: ArrayLike) -> None:
        """Add Σ weight · unknown to the cost."""
        indices, values = np.broadcast_arrays(np.ravel(unknowns), np.ravel(weights))
        self.cost.append(indices.tolist(), values.tolist())

    def require_ball(self, matrix: Array, unknowns: Indices, radius: float) -> None:
        """Require ‖matrix · unknowns‖ ≤ radius."""
        rows = Rows()
        for row in matrix:
            rows.append(unknowns[row != 0].tolist(), row[row != 0].tolist())
        self.balls.append((rows, radius))

    def require_small(self, polynomial: LinearPolynomial, radius: float) -> None:
        """Require that a polynomial's coefficients have a Euclidean norm of at most ``radius``."""
        rows = Rows()
        rows.append_coefficients(polynomial.entries)
        self.balls.append((rows, radius))

    def require_sos(
        self,
        polynomial: LinearPolynomial,
        basis: Sequence[int],
        multipliers: Sequence[tuple[Sequence[int], Terms]] = (),
        bound: Callable[[int], float] | None = None,
    ) -> list[SumOfSquares]:
        """Require polynomial = σ₀ + Σ σᵢ gᵢ for the (basis of σᵢ, gᵢ) given. Return the σ.

        A ``bound`` on each monomial allows terms that σ₀ cannot form, at a cost to the constant.
        """
        rest = LinearPolynomial(list(polynomial.entries))
        squares = []
        for own_basis, factor in [(basis, {0: 1.0}), *multipliers]:
            squares.append(self.sum_of_squares(own_basis))
            rest.subtract(squares[-1], factor)
        if bound:
            formed = {key for key, _, _ in squares[0].entries()}
            for key in sorted({key for key, _, _ in rest.entries} - formed):
                rest.add({0: -bound(key), key: 1.0}, self.non_negative())
                rest.add({0: -bound(key), key: -1.0}, self.non_negative())
        self.zeros.append_coefficients(rest.entries)
        return squares

    def require_matrix_sos(
        self,
        lower: Sequence[Sequence[LinearPolynomial]],
        size: int = 0,
        variables: Sequence[int] = (),
        half_degree: int = 0,
        region: Sequence[Terms] = (),
    ) -> None:
        """Require M(t) ⪰ 0 where all of ``region`` (of degree 2) are ≥ 0, as: yᵀ M y is SOS.

        ``lower`` is M's lower triangle. Of the ``size`` variables t, it depends on ``variables``.
        """
        ys = [variable(size + index) for index in range(len(lower))]
        form = LinearPolynomial()
        for i, row in enumerate(lower):
            for j, entry in enumerate(row):
                twice = 1.0 if i == j else 2.0
                form.entries += [(k + ys[i] + ys[j], u, twice * w) for k, u, w in entry.entries]

        def basis(degree: int) -> list[int]:
            return [y + key for key in up_to_degree(variables, degree) for y in ys]

        multipliers = [(basis(half_degree - 1), g) for g in region] if half_degree else []
        self.require_sos(form, basis(half_degree), multipliers)
