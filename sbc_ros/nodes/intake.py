"""The controller's subscriptions. They let through only what is fresh and in the right frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node

from sbc_ros.errors import InputError
from sbc_ros.nodes import poses
from sbc_ros.nodes.fields import OtherJoints
from sbc_ros.nodes.parameters import Settings
from sbc_ros.nodes.sources import EXTRA_STATE, SETPOINT, STATE
from sbc_ros.nodes.stamps import Stamps, Unfit
from sbc_ros.nodes.supervisor import Fault, Supervisor
from sbc_ros.nodes.topics import NOMINAL, Subscription
from sbc_ros.nodes.transforms import Transforms


class _Part(NamedTuple):
    """What one message says of the state, and the time until which it is fresh."""

    values: list[float]
    expires: float
    heading: float


class Intake:
    """Screens each message, joins the state's topics, and tells the supervisor.

    ``clock`` is the supervisor's. Stamps are compared with the node's ROS clock.
    """

    def __init__(
        self,
        node: Node,
        settings: Settings,
        supervisor: Supervisor,
        clock: Callable[[], float],
        cleanup: ExitStack,
    ) -> None:
        self._node, self._settings = node, settings
        self._supervisor, self._clock = supervisor, clock
        self._problem = problem = supervisor.controller.certificate.problem
        self._state_roles = [STATE, *([EXTRA_STATE] if settings["extra_state.states"] else [])]
        self._topics: dict[str, Subscription] = {}
        # Requests come first, so that one which arrives with a state rules that state's tick.
        for role in (SETPOINT, NOMINAL, *reversed(self._state_roles)):
            topic = Subscription(node, role, settings, problem, partial(self._on_message, role))
            cleanup.callback(topic.close)
            self._topics[role] = topic
        self._stamps = {role: Stamps(role, settings[f"{role}.max_age"]) for role in self._topics}
        self._transforms = Transforms(node, settings["tf.max_age"])
        cleanup.callback(self._transforms.close)
        self._turns = settings["body_frame"] and poses.pose_in(self._topics[STATE].kind())
        if settings["body_frame"] and not self._turns:
            node.get_logger().warning(
                "body_frame has no effect, since state.type holds no pose to take a heading from"
            )
        self._parts: dict[str, _Part] = {}
        self._passed_over: dict[str, str] = {}  # why a topic has given nothing yet
        self._heard: set[str] = set()
        self._state_frame: str = settings["state.frame_id"]
        self._unchecked_frame = ""  # that of a set point which came before any state

    @property
    def state_publishers(self) -> int:
        return min(self._topics[role].publishers for role in self._state_roles)

    def reset(self) -> None:
        """Let the next state settle the frame anew."""
        self._state_frame = self._settings["state.frame_id"]

    def awaited(self) -> str:
        """Say where the state should come from, and what is known of why it does not."""
        missing = [role for role in self._state_roles if role not in self._parts]
        topic = self._topics[missing[0]]
        if not topic.publishers:
            return f"on {topic.name}, which has no publisher of {topic.type_name}"
        reason = self._passed_over.get(missing[0])
        return f"on {topic.name}" + (f", whose messages are about others ({reason})" * bool(reason))

    def notices(self) -> Iterator[str]:
        """Yield what is wrong with the way that the topics are wired."""
        for role, topic in self._topics.items():
            yield from topic.mismatches()
            if role in self._state_roles and self._stamps[role].foreign:
                yield (
                    f"the stamps on {topic.name} follow another clock, so their age is unknown. "
                    f"Set use_sim_time as its publisher does, or {role}.max_age to 0"
                )

    def _on_message(self, role: str, message: Any) -> None:
        now, is_state = self._clock(), role in self._state_roles
        fault = Fault.BAD_STATE if is_state else Fault.BAD_REQUEST
        try:
            values, life = self._screen(role, message)
        except OtherJoints as error:
            if role not in self._heard:
                self._passed_over[role] = str(error)
        except Unfit as error:
            self._supervisor.drop(fault, str(error))
        except InputError as error:  # its text holds no number of the message
            self._supervisor.drop(fault, f"that does not fit {role}.fields ({error})")
        else:
            self._heard.add(role)
            self._passed_over.pop(role, None)
            if is_state:
                self._join(role, _Part(values, now + life, self._heading(role, message)), now)
            elif role == NOMINAL:
                self._supervisor.receive_nominal(values, now)
            else:
                names = self._settings["setpoint.states"]
                named = dict(zip(names, values, strict=True)) if names else values
                self._supervisor.receive_setpoint(named, now)

    def _screen(self, role: str, message: Any) -> tuple[list[float], float]:
        """Return a message's numbers, and for how much longer they are fresh."""
        fields = self._topics[role].source.fields
        values = fields.read(message)
        header: Any = getattr(message, "header", None)
        if not hasattr(header, "stamp"):
            return values, math.inf
        stamp = header.stamp.sec + header.stamp.nanosec / 1e9
        life = self._stamps[role].life(stamp, self._node.get_clock().now().nanoseconds / 1e9)
        frame = header.frame_id.lstrip("/")
        expected = self._expected_frame(role, frame).lstrip("/")
        if frame and expected and frame != expected:
            pose = poses.pose_in(message)
            if pose is None or not self._settings["tf.enabled"]:
                raise Unfit(_wrong_frame(role, frame, expected))
            self._transforms.carry(pose, frame, expected)
            values = fields.read(message)
        return values, life

    def _expected_frame(self, role: str, frame: str) -> str:
        """Return the frame that a message must be in, given its own. An empty one allows any."""
        if role == STATE:
            self._state_frame = self._state_frame or frame
            if self._unchecked_frame and self._state_frame:
                self._check_early_setpoint(self._state_frame.lstrip("/"))
            return self._state_frame
        expected: str = self._settings[f"{role}.frame_id"]
        if role == SETPOINT and not expected:
            self._unchecked_frame = "" if self._state_frame else frame
            return self._state_frame
        return expected

    def _check_early_setpoint(self, expected: str) -> None:
        frame, self._unchecked_frame = self._unchecked_frame, ""
        if frame != expected:
            self._supervisor.requests.end_setpoint()
            self._supervisor.drop(Fault.BAD_REQUEST, _wrong_frame(SETPOINT, frame, expected))

    def _heading(self, role: str, message: Any) -> float:
        if role != STATE or not self._turns:
            return 0.0
        return poses.angle(poses.pose_in(message).orientation, "yaw")

    def _join(self, role: str, part: _Part, now: float) -> None:
        """Hand on a state once each of its topics has sent something new and still fresh."""
        self._parts = {other: old for other, old in self._parts.items() if now <= old.expires}
        self._parts[role] = part
        if len(self._parts) < len(self._state_roles):
            return
        parts, self._parts = self._parts, {}
        state = [math.nan] * len(self._problem.states)
        for each, (values, _, _) in parts.items():
            for column, value in zip(self._topics[each].source.columns, values, strict=True):
                state[column] = value
        expires = min(each.expires for each in parts.values())
        self._supervisor.receive_state(state, now, expires, parts[STATE].heading)


def _wrong_frame(role: str, frame: str, expected: str) -> str:
    return (
        f"in the frame {frame!r:.80}, where {expected!r:.80} is expected. Send it in that frame, "
        f"or set tf.enabled or {role}.frame_id"
    )
