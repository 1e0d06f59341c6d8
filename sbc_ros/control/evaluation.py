"""Polynomials prepared for a tick: values, derivatives and sound bounds in a few numpy calls.

Points here are *lifted*: a leading 1 comes before the variables, so that an affine map is one
matrix product. Several points are the columns of a matrix.

An uncertain point is a zonotope {centre + generators · ξ : |ξ|∞ ≤ 1}.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.tolerances import NUDGE

Evaluator = Callable[[Array], Array]

_product = np.multiply.reduce


def evaluator(
    size: int, polynomials: Sequence[Polynomial], frame: Array | None = None
) -> Evaluator:
    """Return the function from lifted points to the polynomials' values, one row each.

    With ``frame``, the polynomials are taken at frame · point.
    """
    table = PolynomialMap(size, polynomials)
    factors = _factors([np.repeat(np.arange(size), powers) for powers in table.exponents])
    coefficients = np.ascontiguousarray(table.coefficients.T)
    if len(factors) == 1:
        matrix = np.zeros((len(polynomials), 1 + size))
        matrix[:, factors[0]] = coefficients
        return (matrix if frame is None else matrix @ frame).dot
    combine = coefficients.dot

    def evaluate(points: Array) -> Array:
        values: Array = combine(_product(points.take(factors, 0)))
        return values

    return evaluate if frame is None else lambda points: evaluate(frame.dot(points))


def lift(points: Array) -> Array:
    """Put the leading 1 before one point, or before each column."""
    lifted = np.empty((1 + len(points), *points.shape[1:]))
    lifted[0], lifted[1:] = 1.0, points
    return lifted


@cache
def nudges(size: int) -> Array:
    """Return columns to add to a lifted point: nothing, then NUDGE to each variable in turn."""
    return np.diag([0.0] + [NUDGE] * size)


def cut(values: Array) -> Array:
    """Cut to [−1, 1]. On a few numbers this takes a third of the time of `numpy.clip`."""
    inside: Array = np.minimum(np.maximum(values, -1.0), 1.0)
    return inside


def convex_part(matrix: Array) -> Array:
    """Return a symmetric matrix with its negative eigenvalues set to zero."""
    sizes, axes, _ = lapack.dsyev(matrix)  # on a small matrix, a few times faster than numpy
    if sizes[0] >= 0:
        return matrix
    return np.asarray((axes * np.maximum(sizes, 0)).dot(axes.T))


def normalised(polynomial: Polynomial) -> Polynomial:
    """Divide by the largest coefficient other than the constant term."""
    largest = max((abs(value) for key, value in polynomial.numerators.items() if key), default=0)
    return Polynomial(polynomial.size, polynomial.numerators, largest) if largest else polynomial


class Family:
    """Polynomials in ``size`` variables with their derivatives and their Taylor bounds.

    ``pattern`` says which variables each one has. ``curved`` lists those that are not affine.
    """

    def __init__(self, size: int, polynomials: Sequence[Polynomial]) -> None:
        self.size = size
        self.count = len(polynomials)
        self.values = evaluator(size, polynomials)
        slopes = [[p.derivative(i) for i in range(size)] for p in polynomials]
        self._slopes = evaluator(size, [slope for row in slopes for slope in row])
        involved = [[bool(slope.numerators) for slope in row] for row in slopes]
        self.pattern = np.array(involved, dtype=bool).reshape(self.count, size)
        self.curved = np.flatnonzero([p.degree() > 1 for p in polynomials])
        self._gradient_shape = self.count, size
        self._hessians_shape = len(self.curved), size * size
        self._bends = evaluator(
            size, [s.derivative(i) for row in self.curved for s in slopes[row] for i in range(size)]
        )
        terms = [
            (row, variables, term)
            for row in self.curved.tolist()
            for variables, term in _taylor_terms(polynomials[row])
            if len(variables) > 1
        ]
        self._terms = evaluator(size, [term for _, _, term in terms])
        self._term_factors = _factors([variables for _, variables, _ in terms])
        self._term_rows = np.equal.outer(range(self.count), [row for row, _, _ in terms]) * 1.0

    def gradient(self, points: Array) -> Array:
        """Return the derivatives, of shape ([columns,] count, size)."""
        return self._slopes(points).T.reshape(points.shape[1:] + self._gradient_shape)

    def hessians(self, points: Array) -> Array:
        """Return those of the ``curved`` rows, flattened: shape ([columns,] curved, size²)."""
        return self._bends(points).T.reshape(points.shape[1:] + self._hessians_shape)

    def upper(self, points: Array, generators: Array | None) -> Array:
        """Bound the values from above over a zonotope, or return them if there is none."""
        values = self.values(points)
        return values if generators is None else values + self.variation(points, generators)

    def upper_gradient(self, point: Array, generators: Array) -> Array:
        """Return the slopes of `upper` at one point, by differences."""
        values = self.upper(point[:, None] + nudges(self.size), generators)
        return np.asarray((values[:, 1:] - values[:, :1]) / NUDGE)

    def variation(self, points: Array, generators: Array) -> Array:
        """Bound how far each value can be from that at the centre, over a zonotope.

        ``generators`` has the shape (size, g), or (columns, size, g) to give each column its own.
        """
        linear: Array = np.abs(self.gradient(points) @ generators).sum(axis=-1).T
        return linear + self.remainder(points, generators) if len(self.curved) else linear

    def remainder(self, points: Array, generators: Array) -> Array:
        """Bound the Taylor terms of order two and up, each over the zonotope's bounding box.

        A polynomial has finitely many, so nothing is neglected.
        """
        radii = lift(np.abs(generators).sum(axis=-1).T)
        sizes = np.abs(self._terms(points)).T * _product(radii.take(self._term_factors, 0)).T
        return np.asarray(self._term_rows.dot(sizes.T))


def _factors(monomials: Sequence[Sequence[int] | NDArray[np.int_]]) -> NDArray[np.intp]:
    """Index a lifted point so that each column's product is one monomial, given by variables."""
    table = np.zeros((max([1, *map(len, monomials)]), len(monomials)), dtype=np.intp)
    for column, variables in enumerate(monomials):
        table[: len(variables), column] = np.add(variables, 1)
    return table


def _taylor_terms(polynomial: Polynomial) -> list[tuple[tuple[int, ...], Polynomial]]:
    """Return each ∂^α p / α! that is not zero, with α as a sorted tuple of variables."""
    terms: list[tuple[tuple[int, ...], Polynomial]] = [((), polynomial)]
    for variables, term in terms:  # grows while it is read
        for index in range(variables[-1] if variables else 0, polynomial.size):
            slope = term.derivative(index)
            if slope.numerators:
                terms.append(((*variables, index), slope / (variables.count(index) + 1)))
    return terms
