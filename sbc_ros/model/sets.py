"""Boxes and closed semi-algebraic regions. A tuple of regions stands for their union."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.evaluation import FormulaMap, evaluator
from sbc_ros.model.formula import Formula, call, fold
from sbc_ros.model.functions import image
from sbc_ros.model.numeric import Array, Frame, PolynomialMap
from sbc_ros.model.polynomial import Number, Polynomial, exact

Interval = tuple[Fraction, Fraction]
Formulas = tuple[Any, ...]  # each a `Formula`; in a certificate's sampled model, a `Polynomial`

UNBOUNDED = Fraction(10**100)  # this end of an interval, or its negative, stands for none
ONE_TURN = (-exact(math.pi), exact(math.pi))


@dataclass(frozen=True)
class Box:
    """A product of closed intervals: exact in ``intervals``, as floats in ``low`` and ``high``."""

    intervals: tuple[Interval, ...]

    @classmethod
    def between(cls, low: Iterable[Number], high: Iterable[Number]) -> Box:
        return cls(tuple((exact(a), exact(b)) for a, b in zip(low, high, strict=True)))

    @classmethod
    def symmetric(cls, radii: Iterable[Number]) -> Box:
        return cls(tuple((-exact(radius), exact(radius)) for radius in radii))

    def __len__(self) -> int:
        return len(self.intervals)

    def __mul__(self, other: Box) -> Box:
        """Return the Cartesian product."""
        return Box(self.intervals + other.intervals)

    @cached_property
    def low(self) -> Array:
        return _frozen(low for low, _ in self.intervals)

    @cached_property
    def high(self) -> Array:
        return _frozen(high for _, high in self.intervals)

    @cached_property
    def centre(self) -> Array:
        return _frozen((low + high) / 2 for low, high in self.intervals)

    @cached_property
    def radius(self) -> Array:
        return _frozen((high - low) / 2 for low, high in self.intervals)

    @cached_property
    def frame(self) -> Frame:
        """The coordinates in which to evaluate polynomials on and near the box."""
        return Frame.around(self.intervals)

    @property
    def is_empty(self) -> bool:
        return any(low > high for low, high in self.intervals)

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Say for one point, or for each row, whether it is in the box. NaN is not."""
        array = np.asarray(points, dtype=float)
        return np.asarray(((array >= self.low) & (array <= self.high)).all(axis=-1))

    def intersection(self, other: Box) -> Box:
        pairs = zip(self.intervals, other.intervals, strict=True)
        return Box(tuple((max(a[0], b[0]), min(a[1], b[1])) for a, b in pairs))

    def widened(self, amounts: Iterable[Fraction]) -> Box:
        pairs = zip(self.intervals, amounts, strict=True)
        return Box(tuple((low - amount, high + amount) for (low, high), amount in pairs))

    def with_interval(self, index: int, low: Fraction, high: Fraction) -> Box:
        return Box((*self.intervals[:index], (low, high), *self.intervals[index + 1 :]))

    def from_unit(self, unit: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        """Return centre + radius · unit: the box's points in coordinates on [−1, 1]ⁿ."""
        pairs = zip(unit, self.intervals, strict=True)
        return tuple(t * ((high - low) / 2) + (low + high) / 2 for t, (low, high) in pairs)

    def to_unit(self, point: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        """Return (point − centre) / radius, the inverse of `from_unit`."""
        pairs = zip(point, self.intervals, strict=True)
        return tuple((x - (low + high) / 2) / ((high - low) / 2) for x, (low, high) in pairs)

    def range_of(self, formula: Formula) -> Interval:
        """Return exact bounds on a formula's values over the box, or raise `Undefined`.

        They are tight for an affine one. `intervals.peak` gives tighter bounds on any other.
        """
        point = self.from_unit(Polynomial.variables(len(self)))
        (bounds,) = fold(
            [formula],
            lambda polynomial: _Bounds(*polynomial.compose(point).unit_range()),
            lambda term, argument: _Bounds(*image(term, argument.low, argument.high)),
        )
        return bounds.low, bounds.high


@dataclass(frozen=True)
class _Bounds:
    low: Fraction
    high: Fraction

    def __add__(self, other: _Bounds) -> _Bounds:
        return _Bounds(self.low + other.low, self.high + other.high)

    def __mul__(self, other: _Bounds) -> _Bounds:
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return _Bounds(min(corners), max(corners))

    def __pow__(self, count: int) -> _Bounds:
        nearest_zero = min(max(Fraction(0), self.low), self.high)
        values = [x**count for x in (self.low, nearest_zero, self.high)]
        return _Bounds(min(values), max(values))


@dataclass(frozen=True)
class Region:
    """The points within ``bounds`` (None: that state is free) where each of ``where`` is ≥ 0.

    The bounds of the states with the indices ``angles`` hold modulo 2π, and span less than that.
    ``frame`` bears on rounding only. A `Problem` gives its regions both.
    """

    bounds: tuple[Interval | None, ...]
    where: Formulas = ()
    frame: Frame | None = field(default=None, compare=False, repr=False)
    angles: tuple[int, ...] = field(default=(), compare=False, repr=False)

    def box(self, within: Box) -> Box:
        """Return the part of ``within`` that meets the bounds. It may be empty.

        An angle keeps its bounds, whichever turn they are given in.
        """
        pairs = zip(self.bounds, within.intervals, strict=True)
        box = Box(tuple(bound or outer for bound, outer in pairs)).intersection(within)
        for index in self.angles:
            box = box.with_interval(index, *(self.bounds[index] or within.intervals[index]))
        return box

    def inequalities(self) -> Formulas:
        """Return formulas that are all ≥ 0 exactly on the region, the bounds first."""
        sides: list[Formula] = []
        for index, x in enumerate(Polynomial.variables(len(self.bounds))):
            if (bound := self.bounds[index]) is None:
                continue
            low, high = bound
            if index in self.angles:
                half = Polynomial.constant(x.size, (high - low) / 2)
                sides.append(call("cos", x - (low + high) / 2) - call("cos", half))
            else:
                sides += [x - low] * (low > -UNBOUNDED) + [-x + high] * (high < UNBOUNDED)
        return (*sides, *self.where)

    def slack(self, points: ArrayLike) -> Array:
        """Return the least room within a bound or an inequality: ≥ 0 inside, < 0 outside."""
        array = np.asarray(points, dtype=float)
        least = self._where(array).min(axis=-1, initial=np.inf)
        for index, bound in enumerate(self.bounds):
            if bound is not None:  # as doubles, so that a point typed as the bound is on it
                x, (low, high) = array[..., index], map(float, bound)
                x = nearest_turn(x, (low + high) / 2) if index in self.angles else x
                least = np.minimum(least, np.minimum(x - low, high - x))
        return np.asarray(least)

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(self.slack(points) >= 0)

    @cached_property
    def _where(self) -> PolynomialMap | FormulaMap:
        return evaluator(len(self.bounds), self.where, self.frame)


def nearest_turn(angle: ArrayLike, reference: ArrayLike) -> Array:
    """Return the same angle within π of ``reference``, unchanged if it is there already."""
    with np.errstate(invalid="ignore"):
        turns = np.rint(np.subtract(angle, reference) / math.tau)
        return np.asanyarray(np.subtract(angle, math.tau * turns))


def in_union(regions: Iterable[Region], points: ArrayLike) -> NDArray[np.bool_]:
    """Say for one point, or for each row, whether it is in any of the regions."""
    inside = np.zeros(np.shape(points)[:-1], dtype=bool)
    for region in regions:
        inside |= region.contains(points)
    return inside


def _frozen(values: Iterable[Fraction]) -> Array:
    array = np.array([float(value) for value in values], dtype=float)
    array.flags.writeable = False
    return array
