"""Publishes the controller's health on /diagnostics, as REP 107 asks, and logs each change."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from sbc_ros.nodes.health import (
    INACTIVE,
    NO_CLOCK,
    PARTS,
    STATE_PUBLISHERS,
    WAITING,
    Health,
    Level,
    Status,
    Wiring,
)
from sbc_ros.nodes.intake import Intake
from sbc_ros.nodes.parameters import Settings
from sbc_ros.nodes.topics import Output

TOPIC = "/diagnostics"
DEPTH = 10

# A change is reported within this time, and not at its tick, whose timing follows the state.
_LOOK_SECONDS = 0.1
# The ROS graph is costly to ask, so it is asked only this often.
_GRAPH_SECONDS = 0.5
# Nodes take a while to find each other. Only a longer wait is logged as a warning.
_START_SECONDS = 10.0


class Diagnostics:
    """Reports once a period, and sooner when a status changes. It keeps real time."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.health: Health | None = None
        self._topics: tuple[Intake, Output] | None = None
        self._notices: list[str] = []
        self._graph_due = -math.inf
        self._waiting_since = math.inf
        self.unconfigured = Status(Level.WARN, "not configured")
        self._node = node
        self._private: bool = settings["publish_private"]
        self._period: float = settings["diagnostics_period"]
        self._publisher = node.create_publisher(DiagnosticArray, TOPIC, DEPTH)
        self._reported: dict[str, Status] = {}
        self._logged: dict[str, Status] = {}
        self._due = -math.inf
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._look_period = min(_LOOK_SECONDS, self._period)
        # rclpy would fill any parameter of the callback with the timer's details.
        node.create_timer(self._look_period, lambda: self.look(), clock=steady)

    def watch(self, topics: tuple[Intake, Output] | None) -> None:
        """Report on these subscriptions and this publisher from now on."""
        self._topics, self._notices = topics, []

    def look(self, quietly: bool = False) -> None:
        now = time.monotonic()
        health = self.health
        statuses = dict.fromkeys(PARTS, self.unconfigured)
        if health:
            statuses = health.statuses(now, self._wiring(now))
            if not quietly:
                self._log_changes({**statuses, "inputs": self._patiently(statuses["inputs"], now)})
        if statuses == self._reported and now < self._due:
            return
        self._due = now + self._period - self._look_period / 2
        values = self._values()
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [self._status(part, statuses[part], values[part]) for part in PARTS]
        self._publisher.publish(message)
        self._reported = statuses

    def _wiring(self, now: float) -> Wiring:
        if self._topics is None:
            return Wiring()
        intake, command = self._topics
        if now >= self._graph_due:
            self._graph_due = now + _GRAPH_SECONDS
            self._notices = [*intake.notices(), *command.mismatches()]
        has_clock = self._node.get_clock().now().nanoseconds > 0
        return Wiring(intake.awaited(), self._notices, has_clock)

    def _patiently(self, inputs: Status, now: float) -> Status:
        """Return the status as it is to be logged: a short wait is no cause for a warning."""
        wait = next((text for text in (WAITING, NO_CLOCK) if inputs.message.startswith(text)), "")
        self._waiting_since = min(self._waiting_since, now) if wait else math.inf
        if wait and now < self._waiting_since + _START_SECONDS and not self._notices:
            return Status(Level.OK, wait + "".join(inputs.message.partition(";")[1:]))
        return Status(Level.OK, INACTIVE) if inputs.message == INACTIVE else inputs

    def _values(self) -> dict[str, dict[str, object]]:
        if self.health is None:
            return {part: {} for part in PARTS}
        values = self.health.public_values()
        values["inputs"][STATE_PUBLISHERS] = self._topics[0].state_publishers if self._topics else 0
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
            if status == self._logged.get(part) or part == "solver":
                continue
            self._logged[part] = status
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
