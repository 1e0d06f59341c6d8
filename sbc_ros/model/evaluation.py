"""Formulas in floating point, about a `Frame` as polynomials are (see `numeric`)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.model.formula import POWER, Formula, Term, parts_of, terms_in
from sbc_ros.model.numeric import Array, Frame, PolynomialMap
from sbc_ros.model.polynomial import Polynomial

# Coefficients, each with the places of its factors among the variables and the terms' values.
_Sum = list[tuple[float, list[int]]]


class FormulaMap:
    """Several formulas in the same ``size`` variables. Where one is undefined, it is not finite."""

    def __init__(self, size: int, formulas: Sequence[Formula], frame: Frame | None = None) -> None:
        self.size, self.formulas, self._frame = size, tuple(formulas), frame
        self._origin, self._scale = np.array(frame or ([0.0] * size, [1.0] * size)).reshape(2, size)
        terms = terms_in(formulas)
        self._places = {term: size + index for index, term in enumerate(terms)}
        self._terms = [(*_functions(term), self._sum(term.argument)) for term in terms]
        self._sums = [self._sum(formula) for formula in formulas]

    def __call__(self, points: ArrayLike) -> Array:
        """Map points of shape (…, size) to values of shape (…, number of formulas)."""
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (self.size,):
            raise ValueError(f"expected points of {self.size} numbers, got shape {array.shape}")
        if array.ndim == 1:
            return np.array(self.at(array.tolist()))
        values = np.empty((*array.shape[:-1], len(self.formulas)))
        columns = list(np.moveaxis((array - self._origin) / self._scale, -1, 0))
        for index, column in enumerate(self.in_frame_columns(columns)):
            values[..., index] = column
        return values

    def at(self, point: list[float]) -> list[float]:
        """Map one point to its values."""
        if self._frame:
            point = [(x - o) / s for x, o, s in zip(point, *self._frame)]  # noqa: B905 (slower)
        return self.in_frame(point)

    def in_frame(self, point: list[float]) -> list[float]:
        """Do `at` for a point that is in the frame's coordinates already."""
        values = point.copy()
        try:
            for function, _, argument in self._terms:
                values.append(function(_total(argument, values)))
        except (ValueError, ArithmeticError):
            columns = self.in_frame_columns([np.array(x) for x in point])
            return [float(value) for value in columns]
        return [_total(terms, values) for terms in self._sums]

    def in_frame_columns(self, columns: list[Any]) -> list[Any]:
        """Do `in_frame` for one array a variable. A constant formula gives a number."""
        values = columns.copy()
        with np.errstate(all="ignore"):
            for _, function, argument in self._terms:
                values.append(function(_total(argument, values)))
            return [_total(terms, values) for terms in self._sums]

    def jacobian(self, points: ArrayLike) -> Array:
        """Return the derivatives, of shape (…, number of formulas, size)."""
        values = self._derivatives(points)
        return values.reshape(*values.shape[:-1], len(self.formulas), self.size)

    @cached_property
    def _derivatives(self) -> FormulaMap:
        slopes = [f.derivative(i) for f in self.formulas for i in range(self.size)]
        return FormulaMap(self.size, slopes, self._frame)

    def _sum(self, formula: Formula) -> _Sum:
        found = []
        for product, polynomial in parts_of(formula).items():
            places = [self._places[term] for term, count in product for _ in range(count)]
            framed = self._frame.rewritten(polynomial) if self._frame else polynomial
            for exponents, value in framed.terms().items():
                variables = [index for index, count in enumerate(exponents) for _ in range(count)]
                found.append((float(value), variables + places))
        return found


def evaluator(
    size: int, formulas: Sequence[Formula], frame: Frame | None = None
) -> PolynomialMap | FormulaMap:
    """Return the quicker of the two maps that can evaluate these formulas."""
    plain = [formula for formula in formulas if isinstance(formula, Polynomial)]
    if len(plain) == len(formulas):
        return PolynomialMap(size, plain, frame)
    return FormulaMap(size, formulas, frame)


def _total(terms: _Sum, values: list[Any]) -> Any:
    total = 0.0
    for part, places in terms:
        for place in places:
            part = part * values[place]
        total = total + part
    return total


def _functions(term: Term) -> tuple[Callable[[float], float], Callable[[Any], Any]]:
    """Return the term's function for one number, and for arrays."""
    if term.function != POWER:
        name = term.function
        return getattr(math, name), getattr(np, "arctan" if name == "atan" else name)
    return partial(_power, float(term.exponent)), partial(_powers, term.exponent)


def _power(exponent: float, base: float) -> float:
    return math.pow(base, exponent)


def _powers(exponent: Fraction, base: Any) -> Any:
    return np.power(base if exponent.denominator == 1 else np.maximum(base, 0.0), float(exponent))
