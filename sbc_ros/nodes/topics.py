"""Topics that carry one vector, in a message type and at field paths chosen by parameter."""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.parameters import Settings
from sbc_ros.nodes.sources import SETPOINT, Source, setpoint_source, source, state_sources

NOMINAL, COMMAND = "nominal_command", "command"

# A best-effort subscriber hears every publisher, and a reliable publisher reaches every subscriber.
_LISTEN = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_SPEAK = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
# Where others share the topic, their messages must not push ours out of the queue.
_LISTEN_AMONG_OTHERS = QoSProfile(depth=32, reliability=ReliabilityPolicy.BEST_EFFORT)
_OVERRIDABLE = QoSOverridingOptions(
    (
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    )
)
_FLUSH_SECONDS = 0.25
_THROTTLE_SECONDS = 10.0
_TWISTS = {"geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"}


class _Topic:
    """One end of the topic of a ``role``, such as `state`, before any remapping."""

    name: str

    def __init__(self, node: Node, role: str, settings: Settings, problem: Problem) -> None:
        self.kind = _message_type(f"{role}.type", settings[f"{role}.type"])
        self.type_name = f"{self.kind.__module__.partition('.')[0]}/msg/{self.kind.__name__}"
        self.source = _source(role, settings, problem)
        self._node = node

    def _mismatches(self, peers: Iterable[Any], verb: str) -> Iterator[str]:
        """Yield a sentence for each other type on the topic. DDS says nothing of those."""
        role = self.source.role
        for other in sorted({peer.topic_type for peer in peers} - {self.type_name}):
            fix = f"Set {role}.type and {role}.fields to match"
            if {other, self.type_name} == _TWISTS:
                fix += ", or change the launch argument `stamped`"
            ours = f"{role}.type is {self.type_name}"
            yield f"a node {verb} {other} on {self.name}, but {ours}. {fix}"


class Subscription(_Topic):
    """Hands each message to ``on_message``."""

    def __init__(
        self,
        node: Node,
        role: str,
        settings: Settings,
        problem: Problem,
        on_message: Callable[[Any], None],
    ) -> None:
        super().__init__(node, role, settings, problem)
        with _blaming(role):
            self.source.fields.check_readable(self.kind())
        qos = _LISTEN_AMONG_OTHERS if self.source.fields.by_name else _LISTEN
        self._subscription = create(node.create_subscription, self.kind, role, on_message, qos)
        self.name = self._subscription.topic_name

    @property
    def publishers(self) -> int:
        return int(self._subscription.get_publisher_count())

    def mismatches(self) -> Iterator[str]:
        return self._mismatches(self._node.get_publishers_info_by_topic(self.name), "publishes")

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)


class Input(Subscription):
    """A plain subscription. ``receive`` gets the vector, or None if unreadable, and the time."""

    def __init__(
        self,
        node: Node,
        role: str,
        settings: Settings,
        problem: Problem,
        receive: Callable[[list[float] | None, float], None],
        clock: Callable[[], float],
    ) -> None:
        def on_message(message: Any) -> None:
            try:
                values = self.source.fields.read(message)
            except InputError as error:
                node.get_logger().warning(
                    f"{role}: {error}", throttle_duration_sec=_THROTTLE_SECONDS
                )
                values = None
            receive(values, clock())

        super().__init__(node, role, settings, problem, on_message)


class Output(_Topic):
    """A publisher that fills one message again and again. Fields with no path stay zero."""

    def __init__(self, node: Node, role: str, settings: Settings, problem: Problem) -> None:
        super().__init__(node, role, settings, problem)
        self._message = self.kind()
        with _blaming(role):
            self._write = self.source.fields.writer(self._message)
        header = getattr(self._message, "header", None)
        self._header = header if header is not None and hasattr(header, "stamp") else None
        if self._header is not None:
            self._header.frame_id = _frame(role, settings)
        self._publisher = create(node.create_publisher, self.kind, role, _SPEAK)
        self.name = self._publisher.topic_name

    @property
    def subscribers(self) -> int:
        return int(self._publisher.get_subscription_count())

    def mismatches(self) -> Iterator[str]:
        return self._mismatches(self._node.get_subscriptions_info_by_topic(self.name), "expects")

    def publish(self, vector: Sequence[float]) -> None:
        """Send those entries of a whole state or command that this topic carries."""
        self._write([vector[column] for column in self.source.columns])
        if self._header is not None:
            self._header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(self._message)

    def close(self) -> None:
        """Give the last message a moment to arrive, and withdraw from the topic."""
        self._publisher.wait_for_all_acked(Duration(seconds=_FLUSH_SECONDS))
        self._node.destroy_publisher(self._publisher)


def create(make: Callable[..., Any], kind: Any, name: str, *arguments: Any) -> Any:
    """Create a publisher or a subscription whose QoS the user can override."""
    try:
        return make(kind, name, *arguments, qos_overriding_options=_OVERRIDABLE)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"cannot create the topic {name} ({error}). Check its qos_overrides and remapping."
        ) from error


def _source(role: str, settings: Settings, problem: Problem) -> Source:
    if role in (NOMINAL, COMMAND):
        return source(settings, role, range(len(problem.inputs)))
    if role == SETPOINT:
        return setpoint_source(settings, problem.states)
    return next(each for each in state_sources(settings, problem.states) if each.role == role)


def _frame(role: str, settings: Settings) -> str:
    """Return the frame to publish in: the one that the controller expects, if it names one."""
    expected = settings.get(f"{role}.frame_id") or (role == SETPOINT and settings["state.frame_id"])
    return str(expected or settings["frame_id"])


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
