"""The MuJoCo base as a node. Like a real base, it takes `cmd_vel` and publishes `odom`."""

from __future__ import annotations

import math
import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from std_msgs.msg import Bool

from sbc_ros.errors import InputError
from sbc_ros.nodes.declare import declare, read_certificate
from sbc_ros.nodes.table import Parameter, vector_setting
from sbc_ros.simulation.mujoco_base import Hardware, MujocoBase

PARAMETERS = (
    Parameter(
        "start",
        float,
        None,
        "x, y and heading. Unset takes the middle of the initial set.",
        is_list=True,
    ),
    Parameter("stamped", bool, False, "Whether `cmd_vel` is a `TwistStamped`."),
    Parameter("frame_id", str, "map", "The frame of the pose in `odom`."),
    Parameter("rate", float, 50.0, "How often `odom` is published.", unit="Hz", low=1, high=250),
    Parameter(
        "latency", float, Hardware.latency, "From a command until it acts.", unit="s", low=0, high=9
    ),
    Parameter(
        "command_timeout",
        float,
        Hardware.timeout,
        "The silence after which the wheels stop; 0 keeps the last command.",
        unit="s",
        low=0,
    ),
    Parameter("payload", float, 0.0, "Extra mass, as a share of the base's.", low=0, high=5),
    Parameter("seed", int, 0, "Seed of the odometry's noise.", low=0),
    Parameter(
        "lockstep",
        bool,
        False,
        "Leave real time: each command advances one period, and is answered by one `odom`.",
    ),
)

_LISTEN = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_REPEAT_SECONDS = 1.0  # in lockstep, how often the first `odom` is sent until a command comes
_LONGEST_STALL = 1.0  # in seconds: of a longer pause of this process, the rest is not simulated


class MujocoNode(Node):
    """Builds its room from the certificate's map, and reads nothing of the model's equations."""

    exit_code: int | None = None

    def __init__(self) -> None:
        super().__init__("sbc_mujoco", automatically_declare_parameters_from_overrides=True)
        self._settings = settings = declare(self, PARAMETERS)
        problem = read_certificate(self).problem
        if problem.map is None:
            raise InputError(
                f"the problem {problem.name!r} has no `map` to build walls from. Use sbc-plant."
            )
        first = problem.initial[0].box(problem.state_box).centre
        headings = [first[index] for index in sorted(problem.angles)]
        start = vector_setting(settings, "start", ("x", "y", "heading"))
        self._base = MujocoBase(
            problem.map,
            start or [*problem.map.locate(first), *headings, 0.0][:3],
            Hardware(settings["latency"], settings["command_timeout"], settings["payload"]),
            settings["seed"],
        )
        self._period = 1 / settings["rate"]
        self._periods = self._reported = 0
        self._touching = False
        self._contact = self.create_publisher(Bool, "~/contact", _LATCHED)
        self._contact.publish(Bool(data=False))
        kind = TwistStamped if settings["stamped"] else Twist
        self.create_subscription(kind, "cmd_vel", self._on_command, _LISTEN)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._epoch = time.monotonic()
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        period = _REPEAT_SECONDS if settings["lockstep"] else self._period
        self._timer = self.create_timer(period, self._on_timer, clock=self._steady)

    def close(self) -> None:
        base = self._base
        self.get_logger().info(f"contacts with walls in {base.time:.1f} s: {base.contacts}")

    def _on_timer(self) -> None:
        now = Time(seconds=self._base.time)
        if not self._settings["lockstep"]:
            now = self.get_clock().now()  # before the physics, which takes a while
            self._catch_up()
        self._publish(now)

    def _on_command(self, message: Any) -> None:
        twist = message.twist if self._settings["stamped"] else message
        if not self._settings["lockstep"]:
            self._catch_up()
        self._base.send(twist.linear.x, twist.angular.z)
        if self._settings["lockstep"]:
            self._timer.cancel()
            self._periods += 1
            self._base.run_until(self._periods * self._period)
            self._publish(Time(seconds=self._base.time))

    def _catch_up(self) -> None:
        now = time.monotonic()
        self._epoch = max(self._epoch, now - self._base.time - _LONGEST_STALL)
        self._base.run_until(now - self._epoch)

    def _publish(self, now: Time) -> None:
        base, reading = self._base, self._base.odometry()
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = now.to_msg(), self._settings["frame_id"]
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = reading.x, reading.y
        half = reading.heading / 2
        pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
        twist.linear.x, twist.angular.z = reading.speed, reading.turn_rate
        self._odometry.publish(message)
        is_new = base.contacts > self._reported
        if is_new:
            self._reported = base.contacts
            self.get_logger().warning(f"hit a wall at ({base.truth.x:.2f}, {base.truth.y:.2f})")
        if (touching := is_new or base.touching) != self._touching:
            self._touching = touching
            self._contact.publish(Bool(data=touching))
