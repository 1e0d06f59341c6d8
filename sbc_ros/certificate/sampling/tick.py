"""The solution of the fitted equations over one tick, in ball arithmetic and unit coordinates.

While a run stays in the box, `remainders` gives ṫ(s) = A t(s) + Σⱼ sʲ/j! (Nⱼ(t₀, v) ± ρⱼ), whatever
the disturbance does. So t(τ) is within R(τ) of X(τ), where

    X(τ) = the first rows of exp(M τ) z,  z = (t₀, N₀, N₁, …),  M = ⎡A I 0⎤
    R(τ) = Σⱼ ∫ |exp(A σ)| ρⱼ (τ − σ)ʲ/j! dσ, from 0 to τ           ⎢0 0 I⎥
                                                                    ⎣0 0 0⎦

Between two instants h apart, X is within h²/8 · max |Ẍ| of its chord, and R within a computed
amount of its own. The run is then within that *sag* of a line that joins the two instants' tubes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from flint import arb, arb_mat, ctx

from sbc_ros.certificate.sampling.remainders import forcing, linear_part
from sbc_ros.certificate.sampling.statement import Fit
from sbc_ros.model.functions import ball, ends
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.work import spend

Numbers = tuple[Fraction, ...]

_CELLS = 16  # on each of these parts of a stretch, |exp(A σ)| and |Ẍ| get one bound
_PRECISION = 160
_COEFFICIENT_BITS = 52
_BOUND_BITS = 20
_NOTHING = Fraction(1, 2**60)


class Stretch(NamedTuple):
    """The time up to an instant, from the one before.

    At that instant the states are within ``radius`` of ``states``, polynomials in (t₀, v); under
    the nominal disturbance, within ``calm_radius``.
    """

    states: tuple[Polynomial, ...]
    radius: Numbers
    calm_radius: Numbers
    sag: Numbers


class _Cell(NamedTuple):
    """From ``start`` to ``end``, |exp(A σ)| is at most ``gain``."""

    start: Fraction
    end: Fraction
    gain: arb_mat


def solve_tick(levels: Sequence[Sequence[Fit]], instants: Sequence[Fraction]) -> list[Stretch]:
    """Return a stretch for each instant, and one for the tick's end. May raise `Undefined`."""
    with _precise():
        solver = _Solver(levels)
        return [solver.stretch(*pair) for pair in pairwise([Fraction(0), *instants, Fraction(1)])]


