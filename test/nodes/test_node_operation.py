"""The real node over DDS: messages, parameters, namespaces, privacy and refusals."""

import re
import subprocess

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_robot import OK, TIMELESS, WARN
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from sbc_offline import examples
from sbc_ros.control.controller import Controller
from sbc_ros.model.sets import in_union
from sbc_ros.nodes.parameters import CONTROLLER
from sbc_ros.nodes.spawn import spawn

CAR = examples.certificate_path("car")
START = [3.0, 0.0]


def test_the_newer_request_rules_and_the_horizon_reaches_the_controller(robot):
    car = robot("car", {**TIMELESS, "horizon": 10})
    twin, state = Controller(car.certificate, 10), np.array(START)
    for topic, name, request in (
        ("setpoint", "setpoint", [7, 0]),
        ("nominal_command", "nominal", [-4]),
        ("setpoint", "setpoint", [0, 0]),
    ):
        car.publish(topic, request)
        for _ in range(20):
            command = car.tick(state)
            assert command == pytest.approx(twin.step(state, **{name: request}).command)
            state = car.problem.step(state, command)
    assert [status.name for status in car.reports[-1].status] == [
        f"{car.namespace[1:]}/sbc_controller: {part}"
        for part in ("safety", "opacity", "solver", "inputs")
    ]


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_the_shipped_cmd_vel_filter_keeps_a_teleop_off_the_pillar(robot, kind):
    files = ["obstacle.params.yaml", "twist_stamped.params.yaml"][: 1 + (kind is TwistStamped)]
    base = robot(
        "obstacle",
        {**TIMELESS, "trigger": "state"},
        types={"state": Odometry, "nominal_command": kind, "command": kind},
        files=[CAR.with_name(name) for name in files],
    )

    def tick(position):
        odometry = Odometry()
        odometry.pose.pose.position.x, odometry.pose.pose.position.y = position
        command = base.tick(odometry)
        linear = getattr(command, "twist", command).linear
        return [linear.x, linear.y]

    position = np.array([2.0, 2.0])
    assert tick(position) == [0, 0]
    wanted = kind()
    linear = getattr(wanted, "twist", wanted).linear
    linear.x, linear.y = -0.8, -0.85
    base.publish("nominal_command", wanted)
    commands = []
    for _ in range(40):
        commands.append(tick(position))
        position = base.problem.step(position, commands[-1])
        assert base.problem.is_safe(position)
    assert commands[0] == [-0.8, -0.85] != commands[-1]
    if kind is TwistStamped:
        header = base.commands[-1].header
        assert header.frame_id == "base_link" and header.stamp.sec > 0


def test_cost_weights_change_while_running_and_all_else_is_read_only(robot):
    car = robot("car", TIMELESS)
    assert car.get_parameter("cost.state") == [30, 1]
    assert car.set_parameter("cost.state", [1, 5]).successful
    for bad in ([1.0, 2.0, 3.0], [-1.0, 1.0], "heavy"):
        assert not car.set_parameter("cost.state", bad).successful
    assert car.get_parameter("cost.state") == [1, 5]
    twin = Controller(car.certificate)
    before = twin.step(START, setpoint=[3.5, 0]).command
    twin.reset(START)
    twin.set_cost(state=[1, 5])
    after = twin.step(START, setpoint=[3.5, 0]).command
    car.publish("setpoint", [3.5, 0])
    assert before != pytest.approx(after) == car.tick(START)

    names = car.call(ListParameters, "list_parameters").result.names
    ours = [name for name in names if name.startswith("certificate.")]
    assert ours
    ours += [row.name for row in CONTROLLER]
    for descriptor in car.call(DescribeParameters, "describe_parameters", names=ours).descriptors:
        assert descriptor.description
        assert descriptor.read_only != descriptor.name.startswith("cost.")
    for name, value in ((ours[0], "other"), ("publish_private", True), ("use_sim_time", True)):
        assert not car.set_parameter(name, value).successful


def test_without_autostart_the_node_waits_for_its_transitions(robot):
    car = robot("car", {**TIMELESS, "autostart": False, "horizn": 3})
    car.expect("inputs", WARN, "not configured")
    assert "Did you mean horizon?" in car.log
    assert not car.reset()
    assert car.transition("configure")
    car.wait_for_connection()
    car.publish("state", START)
    car.expect("inputs", WARN, "not active")
    assert not car.commands
    assert car.transition("activate")
    car.drive(START, 2)
    car.expect("opacity", OK)


