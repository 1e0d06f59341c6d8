"""Angles and frames of the poses in messages, which are only duck-typed."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import Any

# As in REP 103: turns about the fixed x, y and z axes, in that order.
ANGLES = ("roll", "pitch", "yaw")

_parts = attrgetter(*"xyzw")


def is_quaternion(found: Any) -> bool:
    return all(hasattr(found, part) for part in "xyzw")


def angle(quaternion: Any, name: str) -> float:
    """Return one of `ANGLES`. The quaternion may have any length but zero, which gives NaN."""
    length = math.hypot(*_parts(quaternion))
    if not 0 < length < math.inf:
        return math.nan
    x, y, z, w = (part / length for part in _parts(quaternion))
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    if name == "pitch":
        return math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def set_angle(quaternion: Any, name: str, value: float) -> None:
    """Change one of `ANGLES`, and keep the other two."""
    known = {each: angle(quaternion, each) for each in ANGLES}
    angles = {each: 0.0 if math.isnan(old) else old for each, old in known.items()} | {name: value}
    cr, cp, cy = (math.cos(angles[each] / 2) for each in ANGLES)
    sr, sp, sy = (math.sin(angles[each] / 2) for each in ANGLES)
    quaternion.x = sr * cp * cy - cr * sp * sy
    quaternion.y = cr * sp * cy + sr * cp * sy
    quaternion.z = cr * cp * sy - sr * sp * cy
    quaternion.w = cr * cp * cy + sr * sp * sy