class _Solver:
    def __init__(self, levels: Sequence[Sequence[Fit]]) -> None:
        self.levels, self.n = levels, len(levels[0])
        n, self.size = self.n, levels[0][0].polynomial.size
        z = list(Polynomial.variables(self.size)[:n])
        z += [forcing(fit.polynomial, j, n) for j, level in enumerate(levels) for fit in level]
        self.keys = sorted({key for polynomial in z for key in polynomial.numerators})
        spend(len(z) ** 2 * (len(z) + len(self.keys)))
        self.z = _matrix(
            [[Fraction(p.numerators.get(key, 0), p.denominator) for key in self.keys] for p in z]
        )
        rows = [[Fraction(j == i + n) for j in range(len(z))] for i in range(len(z))]
        for row, fit in zip(rows, levels[0], strict=False):
            row[:n] = linear_part(fit.polynomial, n)
        self.m, self.a = _matrix(rows), _matrix([row[:n] for row in rows[:n]])
        # |exp(M s)| ≤ exp(M̃ s), where M̃ has the sizes of M's entries, but for its diagonal.
        self.majorant = [
            [x if i == j else abs(x) for j, x in enumerate(row)] for i, row in enumerate(rows)
        ]
        self.cells: list[_Cell] = []
        self.integrals: dict[Fraction, arb_mat] = {}

    def stretch(self, start: Fraction, end: Fraction) -> Stretch:
        n, width, order = self.n, (end - start) / _CELLS, self.m.nrows()
        spend(40 * _CELLS * order * (order + len(self.keys)))
        # Within a cell, any y with ẏ = M y moves by at most ``integral`` · |ẏ| at its start.
        integral, advance = self._integral(width), (self.m * ball(width)).exp()
        own_integral = _corner(integral, n)
        flow = (self.m * ball(start)).exp()
        own_flow, own_advance = _corner(flow, n), _corner(advance, n)
        bend, most_bend = self.m * self.m * flow * self.z, [arb(0)] * n
        for cell in range(_CELLS):
            gain = _sizes(own_flow) + own_integral * _sizes(self.a * own_flow)
            self.cells.append(_Cell(start + cell * width, start + (cell + 1) * width, gain))
            bound = _row_sums(bend) + integral * _row_sums(self.m * bend)
            most_bend = [most_bend[i].max(bound[i, 0]) for i in range(n)]
            own_flow, bend = own_advance * own_flow, advance * bend
        bulge = self._bulge(self.cells[-_CELLS:])
        sag = [bulge[i] + most_bend[i] * ball((end - start) ** 2 / 8) for i in range(n)]
        states, rounding = self._rounded((self.m * ball(end)).exp() * self.z)
        radius, calm = (self._radius(end, calm) + rounding for calm in (False, True))
        return Stretch(states, *(tuple(map(_above, x)) for x in (_list(radius), _list(calm), sag)))

    def _integral(self, width: Fraction) -> arb_mat:
        """Return ∫ exp(M̃ s) ds over a cell."""
        if width not in self.integrals:
            order = len(self.majorant)
            block = [
                [*row, *(Fraction(i == j) for j in range(order))]
                for i, row in enumerate(self.majorant)
            ]
            whole = (_matrix(block + [[Fraction(0)] * 2 * order] * order) * ball(width)).exp()
            self.integrals[width] = arb_mat([row[order:] for row in whole.tolist()[:order]])
        return self.integrals[width]

    def _bounds(self, level: int, calm: bool) -> arb_mat:
        return _matrix([[fit.calm_bound if calm else fit.bound] for fit in self.levels[level]])

    def _radius(self, end: Fraction, calm: bool) -> arb_mat:
        total = arb_mat(self.n, 1)
        spend(100 * len(self.cells) * len(self.levels))
        for level in range(len(self.levels)):
            bounds, power = self._bounds(level, calm), level + 1
            for cell in self.cells:
                weight = (end - cell.start) ** power - (end - cell.end) ** power
                total += cell.gain * bounds * ball(weight / math.factorial(power))
        return total

    def _bulge(self, cells: Sequence[_Cell]) -> list[arb]:
        """Return how far R can lie above its chord, for robot or shadow.

        The first level's share is linear on each cell, and those of the others are convex.
        """
        most = [arb(0)] * self.n
        for calm in (False, True):
            bounds = self._bounds(0, calm)
            steps = [cell.gain * bounds * ball(cell.end - cell.start) for cell in cells]
            mean, excess = sum(steps[1:], steps[0]) / len(steps), arb_mat(self.n, 1)
            for step in steps:
                excess += step - mean
                most = [most[i].max(excess[i, 0]) for i in range(self.n)]
        return most

    def _rounded(self, table: arb_mat) -> tuple[tuple[Polynomial, ...], arb_mat]:
        """Return the first rows as polynomials with short coefficients, and what that loses."""
        unit, polynomials, losses = 2**_COEFFICIENT_BITS, [], []
        for row in table.tolist()[: self.n]:
            whole = [round(ends(value)[0] * unit + Fraction(1, 7)) for value in row]  # no ties
            polynomials.append(
                Polynomial(self.size, dict(zip(self.keys, whole, strict=True)), unit)
            )
            pairs = zip(row, whole, strict=True)
            losses.append([sum(abs(value - ball(Fraction(k, unit))) for value, k in pairs)])
        return tuple(polynomials), arb_mat(losses)


def short_above(value: Fraction) -> Fraction:
    """Return a short binary fraction above ``value``. It hangs on none of the last digits."""
    value = value * Fraction(1_000_000_007, 1_000_000_000) + _NOTHING
    unit = Fraction(2) ** (math.frexp(value)[1] - _BOUND_BITS)
    return -(-value // unit) * unit


def _above(value: arb) -> Fraction:
    return short_above(ends(value)[1])


def _matrix(rows: Sequence[Sequence[Fraction]]) -> arb_mat:
    return arb_mat([[ball(value) for value in row] for row in rows])


def _corner(matrix: arb_mat, size: int) -> arb_mat:
    return arb_mat([row[:size] for row in matrix.tolist()[:size]])


def _sizes(matrix: arb_mat) -> arb_mat:
    return arb_mat([[abs(value) for value in row] for row in matrix.tolist()])


def _row_sums(matrix: arb_mat) -> arb_mat:
    """Bound over the unit box the polynomials whose coefficients are the rows."""
    return arb_mat([[sum(map(abs, row))] for row in matrix.tolist()])


def _list(column: arb_mat) -> list[arb]:
    return [column[i, 0] for i in range(column.nrows())]


@contextmanager
def _precise() -> Iterator[None]:
    before, ctx.prec = ctx.prec, _PRECISION
    try:
        yield
    finally:
        ctx.prec = before
