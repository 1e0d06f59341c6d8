"""An exact test that inequalities, some of them strict, have no common solution."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from sbc_ros.model.polynomial import Polynomial

# A polynomial that is ≥ 0, and whether it is also ≠ 0.
_Row = tuple[Polynomial, bool]

# Elimination can square the number of rows at each step. Past this many it gives up.
_MAX_ROWS = 2000


def is_empty(closed: Iterable[Polynomial], strict: Iterable[Polynomial]) -> bool:
    """Say whether no point has all of ``closed`` ≥ 0 and all of ``strict`` > 0.

    This is Fourier–Motzkin elimination with each monomial as a variable of its own. True is always
    right. False is right for affine inequalities, unless the rows grow past their limit.
    """
    rows = {(p, False) for p in closed} | {(p, True) for p in strict}
    while keys := {key for p, _ in rows for key in p.numerators if key}:
        above, below, key = min(
            ((*_bounding(rows, key), key) for key in sorted(keys)),
            key=lambda sides: len(sides[0]) * len(sides[1]),
        )
        if len(above) * len(below) > _MAX_ROWS:
            return False
        rows = {row for row in rows if key not in row[0].numerators}
        rows |= {(p + q, tight or other) for p, tight in above for q, other in below}
    return any(p.constant_term < 0 or (tight and p.constant_term == 0) for p, tight in rows)


def _bounding(rows: Iterable[_Row], key: int) -> tuple[list[_Row], list[_Row]]:
    """Return the rows in which a monomial has the coefficient +1 and −1, once scaled."""
    sides: tuple[list[_Row], list[_Row]] = ([], [])
    for p, tight in rows:
        if value := p.numerators.get(key, 0):
            sides[value < 0].append((p / Fraction(abs(value), p.denominator), tight))
    return sides
