"""Sound bounds on polynomials over uncertain points, in a few numpy calls.

Points are lifted, and in unit coordinates. An uncertain point is a zonotope
{centre + generators · ξ : |ξ|∞ ≤ 1}.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbc_ros.model.numeric import Array, Evaluator, PolynomialMap, factor_table
from sbc_ros.model.polynomial import Polynomial

_product = np.multiply.reduce


def lifted_map(size: int, polynomials: Sequence[Polynomial]) -> Evaluator:
    """Return the function from lifted points to the polynomials' values, one row each."""
    return PolynomialMap(size, polynomials).lifted


def box_generators(radii: Array) -> Array:
    """Return the generators of a box: one for each side that has a width."""
    return np.diag(radii)[:, radii > 0]


def radii_of(generators: Array) -> Array:
    """Return the half-widths of a zonotope's bounding box."""
    radii: Array = np.add.reduce(np.abs(generators), -1)
    return radii


def times(matrices: Array, others: Array) -> Array:
    """Return ``matrices @ others``, in a way that a `Tape` can record for a single pair."""
    product: Array = (
        matrices.dot(others) if matrices.ndim == 2 == others.ndim else matrices @ others
    )
    return product


def steepness(polynomial: Polynomial) -> Array:
    """Bound the size of each derivative over the unit box."""
    slopes = (polynomial.derivative(index).unit_range() for index in range(polynomial.size))
    return np.array([max(-low, high) for low, high in slopes], dtype=float)


def normalised(polynomial: Polynomial) -> Polynomial:
    """Divide by the largest coefficient other than the constant term."""
    largest = max((abs(value) for key, value in polynomial.numerators.items() if key), default=0)
    return Polynomial(polynomial.size, polynomial.numerators, largest) if largest else polynomial


class Family:
    """Polynomials in ``size`` variables with their derivatives and their Taylor bounds.

    ``pattern`` says which variables each one has. ``curved`` lists those that are not affine.
    ``steepness`` bounds how far any changes on the unit box if each variable moves by 1.
    """

    def __init__(self, size: int, polynomials: Sequence[Polynomial]) -> None:
        self.size = size
        self.count = len(polynomials)
        self.values = lifted_map(size, polynomials)
        slopes = [[p.derivative(i) for i in range(size)] for p in polynomials]
        self._slopes = lifted_map(size, [slope for row in slopes for slope in row])
        involved = [[bool(slope.numerators) for slope in row] for row in slopes]
        self.pattern = np.array(involved, dtype=bool).reshape(self.count, size)
        self.curved = np.flatnonzero([p.degree() > 1 for p in polynomials])
        self.steepness = max((float(steepness(p).sum()) for p in polynomials), default=0.0)
        self._gradient_shape = self.count, size
        self._hessians_shape = len(self.curved), size * size
        self._bends = lifted_map(
            size, [s.derivative(i) for row in self.curved for s in slopes[row] for i in range(size)]
        )
        terms = [
            (row, variables, term)
            for row in self.curved.tolist()
            for variables, term in _taylor_terms(polynomials[row])
            if len(variables) > 1
        ]
        self._terms = lifted_map(size, [term for _, _, term in terms])
        self._term_factors = factor_table([variables for _, variables, _ in terms])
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

    def variation(self, points: Array, generators: Array) -> Array:
        """Bound how far each value can be from that at the centre, over a zonotope.

        ``generators`` has the shape (size, g), or (columns, size, g) to give each column its own.
        """
        linear: Array = radii_of(times(self.gradient(points), generators)).T
        return linear + self.remainder(points, generators) if len(self.curved) else linear

    def remainder(self, points: Array, generators: Array) -> Array:
        """Bound the Taylor terms of order two and up, each over the zonotope's bounding box.

        A polynomial has finitely many, so nothing is neglected.
        """
        return self.remainder_by(self.term_sizes(points), generators)

    def term_sizes(self, points: Array) -> Array:
        """Return the sizes of those terms' coefficients, of shape ([columns,] terms)."""
        sizes: Array = np.abs(self._terms(points)).T
        return sizes

    def remainder_by(self, sizes: Array, generators: Array) -> Array:
        """Return `remainder` from the `term_sizes` at the points."""
        radii = radii_of(generators).T  # a term of a lower order has factors of 1
        radii = np.concatenate([np.ones((1, *radii.shape[1:])), radii])
        bounds: Array = self._term_rows.dot(
            (sizes * _product(radii.take(self._term_factors, 0)).T).T
        )
        return bounds


def _taylor_terms(polynomial: Polynomial) -> list[tuple[tuple[int, ...], Polynomial]]:
    """Return each ∂^α p / α! that is not zero, with α as a sorted tuple of variables."""
    terms: list[tuple[tuple[int, ...], Polynomial]] = [((), polynomial)]
    for variables, term in terms:  # grows while it is read
        for index in range(variables[-1] if variables else 0, polynomial.size):
            slope = term.derivative(index)
            if slope.numerators:
                terms.append(((*variables, index), slope / (variables.count(index) + 1)))
    return terms
