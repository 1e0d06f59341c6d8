"""Publishes the controller's health on /diagnostics, as REP 107 asks, and logs each change."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from sbc_ros.nodes.health import PARTS, STATE_PUBLISHERS, Health, Level, Status
from sbc_ros.nodes.parameters import Settings
from sbc_ros.nodes.topics import Input

TOPIC = "/diagnostics"
DEPTH = 10

# A change is reported within this time, and not at its tick, whose timing follows the state.
_LOOK_SECONDS = 0.1


class Diagnostics:
    """Reports once a period, and sooner when a status changes. It keeps real time."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.health: Health | None = None
        self.state_input: Input | None = None
        self.unconfigured = Status(Level.WARN, "not configured")
        self._node = node
        self._private: bool = settings["publish_private"]
        self._period: float = settings["diagnostics_period"]
        self._publisher = node.create_publisher(DiagnosticArray, TOPIC, DEPTH)
        self._reported: dict[str, Status] = {}
        self._due = -math.inf
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._look_period = min(_LOOK_SECONDS, self._period)
        node.create_timer(self._look_period, self.look, clock=steady)

    def look(self, quietly: bool = False) -> None:
        now = time.monotonic()
        health = self.health
        statuses = health.statuses(now) if health else dict.fromkeys(PARTS, self.unconfigured)
        if statuses == self._reported and now < self._due:
            return
        self._due = now + self._period - self._look_period / 2
        values = self._values()
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [self._status(part, statuses[part], values[part]) for part in PARTS]
        self._publisher.publish(message)
        if health and not quietly:
            self._log_changes(statuses)
        self._reported = statuses

    def _values(self) -> dict[str, dict[str, object]]:
        if self.health is None:
            return {part: {} for part in PARTS}
        values = self.health.public_values()
        values["inputs"][STATE_PUBLISHERS] = self.state_input.publishers if self.state_input else 0
        if self._private:
            for part, private in self.health.private_values().items():
                values[part] |= private
        return values

    def _status(self, part: str, status: Status, values: Mapping[str, object]) -> DiagnosticStatus:
        name = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=bytes([status.level]),
            name=status_name(name, part),
            message=status.message,
            hardware_id=name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def _log_changes(self, statuses: Mapping[str, Status]) -> None:
        logger = self._node.get_logger()
        for part, status in statuses.items():
            if status == self._reported.get(part) or part == "solver":
                continue
            # rclpy ties a severity to the line that logs, so each needs a line of its own.
            if status.level == Level.ERROR:
                logger.error(f"{part}: {status.message}")
            elif status.level == Level.OK:
                logger.info(f"{part}: {status.message}")
            elif part == "inputs":
                logger.warning(f"{part}: {status.message}")


def status_name(node_name: str, part: str) -> str:
    """Return a status's name. It holds the namespace, so that several robots stay apart."""
    return f"{node_name.lstrip('/')}: {part}"
