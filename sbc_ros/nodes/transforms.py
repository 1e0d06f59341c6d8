"""Brings poses into the problem's frame through TF, as a map pose from Nav2 needs."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from sbc_ros.nodes import poses
from sbc_ros.nodes.stamps import Unfit

# Localisers date their transforms ahead, by about a second, to say how long they hold.
_POSTDATING = 5.0


class Transforms:
    """Listens from the first message that needs it: /tf is costly, and tf2_ros may be absent."""

    def __init__(self, node: Node, max_age: float) -> None:
        self._node = node
        self._max_age = max_age
        self._listener: Any = None

    def carry(self, pose: Any, source: str, target: str) -> None:
        """Move a pose by the newest transform between two frames, or raise `Unfit`."""
        place = f"in the frame {source!r:.80}, since"
        try:
            import tf2_ros
        except ImportError:
            raise Unfit(
                f"{place} tf2_ros is not installed. Install it, or send poses in {target!r:.80}"
            ) from None
        if self._listener is None:
            self._listener = tf2_ros.TransformListener(tf2_ros.Buffer(), self._node)
        buffer = self._listener.buffer
        try:
            found = buffer.lookup_transform(target, source, Time())
        except tf2_ros.TransformException:
            raise Unfit(f"{place} TF does not lead from there to {target!r:.80}") from None
        stamp = Time.from_msg(found.header.stamp).nanoseconds  # 0 if it is static
        age = (self._node.get_clock().now().nanoseconds - stamp) / 1e9
        if stamp and self._max_age and abs(age) > self._max_age + (age < 0) * _POSTDATING:
            if age < 0:
                buffer.clear()  # time has gone back, and TF would refuse all that follows
            raise Unfit(f"{place} its transform to {target!r:.80} is not within tf.max_age")
        poses.carry(pose, found.transform)

    def close(self) -> None:
        if self._listener is not None:
            self._listener.unregister()
            self._listener = None
