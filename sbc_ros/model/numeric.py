"""The one floating-point evaluation of polynomials.

Far from the origin, the terms of a multiplied-out polynomial cancel: at x = 10⁵, (x − 10⁵)³ has
terms of 10¹⁵, and so no correct digit. Every polynomial in the user's units is therefore rewritten
exactly about a `Frame`, and only then are its coefficients rounded.

A *lifted* point has a leading 1 before the variables, so that an affine map is one matrix product.
Several lifted points are the columns of a matrix.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.polynomial import Exponents, Polynomial

Array = NDArray[np.float64]
Evaluator = Callable[[Array], Array]

# Bounds the table of monomial values (rows × monomials) that one pass holds in memory.
_TABLE_ENTRIES = 1 << 20
_FEW_ENTRIES = 1 << 11  # for no more than these, few calls count for more than few products

_product = np.multiply.reduce


class Frame(NamedTuple):
    """The coordinates (x − origin) / scale. Scales are powers of two, so they round nothing."""

    origin: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def around(cls, intervals: Iterable[tuple[Fraction, Fraction]]) -> Frame:
        """Return a frame in which the intervals are near zero, and at most 1 wide."""
        origin, scales = [], []
        for low, high in intervals:
            scales.append(math.ldexp(1.0, math.frexp(high - low)[1]))
            origin.append(round((low + high) / 2 / Fraction(scales[-1])) * scales[-1])
        return cls(tuple(origin), tuple(scales))

    def rewritten(self, polynomial: Polynomial) -> Polynomial:
        """Return a polynomial in the user's units as one in this frame's coordinates, exactly."""
        axes = zip(Polynomial.variables(polynomial.size), self.origin, self.scale, strict=True)
        return polynomial.compose([t * Fraction(s) + Fraction(o) for t, o, s in axes])


def lift(points: Array) -> Array:
    """Put the leading 1 before one point, or before each column."""
    lifted = np.empty((1 + len(points), *points.shape[1:]))
    lifted[0], lifted[1:] = 1.0, points
    return lifted


def monomial_values(exponents: NDArray[np.int_], points: Array) -> Array:
    """Return the value of each monomial (a row of ``exponents``) at each row of ``points``."""
    values = np.ones_like(points, shape=(len(exponents), len(points)), order="C")
    for column, powers in zip(points.T, exponents.T, strict=True):
        if powers.any():
            table = [np.ones(len(points)), column]
            while len(table) <= powers.max():
                table.append(table[-1] * column)
            values *= np.stack(table)[powers]
    return values.T


def factor_table(monomials: Sequence[Sequence[int] | NDArray[np.int_]]) -> NDArray[np.intp]:
    """Index a lifted point so that each column's product is one monomial, given by variables."""
    table = np.zeros((max([1, *map(len, monomials)]), len(monomials)), dtype=np.intp)
    for column, variables in enumerate(monomials):
        table[: len(variables), column] = np.add(variables, 1)
    return table


class PolynomialMap:
    """Several polynomials in the same ``size`` variables, prepared for evaluation.

    Leave out ``frame`` only for variables that are near zero already, such as unit coordinates.
    """

    def __init__(
        self, size: int, polynomials: Sequence[Polynomial], frame: Frame | None = None
    ) -> None:
        self.size, self.polynomials, self.frame = size, tuple(polynomials), frame
        # Its scales would change no digit, so they stay in the coefficients.
        shift = frame and frame._replace(scale=(1.0,) * size)
        terms = [(shift.rewritten(p) if shift else p).terms() for p in polynomials]
        rows: dict[Exponents, int] = {}
        for term in terms:
            for exponents in term:
                rows.setdefault(exponents, len(rows))
        self.exponents = np.array(list(rows), dtype=int).reshape(len(rows), size)
        self.coefficients = np.zeros((len(rows), len(terms)))
        for column, term in enumerate(terms):
            for exponents, value in term.items():
                self.coefficients[rows[exponents], column] = value
        self._origin = np.array([0.0, *(frame.origin if frame else ())])
        self._is_shifted = bool(self._origin.any())

    def __call__(self, points: ArrayLike) -> Array:
        """Map points of shape (…, size) to values of shape (…, number of polynomials)."""
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (self.size,):
            raise ValueError(f"expected points of {self.size} numbers, got shape {array.shape}")
        if array.ndim == 1:
            return self.array_at(array.tolist())
        rows, shape = array.reshape(math.prod(array.shape[:-1]), self.size), array.shape[:-1]
        if self._is_shifted:
            rows = rows - self._origin[1:]
        if len(rows) * len(self.exponents) <= _FEW_ENTRIES and np.isfinite(rows).all():
            return self.lifted(lift(rows.T)).T.reshape(*shape, len(self.polynomials))
        values = np.empty((len(rows), len(self.polynomials)))
        stride = max(1, _TABLE_ENTRIES // max(1, len(self.exponents)))
        for start in range(0, len(rows), stride):
            table = monomial_values(self.exponents, rows[start : start + stride])
            values[start : start + stride] = table @ self.coefficients
        return values.reshape(*shape, len(self.polynomials))

    def at(self, point: list[float]) -> list[float]:
        """Map one point to its values. Lists are what keeps a tick short."""
        values: list[float] = self.array_at(point).tolist()
        return values

    def array_at(self, point: list[float]) -> Array:
        lifted = np.array([1.0, *point])
        return self.lifted(lifted - self._origin if self._is_shifted else lifted)

    @cached_property
    def lifted(self) -> Evaluator:
        """The function from lifted points, less the frame's origin, to a row of values each."""
        variables = np.arange(self.size)
        factors = factor_table([np.repeat(variables, powers) for powers in self.exponents])
        coefficients = np.ascontiguousarray(self.coefficients.T)
        if len(factors) == 1:
            matrix = np.zeros((len(self.polynomials), 1 + self.size))
            matrix[:, factors[0]] = coefficients
            return matrix.dot
        combine = coefficients.dot

        def evaluate(points: Array) -> Array:
            values: Array = combine(_product(points.take(factors, 0)))
            return values

        return evaluate

    def jacobian(self, points: ArrayLike) -> Array:
        """Return the derivatives, of shape (…, number of polynomials, size)."""
        values = self._derivatives(points)
        return values.reshape(*values.shape[:-1], len(self.polynomials), self.size)

    def __reduce__(self) -> tuple[type[PolynomialMap], tuple[object, ...]]:
        """Copy and pickle by the polynomials: `lifted` is a closure."""
        return PolynomialMap, (self.size, self.polynomials, self.frame)

    @cached_property
    def _derivatives(self) -> PolynomialMap:
        slopes = [p.derivative(i) for p in self.polynomials for i in range(self.size)]
        return PolynomialMap(self.size, slopes, self.frame)
