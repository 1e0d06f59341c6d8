"""The MuJoCo base over DDS: by itself, and in the walk-through of docs/robot.md."""

import math
import secrets
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")
pytest.importorskip("mujoco", reason="MuJoCo is not installed: add the `sim` extra")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from std_msgs.msg import Bool

from benchmarks.drivers import Careful
from sbc_offline import examples
from sbc_offline.cli.main import main
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.nodes.mujoco_base import PARAMETERS
from sbc_ros.nodes.spawn import spawn
from sbc_ros.nodes.table import markdown
from sbc_ros.simulation.mujoco_base import Odometry as Reading

ROOT = Path(__file__).parents[2]
ODOMETRY, TWIST = "nav_msgs/msg/Odometry", "geometry_msgs/msg/Twist"


class Room:
    """A namespace to start nodes in, with the test's own node."""

    def __init__(self, context, stack):
        self._stack, self._namespace = stack, f"/room_{secrets.token_hex(4)}"
        self.node = Node("test", context=context, namespace=self._namespace)
        stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        stack.callback(self._executor.shutdown)

    def start(self, executable, files, settings, remap=()):
        words = ["-r", f"__ns:={self._namespace}"]
        words += [word for rule in remap for word in ("-r", rule)]
        words += [word for file in files for word in ("--params-file", str(file))]
        return self._stack.enter_context(spawn(executable, words, settings, stdout=subprocess.PIPE))

    def listen(self, kind, topic, qos=1000):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def status(self, reports, part):
        name = f"{self._namespace[1:]}/sbc_controller: {part}"
        return next((s for report in reports for s in report.status if s.name == name), None)

    def wait(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "the nodes fell silent"
            self._executor.spin_once(timeout_sec=0.02)


@pytest.fixture
def room(ros):
    with ExitStack() as stack:
        yield lambda: Room(ros, stack)


def twist(speed, turn_rate):
    message = Twist()
    message.linear.x, message.angular.z = speed, turn_rate
    return message


def last_words(process):
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[0]
    assert process.returncode == 0, said
    return said


def test_the_docs_have_the_parameters():
    assert markdown(PARAMETERS) in (ROOT / "docs/mujoco.md").read_text(encoding="utf-8")


def test_in_real_time_an_unfiltered_base_runs_into_the_wall_and_says_so(room):
    here = room()
    settings = {"start": [3.0, 0.0, 0.0], "stamped": True, "command_timeout": 0}
    base = here.start("mujoco", [examples.certificate_path("rover")], settings)
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    contact, odometry = (
        here.listen(Bool, "sbc_mujoco/contact", latched),
        here.listen(Odometry, "odom"),
    )
    commands = here.node.create_publisher(TwistStamped, "cmd_vel", 1)
    here.wait(lambda: contact and odometry)
    assert not contact[0].data and odometry[0].header.frame_id == "map"
    here.wait(lambda: commands.publish(TwistStamped(twist=twist(0.26, 0.0))) or contact[-1].data)
    here.wait(lambda: abs(odometry[-1].pose.pose.position.x - (3.3 - 0.11)) < 0.01)
    assert "hit a wall at (3.19, " in last_words(base)


def test_a_certificate_without_a_map_is_refused(room):
    base = room().start("mujoco", [examples.certificate_path("car")], {})
    assert "has no `map`" in base.communicate(timeout=120)[0] and base.returncode == 2


def write_bag(path, topics):
    """Record each topic's messages a tick apart, as they came in the base's simulated time."""
    store = get_typestore(Stores.ROS2_JAZZY)
    with Writer(path, version=9) as bag:
        for order, (topic, (kind, messages)) in enumerate(topics.items()):
            connection = bag.add_connection(topic, kind, typestore=store)
            for tick, message in enumerate(messages):
                bag.write(connection, tick * 10**8 + order + 1, serialize_message(message))


def reading(message):
    pose, speeds = message.pose.pose, message.twist.twist
    heading = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
    return Reading(pose.position.x, pose.position.y, heading, speeds.linear.x, speeds.angular.z)


def once_each(odometry):
    """The base repeats its first reading until a command comes."""
    return list({(m.header.stamp.sec, m.header.stamp.nanosec): m for m in odometry}.values())


def test_the_walk_through_leads_from_a_recording_to_a_base_that_stops_at_the_wall(
    room, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    lockstep, parameters = {"lockstep": True, "rate": 10}, ROOT / "config/rover.params.yaml"
    assert main(["init", "rover"]) == 0

    here, sent = room(), []
    base = here.start(
        "mujoco", [examples.certificate_path("rover")], lockstep | {"start": [1.0, 0.5, 0.0]}
    )
    commands = here.node.create_publisher(Twist, "cmd_vel", 10)
    driver, odometry = Careful(load_problem("rover.yaml").map, 0), here.listen(Odometry, "odom")
    here.wait(lambda: len(odometry) > 1 and commands.get_subscription_count())
    while len(sent) < 250:
        sent.append(twist(*driver(reading(odometry[-1]))))
        commands.publish(sent[-1])
        here.wait(lambda: len(once_each(odometry)) > len(sent))
    assert last_words(base).endswith(" s: 0\n")
    write_bag("drive", {"/odom": (ODOMETRY, once_each(odometry)), "/cmd_vel": (TWIST, sent)})

    bag = ["--params", str(parameters), "--topic", "/odom"]
    fit = ["fit", "rover.yaml", "drive", *bag, "--constants", "lag,turn_lag", "-o", "fitted.yaml"]
    assert main(fit) == 0
    assert load_problem("fitted.yaml").input_delay == 1
    assert main(["synth", "fitted.yaml", "-o", "fitted.certificate.yaml"]) == 0

    here, certificate = room(), tmp_path / "fitted.certificate.yaml"
    timeless = dict.fromkeys(
        ("state_timeout", "state.max_age", "rate_tolerance", "nominal_timeout"), 0
    )
    remap = ("state:=odom", "command:=cmd_vel", "nominal_command:=cmd_vel_in")
    settings = timeless | {"trigger": "state", "horizon": 25, "diagnostics_period": 0.2}
    wishes, odometry = (
        here.node.create_publisher(Twist, "cmd_vel_in", 1),
        here.listen(Odometry, "odom"),
    )
    # The base waits for its first command, so the recording must be under way before any comes.
    base = here.start("mujoco", [certificate], lockstep)
    here.wait(lambda: odometry)
    here.start("controller", [certificate, parameters], settings, remap)

    def has_pushed_long_enough():
        wishes.publish(twist(0.26, 0.0))
        moving = [reading(message).speed > 0.1 for message in once_each(odometry)]
        return any(moving) and len(moving) > moving.index(True) + 120

    here.wait(has_pushed_long_enough)
    reports = here.listen(DiagnosticArray, "/diagnostics")
    here.wait(lambda: here.status(reports, "safety"))
    assert [count.value for count in here.status(reports, "safety").values] == ["0", "0"]
    assert here.status(reports, "opacity").message.startswith("guaranteed")
    assert last_words(base).endswith(" s: 0\n")
    wall, run = 1.0, once_each(odometry)
    assert wall - 0.11 - 0.15 < max(reading(message).y for message in run) < wall - 0.11

    write_bag("run", {"/odom": (ODOMETRY, run)})
    assert main(["audit", "fitted.yaml", "run", *bag]) == 0
