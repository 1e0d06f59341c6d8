"""The topics that reveal the secret. They exist only with `publish_private`."""

from __future__ import annotations

import json
import math
import time
from contextlib import ExitStack
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray, String
from visualization_msgs.msg import MarkerArray

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.result import Result
from sbc_ros.nodes.markers import Scene
from sbc_ros.nodes.parameters import Settings

TRACE = "trace"
DEPTH = 10

_MARKER_SECONDS = 1 / 30


class PrivateTopics:
    """Publishes the shadow, a record of each tick, and RViz markers, each only to a listener."""

    def __init__(
        self, node: Node, certificate: Certificate, settings: Settings, cleanup: ExitStack
    ) -> None:
        def publisher(kind: Any, name: str, qos: Any) -> Any:
            created = node.create_publisher(kind, f"~/{name}", qos)
            cleanup.callback(node.destroy_publisher, created)
            return created

        self._scene = Scene(certificate, settings["markers.axes"], settings["markers.frame_id"])
        self._shadow = publisher(Float64MultiArray, "shadow", DEPTH)
        self._trace = publisher(String, TRACE, DEPTH)
        self._markers = publisher(MarkerArray, "markers", 1)
        self._drawn = -math.inf
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher(MarkerArray, "regions", latched).publish(self._scene.regions())

    def publish(self, result: Result) -> None:
        if result.shadow is not None and self._shadow.get_subscription_count():
            self._shadow.publish(Float64MultiArray(data=result.shadow.tolist()))
        if self._trace.get_subscription_count():
            self._trace.publish(String(data=json.dumps(_record(result))))
        now = time.monotonic()
        if now >= self._drawn + _MARKER_SECONDS and self._markers.get_subscription_count():
            self._drawn = now
            self._markers.publish(self._scene.bodies(result.state, result.shadow))


def _record(result: Result) -> dict[str, Any]:
    vectors = {
        name: getattr(result, name) for name in ("state", "command", "shadow", "shadow_input")
    }
    verdict = result.verdict
    return {
        **{name: None if vector is None else vector.tolist() for name, vector in vectors.items()},
        "status": result.status,
        "lost": [reason for reason in (verdict.safety_reason, verdict.opacity_reason) if reason],
    }
