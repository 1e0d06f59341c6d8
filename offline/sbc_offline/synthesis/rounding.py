"""Turning solvers' floats into short exact decimals."""

import math
from collections.abc import Iterable
from fractions import Fraction

from sbc_offline.sos.monomials import Terms
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

# Decimals kept below a polynomial's natural scale: far finer than any margin that is asked for.
_DECIMALS = 10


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


def short_box(centre: Iterable[float], radius: Iterable[float]) -> Box:
    """Return a box near the given one whose bounds have few digits and are exact as doubles."""
    pairs = [(short(c, r, 2), short(r, r, 2)) for c, r in zip(centre, radius, strict=True)]
    return Box.between([float(c - r) for c, r in pairs], [float(c + r) for c, r in pairs])
