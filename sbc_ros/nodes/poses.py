"""Angles and frames of the poses in messages, which are only duck-typed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from scipy.spatial.transform import Rotation

# As in REP 103: turns about the fixed x, y and z axes, in that order.
ANGLES = ("roll", "pitch", "yaw")

_parts, _point = attrgetter(*"xyzw"), attrgetter(*"xyz")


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


def pose_in(message: Any) -> Any:
    """Return the pose of a PoseStamped, an Odometry or their like, or None if there is none."""
    while not hasattr(message, "orientation") and hasattr(message, "pose"):
        message = message.pose
    return message if hasattr(message, "position") and hasattr(message, "orientation") else None


def carry(pose: Any, transform: Any) -> None:
    """Move a pose, in place, from a transform's child frame into its parent frame."""
    turn = Rotation.from_quat(_parts(transform.rotation))
    position, orientation = pose.position, pose.orientation
    moved = turn.apply(_point(position)) + _point(transform.translation)
    position.x, position.y, position.z = moved.tolist()
    if not math.isnan(angle(orientation, "yaw")):
        turned = (turn * Rotation.from_quat(_parts(orientation))).as_quat()
        orientation.x, orientation.y, orientation.z, orientation.w = turned.tolist()


def turned(vector: Sequence[float], heading: float) -> list[float]:
    """Return a vector whose first two entries, a direction in the plane, are turned to the left."""
    if not heading:
        return list(vector)
    (x, y, *rest), cos, sin = vector, math.cos(heading), math.sin(heading)
    return [cos * x - sin * y, sin * x + cos * y, *rest]
