"""Formulas over balls (a centre and a radius for each variable), for many columns at once.

This is ball arithmetic in doubles, which a `Tape` can record. A radius covers rounding too, and is
not finite where a formula may be undefined.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np

from sbc_ros.model.formula import POWER, Formula, Term, parts_of, terms_in
from sbc_ros.model.numeric import Array, Evaluator, Frame, factor_table

_EPSILON = sys.float_info.epsilon
_FUNCTION_ROUNDING = 16 * _EPSILON  # numpy documents at most 4 units in the last place

_product = np.multiply.reduce


class BallMap:
    """Several formulas, taken at points from which ``origin`` has been subtracted."""

    def __init__(self, formulas: Sequence[Formula], origin: Sequence[float]) -> None:
        self._size, terms = len(origin), terms_in(formulas)
        shift = Frame(tuple(origin), (1.0,) * len(origin))
        places = {term: self._size + index for index, term in enumerate(terms)}
        # The rows of a table of values are 1, the variables, and then the terms.
        self._terms = [
            (term, _function(term), _Sums([term.argument], shift, places)) for term in terms
        ]
        self._sums = _Sums(formulas, shift, places)

    def centres(self, points: Array) -> Array:
        """Return the values at columns of points, with no bound on their rounding."""
        table = self._table(points)
        for row, (_, function, argument) in enumerate(self._terms, 1 + self._size):
            table[row] = function(
                table[argument.row] if argument.row else argument.centres(table)[0]
            )
        return self._sums.centres(table)

    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Return balls that hold every value of the formulas on columns of balls."""
        table = self._table(centres)
        sizes = self._table(np.abs(centres) + radii)
        for row, (term, function, argument) in enumerate(self._terms, 1 + self._size):
            if 0 < argument.row <= self._size:
                centre, radius = centres[argument.row - 1], radii[argument.row - 1]
            else:
                (centre,), (radius,) = argument(table, sizes)
            table[row] = value = function(centre)
            sizes[row] = _size(term, centre, radius, value)
        return self._sums(table, sizes)

    def _table(self, rows: Array) -> Array:
        table = np.empty_like(rows, shape=(1 + self._size + len(self._terms), rows.shape[1]))
        table[0], table[1 : 1 + self._size] = 1.0, rows
        return table


class _Sums:
    """Sums of products of the rows of a table. If there is just one row, ``row`` names it."""

    def __init__(self, formulas: Sequence[Formula], shift: Frame, places: dict[Term, int]) -> None:
        products: dict[tuple[int, ...], int] = {}
        entries = []
        for row, formula in enumerate(formulas):
            for product, polynomial in parts_of(formula).items():
                terms = [places[term] for term, count in product for _ in range(count)]
                for exponents, value in shift.rewritten(polynomial).terms().items():
                    factors = (*np.repeat(range(len(exponents)), exponents).tolist(), *terms)
                    entries.append((row, products.setdefault(factors, len(products)), value))
        self._factors = factor_table(list(products))
        self._coefficients = np.zeros((len(formulas), len(products)))
        for row, column, value in entries:
            self._coefficients[row, column] = value
        is_row = self._factors.size == 1 and self._coefficients.tolist() == [[1]]
        self.row = int(self._factors.item()) if is_row else 0
        self._sizes = np.abs(self._coefficients)
        self._squares = [
            column
            for factors, column in products.items()
            if factors and not any(factors.count(factor) % 2 for factor in factors)
        ]
        self._rounding = 1 + 8 * _EPSILON * (len(self._factors) + len(products) + 2)

    def centres(self, table: Array) -> Array:
        values: Array = self._coefficients.dot(_product(table.take(self._factors, 0)))
        return values

    def __call__(self, table: Array, sizes: Array) -> tuple[Array, Array]:
        """A product of balls is within Π (|c| + r) − Π |c| of Π c. ``sizes`` holds each |c| + r.

        A square is also no less than Π (|c| − r) or 0, which keeps a root of v² + ε defined.
        """
        centres = _product(table.take(self._factors, 0))
        most = _product(sizes.take(self._factors, 0))
        if self._squares:
            rows = self._factors[:, self._squares]
            least = np.maximum(2 * np.abs(table.take(rows, 0)) - sizes.take(rows, 0), 0)
            centres[self._squares] = (_product(least) + most[self._squares]) / 2
        radii = self._rounding * most - np.abs(centres)
        return self._coefficients.dot(centres), self._sizes.dot(radii)


def _function(term: Term) -> Evaluator:
    if term.function != POWER:
        function: Evaluator = getattr(np, "arctan" if term.function == "atan" else term.function)
        return function
    least = -np.inf if term.exponent.denominator == 1 else 0.0
    return lambda x: np.power(np.maximum(x, least), float(term.exponent))


def _size(term: Term, centre: Array, radius: Array, value: Array) -> Array:
    """Return |``value``| plus a bound on how far the function can be from it on the ball."""
    size = np.abs(value)
    if term.function in ("sin", "cos"):  # |sin(c + d) − sin c| ≤ |cos c| |d| + |sin c| d²/2
        slope = np.abs(np.cos(centre) if term.function == "sin" else np.sin(centre))
        change = np.minimum((slope + size * radius / 2) * radius, 2.0)
        bound: Array = size + change + 4 * _FUNCTION_ROUNDING
        return bound
    # Every other function is monotonic between its poles.
    radius = radius + 2 * _EPSILON * (np.abs(centre) + radius)
    low, high = map(_function(term), (centre - radius, centre + radius))
    change = np.maximum(np.abs(low - value), np.abs(high - value))
    if term.function == "tan":
        change = np.where((radius > 1) | (low > high), np.inf, change)
    elif term.function == POWER and term.exponent < 0:
        change = np.where(np.abs(centre) <= radius, np.inf, change)
    widened: Array = (size + change) * (1 + _FUNCTION_ROUNDING)
    return widened
