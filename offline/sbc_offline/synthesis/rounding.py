"""Turning solvers' floats into short exact decimals."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from sbc_offline.sos.monomials import Terms
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

# Decimals kept below a polynomial's natural scale: far finer than any margin that is asked for.
_DECIMALS = 10
# Far from a thin set a step leads well out of the box, where each coefficient counts many times.
_FINE_DECIMALS = 14


def decimal_unit(scale: float, decimals: int) -> Fraction:
    """Return the power of ten that lies ``decimals`` places below ``scale``."""
    return Fraction(10) ** (math.floor(math.log10(scale)) - decimals)


def short(value: float, scale: float, decimals: int) -> Fraction:
    unit = decimal_unit(scale, decimals)
    return round(Fraction(value) / unit) * unit


def short_polynomial(size: int, terms: Terms, scale: float = 1.0) -> Polynomial:
    unit = decimal_unit(scale, _DECIMALS)
    return (
        Polynomial(size, {key: round(value / float(unit)) for key, value in terms.items()}) * unit
    )


def short_composition(terms: Terms, arguments: Sequence[Polynomial], scale: float) -> Polynomial:
    """Return ``terms`` at steep ``arguments``. To round before that would cost far more digits."""
    polynomial = short_polynomial(len(arguments), terms, scale * 1e-10).compose(arguments)
    unit = decimal_unit(scale, _FINE_DECIMALS)
    step = unit * polynomial.denominator
    counts = {key: round(value / step) for key, value in polynomial.numerators.items()}
    return Polynomial(polynomial.size, counts) * unit


def short_box(centre: Iterable[float], radius: Iterable[float]) -> Box:
    """Return a box near the given one whose bounds have few digits and are exact as doubles."""
    pairs = [(short(c, r, 2), short(r, r, 2)) for c, r in zip(centre, radius, strict=True)]
    return Box.between([float(c - r) for c, r in pairs], [float(c + r) for c, r in pairs])
