"""Regions of polynomials that stand in for the user's, with room for what happens between instants.

A run is always within the sag of a line that joins two points of the tubes at two instants (see
`tick`). Both points are kept in tightened limits, so that the run meets the true ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from sbc_ros.certificate.sampling.statement import Fit
from sbc_ros.certificate.sampling.tick import Numbers, short_above
from sbc_ros.model.formula import Composite, Formula
from sbc_ros.model.functions import ball, ends
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.sets import UNBOUNDED, Box, Interval, Region


@dataclass(frozen=True)
class Polynomials:
    """Turns regions into ones without functions or angles, valid on ``box``.

    ``fits`` are in the user's units.
    """

    box: Box
    angles: Sequence[int]
    fits: Mapping[Composite, Fit]

    def fit(self, formula: Formula) -> Fit:
        if isinstance(formula, Composite):
            return self.fits[formula]
        return Fit(formula, Fraction(0), Fraction(0))

    def part(self, region: Region, side: int) -> Region:
        """Return a region within (``side`` −1) or around (+1) the turn of one nearest the box."""
        bounds = list(region.bounds)
        for index in self.angles:
            if bound := bounds[index]:
                away = (sum(self.box.intervals[index]) - sum(bound)) / 2
                bounds[index] = _turned(bound, round(away / exact(math.tau)), side)
        fits = map(self.fit, region.where)
        return Region(tuple(bounds), tuple(fit.polynomial + side * fit.bound for fit in fits))

    def cover(self, regions: Sequence[Region]) -> tuple[Region, ...]:
        """Return regions that hold all of ``regions`` that is in the box, in whichever turn."""
        found = [self.part(region, 1) for region in regions]
        for index in self.angles:
            found = [turn for region in found for turn in _neighbours(region, index)]
        return tuple(region for region in found if not region.box(self.box).is_empty)


@dataclass(frozen=True)
class Leeway:
    """For each state: the ``sag``, and the ``travel`` along a line that joins two instants."""

    box: Box
    sag: Numbers
    travel: Numbers

    def inside(self, region: Region) -> Region:
        """Return the region in which the ends of a line keep the run in ``region``."""
        pairs = zip(region.bounds, self.sag, strict=True)
        bounds = tuple(bound and _moved(bound, -sag) for bound, sag in pairs)
        return Region(bounds, tuple(g - self._dip(g) for g in region.where))

    def around(self, region: Region) -> Region:
        """Return the region outside which the ends of a line keep the run out of ``region``.

        A run can cut a corner, or pass right through. Then it was in the region at a point within
        half the travel of one end.
        """
        pairs = zip(region.bounds, self.box.intervals, strict=True)
        bounds = [bound and _opened(bound, outer) for bound, outer in pairs]
        has_corners = len(Region(tuple(bounds), region.where).inequalities()) > 1
        reach = [s + has_corners * t / 2 for s, t in zip(self.sag, self.travel, strict=True)]
        return Region(
            tuple(b and _moved(b, amount) for b, amount in zip(bounds, reach, strict=True)),
            tuple(
                g + (self.rise(g, reach) if has_corners else self._dip(-g)) for g in region.where
            ),
        )

    def rise(self, polynomial: Polynomial, reach: Sequence[Fraction]) -> Fraction:
        """Bound a polynomial's change between points near the box that differ by ``reach``."""
        near = self._near(reach)
        changes = (
            amount * max(map(abs, near.range_of(polynomial.derivative(index))))
            for index, amount in enumerate(reach)
            if amount
        )
        return _short(sum(changes, Fraction(0)))

    def _dip(self, polynomial: Polynomial) -> Fraction:
        """Bound how far a polynomial can fall, along a run, below its values at a line's ends."""
        near, bend = self._near(self.sag), Fraction(0)
        used = [index for index in range(polynomial.size) if polynomial.degree([index])]
        for i in used:
            for j in used:
                low, high = near.range_of(polynomial.derivative(i).derivative(j))
                most = max(high, Fraction(0) if i == j else -low)
                bend += most * self.travel[i] * self.travel[j]
        return self.rise(polynomial, self.sag) + _short(bend / 8)

    def _near(self, reach: Sequence[Fraction]) -> Box:
        return self.box.widened(
            a + b + c for a, b, c in zip(reach, self.sag, self.travel, strict=True)
        )


def norm_above(values: Sequence[Fraction]) -> Fraction:
    square = sum((value * value for value in values), Fraction(0))
    return square and short_above(ends(ball(square).sqrt())[1])


def _short(value: Fraction) -> Fraction:
    """Round up to about seven digits, whatever the unit."""
    unit = Fraction(2) ** (value.numerator.bit_length() - value.denominator.bit_length() - 24)
    return -(-value // unit) * unit


def _moved(bound: Interval, outward: Fraction) -> Interval:
    low, high = bound
    return (
        low if low <= -UNBOUNDED else low - outward,
        high if high >= UNBOUNDED else high + outward,
    )


def _opened(bound: Interval, outer: Interval) -> Interval:
    """Remove the ends that the run cannot reach."""
    low, high = bound
    return -UNBOUNDED if low <= outer[0] else low, UNBOUNDED if high >= outer[1] else high


def _turned(bound: Interval, turns: int, side: int) -> Interval:
    """Return an interval so many turns on, rounded outward (``side`` +1) or inward (−1)."""
    if not turns:
        return bound
    shift = sum(ends(arb.pi() * 2 * turns)) / 2
    slack = side * Fraction(1 + abs(turns), 10**13)
    return exact(float(bound[0] + shift - slack)), exact(float(bound[1] + shift + slack))


def _neighbours(region: Region, index: int) -> Iterator[Region]:
    bound = region.bounds[index]
    for turns in (-1, 0, 1) if bound else (0,):
        turned = bound and _turned(bound, turns, 1)
        yield Region((*region.bounds[:index], turned, *region.bounds[index + 1 :]), region.where)
