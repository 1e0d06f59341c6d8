"""Proved bounds on the elementary functions over intervals, from FLINT's ball arithmetic (Arb)."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache

from flint import arb, fmpq

from sbc_ros.model.formula import POWER, Term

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
    return _image(term.function, term.exponent, low, high)


@lru_cache(maxsize=1 << 14)
def _image(
    function: str, exponent: Fraction, low: Fraction, high: Fraction
) -> tuple[Fraction, Fraction]:
    """Take the values at both ends, and the peaks that may lie between them."""
    if function == POWER:
        if exponent < 0 and low <= 0 and (high >= 0 or exponent.denominator > 1):
            raise Undefined
        values = [bound for x in (low, high) for bound in _power(x, exponent)]
        return min(values), max(values)
    values = [bound for x in (low, high) for bound in ends(getattr(ball(x), function)())]
    if function == "tan" and (_passes(low, high, 1) or _passes(low, high, 3)):
        raise Undefined
    if function in ("sin", "cos"):
        peak = int(function == "sin")
        one = Fraction(1)
        least = -one if _passes(low, high, peak + 2) else max(min(values), -one)
        return least, one if _passes(low, high, peak) else min(max(values), one)
    return min(values), max(values)


def _power(x: Fraction, exponent: Fraction) -> tuple[Fraction, Fraction]:
    if exponent.denominator == 1:
        return ends(ball(x) ** int(exponent))
    return ends(ball(x) ** ball(exponent)) if x > 0 else (Fraction(0), Fraction(0))


def _passes(low: Fraction, high: Fraction, quarters: int) -> bool:
    """Say whether [low, high] may hold this many quarter turns, modulo a whole turn."""
    first, last = (ends((ball(x) * 2 / arb.pi() - quarters) / 4) for x in (low, high))
    return last[1] // 1 >= first[0]