def public_record(car):
    """Return all that the reports and the log said, without the robot's name and the times."""
    reports = [
        [(s.level, s.message, [(v.key, v.value) for v in s.values]) for s in report.status]
        for report in car.reports
        if report.status[3].level == bytes([OK])
    ]
    lines = car.log.replace(car.namespace, "").splitlines()
    return {str(report) for report in reports}, [line for line in lines if "waiting" not in line]


@pytest.mark.parametrize("private", [False, True])
def test_only_publish_private_tells_a_secret_run_from_an_innocent_one(robot, private):
    """The two robots also run side by side, each in its namespace."""
    settings = {**TIMELESS, "horizon": 25, "publish_private": private}
    secret, innocent = robot("car", settings), robot("car", settings)
    opacity = secret.problem.opacity
    for car, start, setpoint, is_secret in (
        (secret, [3.0, 0], [7, 0], True),
        (innocent, [2.7, 0], [2.7, 0], False),
    ):
        car.publish("setpoint", setpoint)
        states = car.drive(start, 80)
        assert in_union(opacity.initial_state_secret, start) == is_secret
        assert in_union(opacity.infinite_step_secret, states).any() == is_secret
        car.expect("inputs", OK)
        assert len(car.commands) == 80
    assert (public_record(secret)[0] == public_record(innocent)[0]) != private
    assert public_record(secret)[1] == public_record(innocent)[1]
    topics = secret.node.get_publisher_names_and_types_by_node("sbc_controller", secret.namespace)
    own = {name.rpartition("/")[2] for name, _ in topics if "/sbc_controller/" in name}
    assert own - {"transition_event"} == (
        {"shadow", "trace", "markers", "regions"} if private else set()
    )


def test_publish_private_adds_the_shadow_the_margins_and_the_markers(robot):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    listen = {
        "sbc_controller/shadow": (Float64MultiArray, 10),
        "sbc_controller/markers": (MarkerArray, 10),
        "sbc_controller/regions": (MarkerArray, latched),
    }
    car = robot("car", {**TIMELESS, "publish_private": True}, listen=listen)
    car.tick(START)
    car.wait(lambda: all(car.heard.values()), "private topics")
    shadow, bodies, regions = (car.heard[topic][0] for topic in listen)
    assert shadow.data.tolist() == pytest.approx(car.certificate.shadow_start(START))
    assert [marker.pose.position.x for marker in bodies.markers] == [3.0, shadow.data[0]]
    assert len(regions.markers) == 4
    car.expect("opacity", OK)
    assert float(car.values("opacity")["gap"]) == pytest.approx(3 - shadow.data[0])
    assert float(car.values("safety")["barrier"]) < 0


def refusal(executable, files, settings):
    arguments = [word for file in files for word in ("--params-file", str(file))]
    with spawn(executable, arguments, settings, stdout=subprocess.PIPE) as process:
        output = process.communicate(timeout=60)[0]
    assert "Traceback" not in output
    return process.returncode, output


@pytest.mark.parametrize(
    ("executable", "files", "settings", "text"),
    [
        ("controller", [], {}, "no certificate was given"),
        ("controller", ["absent.yaml"], {}, "Check that each --params-file exists"),
        ("controller", [CAR], {"horizon": 0}, "parameter horizon is 0"),
        ("controller", [CAR], {"state.type": "nav_msgs/msg/Odometer"}, "no installed message"),
        ("controller", [CAR], {"command.fields": ["dta"]}, "command.fields: dta"),
        ("controller", [CAR], {"qos_overrides./state.subscription.history": "x"}, "topic state"),
        ("plant", [CAR], {"log": "."}, "no file can be written"),
    ],
)
def test_bad_input_ends_a_node_with_one_message(ros, executable, files, settings, text):
    code, output = refusal(executable, files, settings)
    assert code == 2 and text in output


def test_the_node_refuses_a_certificate_whose_proof_fails(ros, tmp_path):
    edited = tmp_path / "a smaller delta.yaml"
    text, count = re.subn(r"(delta: \D?)0\.94", r"\g<1>0.3", CAR.read_text())
    assert count == 1
    edited.write_text(text)
    code, output = refusal("controller", [edited], {})
    assert code == 1 and "proof" in output
