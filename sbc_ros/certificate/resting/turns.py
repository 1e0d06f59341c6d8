"""Boxes of states whose angles are equal modulo 2π."""

import math
from collections.abc import Iterable
from fractions import Fraction

from sbc_ros.certificate.resting.design import Unproved
from sbc_ros.model.sets import Box
from sbc_ros.model.work import spend

_TURN = (Fraction(math.tau), Fraction(math.nextafter(math.tau, 7)))  # 2π is between these
_MOST_TURNS = 8


def turns_near(box: Box, near: Box, angles: Iterable[int]) -> list[Box]:
    """Return boxes that hold ``box`` in each turn of the angles in which it meets ``near``."""
    boxes = [box]
    for index in angles:
        (low, high), (first, last) = box.intervals[index], near.intervals[index]
        fewest = min(math.floor((first - high) / turn) for turn in _TURN)
        most = max(math.ceil((last - low) / turn) for turn in _TURN)
        if most - fewest > _MOST_TURNS:
            raise Unproved("the starts' angles span several turns")
        shifts = [sorted(count * turn for turn in _TURN) for count in range(fewest, most + 1)]
        ends = [(low + a, high + b) for a, b in shifts if low + a <= last and first <= high + b]
        spend(100 * len(boxes) * len(ends))
        boxes = [part.with_interval(index, *interval) for part in boxes for interval in ends]
    return boxes
