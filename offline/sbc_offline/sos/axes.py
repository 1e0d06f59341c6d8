"""Variables in which a thin set is round, so that programs about it keep their digits.

A barrier of degree 6 whose set is a tenth as wide as its box has coefficients of a million, which
nearly cancel on the set. Along the set's own axes they are of order one. Only the solver sees these
variables: polynomials are rewritten exactly on the way in, and witnesses are checked in the box's.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sbc_offline.sos.monomials import Terms, factors, multiply, to_terms, variable
from sbc_ros.certificate.condition import Expander, Expression, Functions
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial

_HARMLESS = 3000  # the value on the box of a monomial that is at most 1 on the set
_STEPS = 64  # a row of the change of variables is rounded to this share of its diagonal entry


class Axes:
    """Variables s in which the ellipsoid (t − centre)ᵀ shape⁻¹ (t − centre) ≤ 1 is nearly a ball.

    Each sᵢ depends on t₀ … tᵢ only. Variables beyond the ellipsoid's stay as they are.
    """

    def __init__(self, centre: Array, shape: Array) -> None:
        self.size = len(centre)
        variables = Polynomial.variables(self.size)
        self.coordinates: list[Polynomial] = []  # s, in terms of t
        self.inverse: list[Polynomial] = []  # and t in terms of s
        for index, row in enumerate(np.linalg.inv(np.linalg.cholesky(shape))):
            unit = Fraction(2) ** int(np.log2(row[index])) / _STEPS
            shift, *slopes = (round(value / unit) * unit for value in (-row @ centre, *row))
            zero = Polynomial.constant(self.size, 0)
            self.coordinates.append(sum(map(Polynomial.__mul__, variables, slopes), zero) + shift)
            earlier = sum(map(Polynomial.__mul__, self.inverse, slopes), zero) + shift
            self.inverse.append((variables[index] - earlier) / slopes[index])
        self._monomials: dict[int, Terms] = {0: {0: 1.0}}

    def if_needed(self, polynomials: Iterable[Polynomial]) -> Axes | None:
        """Return these axes, unless the box's own will do for polynomials of such degrees."""
        reach = max(abs(end) for s in self.coordinates for end in s.unit_range())
        degree = max(polynomial.degree() for polynomial in polynomials)
        return self if degree > 2 and reach**degree > _HARMLESS else None

    def rewritten(self, polynomial: Polynomial) -> Polynomial:
        """Return a polynomial of t as one of s."""
        return _substituted(polynomial, self)

    def monomial(self, key: int) -> Terms:
        """Return a monomial of s as a polynomial of t."""
        if key not in self._monomials:
            if own := factors(key, self.size):
                rest = self.monomial(key - variable(own[0]))
                self._monomials[key] = multiply(rest, to_terms(self.coordinates[own[0]]))
            else:
                self._monomials[key] = {key: 1.0}
        return self._monomials[key]

    def spans(self, basis: Sequence[int]) -> bool:
        """Say whether these monomials of s form the same polynomials as these monomials of t."""
        keys = set(basis)
        return all(self.monomial(key).keys() <= keys for key in basis)

    def matrix(self, basis: Sequence[int]) -> Array:
        """Return D with z(s) = D z(t), for monomials z that `spans` accepts."""
        return np.array([[row.get(key, 0.0) for key in basis] for row in map(self.monomial, basis)])


@lru_cache(maxsize=256)  # conditions share their hypotheses
def _substituted(polynomial: Polynomial, axes: Axes) -> Polynomial:
    widened = (Polynomial(polynomial.size, t.numerators, t.denominator) for t in axes.inverse)
    return polynomial.compose([*widened, *Polynomial.variables(polynomial.size)[axes.size :]])


class AlongAxes(Expander):
    """Expands expressions into polynomials of the variables of ``axes``."""

    def __init__(self, functions: Functions, axes: Axes) -> None:
        super().__init__(functions)
        self._axes = axes

    def __call__(self, expression: Expression) -> Polynomial:
        if isinstance(expression, Polynomial):
            return self._axes.rewritten(expression)
        return super().__call__(expression)
