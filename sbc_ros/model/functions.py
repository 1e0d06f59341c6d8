"""Proved bounds on the elementary functions over intervals, from FLINT's ball arithmetic (Arb)."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache

from flint import arb, fmpq

from sbc_ros.model.formula import POWER, Term

_ONE = arb(1)
_LARGEST = arb(10) ** 300


class Undefined(ArithmeticError):
    """A term has no finite bound over the values that its argument may take."""


def ball(value: Fraction) -> arb:
    """Return a ball that holds an exact number."""
    return arb(fmpq(value.numerator, value.denominator))


def ends(value: arb) -> tuple[Fraction, Fraction]:
    """Return exact numbers below and above a ball, or raise `Undefined`."""
    if not abs(value) < _LARGEST:
        raise Undefined
    if not value.is_zero() and abs(value) * _LARGEST < 1:
        tiny = Fraction(1, 2**990)  # in place of numbers with a great many digits
        return (Fraction(0) if value > 0 else -tiny), tiny
    low, high = (end.man_exp() for end in (value.lower(), value.upper()))
    return int(low[0]) * Fraction(2) ** int(low[1]), int(high[0]) * Fraction(2) ** int(high[1])


def image(term: Term, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
    """Return bounds on the term's function over [low, high], or raise `Undefined`."""
    least, most = _image(term.function, term.exponent, ball(low), ball(high))
    return ends(least)[0], ends(most)[1]


def float_image(term: Term, low: float, high: float) -> tuple[float, float]:
    """Do `image` for doubles. The bounds are rounded to the nearest, and infinite if undefined."""
    return _float_image(term.function, term.exponent.as_integer_ratio(), low, high)


@lru_cache(maxsize=1 << 14)  # searches over one box meet the same cells
def _float_image(
    function: str, exponent: tuple[int, int], low: float, high: float
) -> tuple[float, float]:
    try:
        least, most = _image(function, Fraction(*exponent), arb(low), arb(high))
    except Undefined:
        return -math.inf, math.inf
    return float(least), float(most)


def _image(function: str, exponent: Fraction, low: arb, high: arb) -> tuple[arb, arb]:
    """Take the values at both ends, and the peaks that may lie between them."""
    if not (low.is_finite() and high.is_finite()):
        raise Undefined
    if function == POWER:
        if exponent < 0 and not (low > 0 or (high < 0 and exponent.denominator == 1)):
            raise Undefined
        values = [_power(x, exponent) for x in (low, high)]
    else:
        values = [getattr(x, function)() for x in (low, high)]
    if not all(abs(value) < _LARGEST for value in values):
        raise Undefined
    if function == "tan" and (_passes(low, high, 1) or _passes(low, high, 3)):
        raise Undefined
    least, most = min(value.lower() for value in values), max(value.upper() for value in values)
    if function in ("sin", "cos"):
        peak = int(function == "sin")
        least = -_ONE if _passes(low, high, peak + 2) else max(least, -_ONE)
        most = _ONE if _passes(low, high, peak) else min(most, _ONE)
    return least, most


def _power(x: arb, exponent: Fraction) -> arb:
    if exponent.denominator == 1:
        return x ** int(exponent)
    return x ** ball(exponent) if x > 0 else arb(0) if x <= 0 else arb("nan")


def _passes(low: arb, high: arb, quarters: int) -> bool:
    """Say whether [low, high] may hold this many quarter turns, modulo a whole turn."""
    first, last = ((x * 2 / arb.pi() - quarters) / 4 for x in (low, high))
    return not last.upper().floor() < first.lower()
