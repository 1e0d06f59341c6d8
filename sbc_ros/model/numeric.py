"""Floating-point evaluation of polynomials at one point or at rows of points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.polynomial import Exponents, Polynomial

Array = NDArray[np.float64]

# Bounds the table of monomial values (rows × monomials) that one pass holds in memory.
_TABLE_ENTRIES = 1 << 20


def monomial_values(exponents: NDArray[np.int_], points: Array) -> Array:
    """Return the value of each monomial (a row of ``exponents``) at each row of ``points``."""
    values = np.ones((len(exponents), len(points)))
    for column, powers in zip(points.T, exponents.T, strict=True):
        if powers.any():
            values *= np.vander(column, powers.max() + 1, increasing=True).T[powers]
    return values.T


class PolynomialMap:
    """Several polynomials in the same ``size`` variables, prepared for evaluation."""

    def __init__(self, size: int, polynomials: Sequence[Polynomial]) -> None:
        self.size = size
        self.polynomials = tuple(polynomials)
        terms = [polynomial.terms() for polynomial in polynomials]
        rows: dict[Exponents, int] = {}
        for term in terms:
            for exponents in term:
                rows.setdefault(exponents, len(rows))
        self.exponents = np.array(list(rows), dtype=int).reshape(len(rows), size)
        self.coefficients = np.zeros((len(rows), len(terms)))
        for column, term in enumerate(terms):
            for exponents, value in term.items():
                self.coefficients[rows[exponents], column] = value

    def __call__(self, points: ArrayLike) -> Array:
        """Map points of shape (…, size) to values of shape (…, number of polynomials)."""
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (self.size,):
            raise ValueError(f"expected points of {self.size} numbers, got shape {array.shape}")
        if array.ndim == 1:
            return np.asarray((array**self.exponents).prod(axis=1) @ self.coefficients)
        rows = array.reshape(int(np.prod(array.shape[:-1])), self.size)
        values = np.empty((len(rows), len(self.polynomials)))
        stride = max(1, _TABLE_ENTRIES // max(1, len(self.exponents)))
        for start in range(0, len(rows), stride):
            table = monomial_values(self.exponents, rows[start : start + stride])
            values[start : start + stride] = table @ self.coefficients
        return values.reshape(*array.shape[:-1], len(self.polynomials))

    def jacobian(self, points: ArrayLike) -> Array:
        """Return the derivatives, of shape (…, number of polynomials, size)."""
        values = self._derivatives(points)
        return values.reshape(*values.shape[:-1], len(self.polynomials), self.size)

    @cached_property
    def _derivatives(self) -> PolynomialMap:
        return PolynomialMap(
            self.size, [p.derivative(i) for p in self.polynomials for i in range(self.size)]
        )
