"""Boxes and closed semi-algebraic regions. A tuple of regions stands for their union."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.numeric import Array, Frame, PolynomialMap
from sbc_ros.model.polynomial import Number, Polynomial, exact

Interval = tuple[Fraction, Fraction]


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

    def range_of(self, polynomial: Polynomial) -> Interval:
        """Return exact bounds on a polynomial's values over the box."""
        return polynomial.compose(self.from_unit(Polynomial.variables(len(self)))).unit_range()


@dataclass(frozen=True)
class Region:
    """The points within ``bounds`` (None: that state is free) where each of ``where`` is ≥ 0.

    ``frame`` bears on rounding only. A `Problem` gives its regions that of its states.
    """

    bounds: tuple[Interval | None, ...]
    where: tuple[Polynomial, ...] = ()
    frame: Frame | None = field(default=None, compare=False, repr=False)

    def box(self, within: Box) -> Box:
        """Return the part of ``within`` that meets the bounds. It may be empty."""
        pairs = zip(self.bounds, within.intervals, strict=True)
        return Box(tuple(bound or outer for bound, outer in pairs)).intersection(within)

    def inequalities(self) -> tuple[Polynomial, ...]:
        """Return polynomials that are all ≥ 0 exactly on the region, the bounds first."""
        sides: list[Polynomial] = []
        for x, bound in zip(Polynomial.variables(len(self.bounds)), self.bounds, strict=True):
            if bound is not None:
                sides += [x - bound[0], -x + bound[1]]
        return (*sides, *self.where)

    def slack(self, points: ArrayLike) -> Array:
        """Return the least of the inequalities' values: ≥ 0 inside, < 0 outside."""
        array = np.asarray(points, dtype=float)
        least = self._where(array).min(axis=-1, initial=np.inf)
        for index, bound in enumerate(self.bounds):
            if bound is not None:  # as doubles, so that a point typed as the bound is on it
                x = array[..., index]
                least = np.minimum(least, np.minimum(x - float(bound[0]), float(bound[1]) - x))
        return np.asarray(least)

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(self.slack(points) >= 0)

    @cached_property
    def _where(self) -> PolynomialMap:
        return PolynomialMap(len(self.bounds), self.where, self.frame)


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
