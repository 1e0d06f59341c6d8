"""Proved bounds on a formula over a box, to a wanted accuracy, by cutting the box into cells.

All cells are bounded at once in interval arithmetic on doubles. Each result is moved outward by
one double, which covers IEEE 754's rounding of + and ×; functions are bounded by `functions`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbc_ros.model.formula import Formula, Term, fold, variables_in
from sbc_ros.model.functions import float_image
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box
from sbc_ros.model.work import spend

_MOST_CELLS = 40_000  # in one search, so that its work is limited whatever the formula
_MOST_ROUNDS = 120
_STEPS_AN_OPERATION, _STEPS_A_FUNCTION = 80, 100  # for the work limit


@dataclass(frozen=True)
class Intervals:
    """An array of closed intervals. An end that is not known is infinite."""

    low: Array
    high: Array

    @classmethod
    def outward(cls, low: Array | float, high: Array | float) -> Intervals:
        """Return intervals that hold the exact numbers that were rounded to these."""
        below, above = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
        return cls(np.fmax(below, -np.inf), np.fmin(above, np.inf))  # NaN becomes infinite

    @property
    def magnitude(self) -> Array:
        return np.maximum(-self.low, self.high)

    def __add__(self, other: Intervals) -> Intervals:
        return Intervals.outward(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Intervals) -> Intervals:
        corners = np.array([a * b for a in (self.low, self.high) for b in (other.low, other.high)])
        return Intervals.outward(corners.min(axis=0), corners.max(axis=0))

    def __pow__(self, count: int) -> Intervals:
        base = self
        if count % 2 == 0:
            base = Intervals(np.maximum(np.maximum(self.low, -self.high), 0), self.magnitude)
        result = base
        for _ in range(count - 1):
            result = result * base
        return result


class Peak(NamedTuple):
    """A formula is at most ``bound`` on a box, and at least ``reached`` at ``point``.

    ``doubt`` is the middle of a cell with the highest bound.
    """

    bound: float
    reached: float
    point: Array
    doubt: Array


def enclose(formulas: Sequence[Formula], low: Array, high: Array) -> list[Intervals]:
    """Bound formulas over cells, one a row. Their variables should be near zero."""
    powers: dict[tuple[int, int], Intervals] = {}
    operation = _STEPS_AN_OPERATION + len(low) // 4
    zeros = np.zeros(len(low))

    def polynomial(p: Polynomial) -> Intervals:
        total = Intervals(zeros, zeros)
        for exponents, value in p.terms().items():
            spend(operation * (2 + sum(exponents)))
            part = Intervals.outward(*[zeros + _rounded(value)] * 2)
            for index, count in enumerate(exponents):
                if count:
                    if (index, count) not in powers:
                        powers[index, count] = Intervals(low[:, index], high[:, index]) ** count
                    part = part * powers[index, count]
            total = total + part
        return total

    with np.errstate(all="ignore"):
        return fold(formulas, polynomial, _function)


def peak(formula: Formula, box: Box, enough: float = -math.inf, accuracy: float = 0.0) -> Peak:
    """Bound a formula from above, until the bound is ``enough`` or within ``accuracy`` of a value.

    The bound is proved in any case, and is infinite if the formula may be undefined.
    """
    unit = formula.compose(box.from_unit(Polynomial.variables(len(box))))
    used = variables_in([unit])
    slopes = [unit.derivative(index) for index in used]
    high = np.isin(np.arange(len(box)), used)[None].astype(float)
    low, settled, reached, point, spent = -high, -math.inf, -math.inf, 0 * high[0], 0
    for remaining in reversed(range(_MOST_ROUNDS)):
        middle = (low + high) / 2
        whole, *gradient = enclose([unit, *slopes], low, high)
        (centred,) = enclose([unit], middle, middle)
        if centred.low.max() > reached:
            reached, point = float(centred.low.max()), middle[centred.low.argmax()]
        reach = Intervals.outward(low - middle, high - middle)
        with np.errstate(all="ignore"):
            for index, slope in zip(used, gradient, strict=True):  # the mean value theorem
                centred = centred + slope * Intervals(reach.low[:, index], reach.high[:, index])
        bounds = np.where(np.isfinite(whole.high), np.minimum(whole.high, centred.high), np.inf)
        unsettled = bounds > max(enough, reached + accuracy)
        spent += len(low)
        if not (unsettled.any() and used and remaining) or spent > _MOST_CELLS:
            break
        settled = max(settled, bounds[~unsettled].max(initial=-math.inf))
        rows = [Intervals(slope.low[unsettled], slope.high[unsettled]) for slope in gradient]
        low, high = _halves(low[unsettled], high[unsettled], dict(zip(used, rows, strict=True)))
    point, doubt = (box.centre + box.radius * t for t in (point, middle[bounds.argmax()]))
    return Peak(float(max(settled, bounds.max())), reached, point, doubt)


def _halves(low: Array, high: Array, slopes: dict[int, Intervals]) -> tuple[Array, Array]:
    """Move each cell to its highest face where a slope has one sign; then halve it."""
    spread = np.zeros(low.shape)
    smooth = np.all([np.isfinite(slope.magnitude) for slope in slopes.values()], axis=0)
    for index, slope in slopes.items():
        low[:, index] = np.where(smooth & (slope.low >= 0), high[:, index], low[:, index])
        high[:, index] = np.where(smooth & (slope.high <= 0), low[:, index], high[:, index])
        doubt = np.minimum(slope.high / 2 - slope.low / 2, 1e100)
        spread[:, index] = doubt * (high[:, index] - low[:, index])
    cut = np.arange(low.shape[1]) == spread.argmax(axis=1)[:, None]
    middle, wide = (low + high) / 2, spread.max(axis=1) > 0
    return (
        np.vstack([low, np.where(cut, middle, low)[wide]]),
        np.vstack([np.where(cut & wide[:, None], middle, high), high[wide]]),
    )


def _function(term: Term, argument: Intervals) -> Intervals:
    pairs = np.empty(len(argument.low), dtype=complex)  # numpy finds equal numbers faster than rows
    pairs.real, pairs.imag = argument.low, argument.high
    distinct, places = np.unique(pairs, return_inverse=True)
    spend(_STEPS_A_FUNCTION * len(distinct))
    values = np.array([float_image(term, pair.real, pair.imag) for pair in distinct.tolist()])
    return Intervals.outward(*values.reshape(-1, 2)[places].T)


def _rounded(value: Fraction) -> float:
    return float(value) if abs(value) < 10**300 else math.nan
