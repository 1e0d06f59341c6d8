"""Topics that carry one vector, in a message type and at field paths chosen by parameter."""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.fields import Fields
from sbc_ros.nodes.parameters import Settings

# A best-effort subscriber hears every publisher, and a reliable publisher reaches every subscriber.
_LISTEN = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_SPEAK = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_FLUSH_SECONDS = 0.25
_THROTTLE_SECONDS = 10.0


class Input:
    """A subscription. ``receive`` gets the vector, or None if unreadable, and the time."""

    def __init__(
        self,
        node: Node,
        name: str,
        settings: Settings,
        problem: Problem,
        receive: Callable[[list[float] | None, float], None],
        clock: Callable[[], float],
    ) -> None:
        kind, fields = _layout(name, settings, problem)
        with _blaming(name):
            fields.check_readable(kind())

        def on_message(message: Any) -> None:
            try:
                values = fields.read(message)
            except InputError as error:  # its text holds no number of the message
                node.get_logger().warning(
                    f"{name}: {error}", throttle_duration_sec=_THROTTLE_SECONDS
                )
                values = None
            receive(values, clock())

        self._node = node
        self._subscription = _create(node.create_subscription, kind, name, on_message, _LISTEN)

    @property
    def publishers(self) -> int:
        return int(self._subscription.get_publisher_count())

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)


class Output:
    """A publisher that fills one message again and again. Fields with no path stay zero."""

    def __init__(self, node: Node, name: str, settings: Settings, problem: Problem) -> None:
        kind, fields = _layout(name, settings, problem)
        self._message = kind()
        with _blaming(name):
            self._write = fields.writer(self._message)
        header = getattr(self._message, "header", None)
        self._header = header if header is not None and hasattr(header, "stamp") else None
        if self._header is not None:
            self._header.frame_id = settings["frame_id"]
        self._node = node
        self._publisher = _create(node.create_publisher, kind, name, _SPEAK)

    @property
    def subscribers(self) -> int:
        return int(self._publisher.get_subscription_count())

    def publish(self, values: Sequence[float]) -> None:
        self._write(values)
        if self._header is not None:
            self._header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(self._message)

    def close(self) -> None:
        """Give the last message a moment to arrive, and withdraw from the topic."""
        self._publisher.wait_for_all_acked(Duration(seconds=_FLUSH_SECONDS))
        self._node.destroy_publisher(self._publisher)


def _layout(name: str, settings: Settings, problem: Problem) -> tuple[Any, Fields]:
    size = len(problem.states if name in ("state", "setpoint") else problem.inputs)
    kind = _message_type(f"{name}.type", settings[f"{name}.type"])
    with _blaming(name):
        return kind, Fields(settings[f"{name}.fields"], size)


def _message_type(parameter: str, name: str) -> Any:
    parts = re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", name)
    try:
        kind = getattr(importlib.import_module(f"{parts[1]}.msg"), parts[2]) if parts else None
    except (ImportError, AttributeError):
        kind = None
    if not hasattr(kind, "get_fields_and_field_types"):
        raise InputError(
            f"parameter {parameter} is {name!r}, which is no installed message type. Write it "
            "like nav_msgs/msg/Odometry, and source the workspace that holds it."
        )
    return kind


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"parameter {name}.fields: {error}") from None


def _create(create: Callable[..., Any], kind: Any, name: str, *arguments: Any) -> Any:
    """Create a publisher or a subscription whose QoS the user can override."""
    options = QoSOverridingOptions.with_default_policies()
    try:
        return create(kind, name, *arguments, qos_overriding_options=options)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"cannot create the topic {name} ({error}). Check its qos_overrides and remapping."
        ) from error
