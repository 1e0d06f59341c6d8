"""The real node over DDS, on inputs as robots send them."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")

from bases import glide, goal, obstacle_filter, odometry, speed, stamp
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from ros_robot import OK, TIMELESS, WARN
from sensor_msgs.msg import JointState

PARKED = [2.0, 2.0]


def test_only_a_fresh_state_in_order_and_a_set_point_in_its_frame_move_the_robot(robot):
    base = obstacle_filter(robot, {"use_sim_time": True, "diagnostics_period": 0.1}, clock=False)
    base.expect("inputs", WARN, "waiting for /clock")
    base.set_clock(100.0)
    base.expect("inputs", WARN, f"waiting for the first state on {base.namespace}/state")

    def refused(topic, message, reason):
        key = "dropped states" if topic == "state" else "dropped requests"
        count, commands = int(base.values("inputs")[key]), len(base.commands)
        base.publish(topic, message)
        base.expect_count("inputs", key, count + 1)
        assert reason in base.status("inputs").message and len(base.commands) == commands

    base.publish("setpoint", goal(3, 3, "base_link"))  # before any state tells the frame
    assert speed(base.tick(odometry(PARKED, seconds=99.95))) == 0
    base.expect_count("inputs", "dropped requests", 1)
    refused("state", odometry(PARKED, seconds=99.0), "older than state.max_age")
    refused("state", odometry(PARKED, seconds=99.9), "older than that of an earlier message")
    refused("state", odometry(PARKED, seconds=200.0), "in the future")
    refused("state", odometry(PARKED, frame="map"), "'map', where 'odom' is expected")
    refused("setpoint", goal(3, 3, "base_link"), "'base_link', where 'odom' is expected")
    refused("setpoint", stamp(goal(3, 3), 90.0, "odom"), "older than setpoint.max_age")
    assert speed(base.tick(odometry(PARKED, seconds=0, frame=""))) == 0
    base.expect("inputs", OK)

    base.tick(odometry(PARKED, seconds=1.7e9))
    base.expect("inputs", WARN, "follow another clock")
    base.publish("setpoint", goal(3, 3, "/odom"))
    assert glide(base, PARKED, 30)[-1] == pytest.approx([3, 3], abs=0.05)


def test_a_twist_of_the_other_kind_is_named_with_its_fix_until_it_goes(robot):
    base = obstacle_filter(robot)
    base.tick(odometry(PARKED))
    node = base.node
    teleop = type(node)("teleop", context=node.context, namespace=base.namespace)
    try:
        # One process cannot have two types on a topic, so the test's own ends go first.
        base.withdraw("nominal_command")
        source = teleop.create_publisher(TwistStamped, "nominal_command", 1)
        base.expect("inputs", WARN, "a node publishes geometry_msgs/msg/TwistStamped")
        assert "nominal_command.type" in base.status("inputs").message
        assert "`stamped`" in base.status("inputs").message
        teleop.destroy_publisher(source)
        base.expect("inputs", OK)
        base.withdraw("command")
        teleop.create_subscription(TwistStamped, "command", print, 1)
        base.expect("inputs", WARN, "a node expects geometry_msgs/msg/TwistStamped")
    finally:
        teleop.destroy_node()


def test_joints_go_by_name_and_a_gripper_on_the_same_topic_costs_no_tick(robot):
    layout = {
        "state.type": "sensor_msgs/msg/JointState",
        "state.fields": ["position[slide]", "velocity[slide]"],
        "command.type": "sensor_msgs/JointState",
        "command.fields": ["effort[slide]"],
    }
    types = {"state": JointState, "command": JointState}
    cart = robot("windy_cart", {**TIMELESS, **layout, "idle": "policy"}, types=types)
    gripper = JointState(name=["finger"], position=[0.0], velocity=[0.0])
    cart.publish("state", gripper)
    cart.expect("inputs", WARN, "no entry 'slide'")
    ours = JointState(name=["wrist", "slide"], position=[9, 0.2], velocity=[9, 0.1])
    for _ in range(20):
        burst = [gripper, ours, gripper, gripper]
        command = cart.await_command(lambda burst=burst: [cart.publish("state", m) for m in burst])
    assert command.name == ["slide"]
    assert list(command.effort) == pytest.approx(cart.certificate.policy([0.2, 0.1]))
    cart.expect("inputs", OK)
    assert cart.values("inputs")["dropped states"] == "0" and len(cart.commands) == 20

    cart.publish("state", JointState(name=["slide"], position=[0.2]))
    cart.expect_count("inputs", "dropped states", 1)


def test_the_state_joins_a_yaw_and_a_rate_from_two_topics_and_a_set_point_gives_one(robot):
    layout = {
        "state.type": "geometry_msgs/msg/PoseStamped",
        "state.fields": ["pose.orientation.yaw"],
        "extra_state.type": "geometry_msgs/msg/TwistStamped",
        "extra_state.states": ["v"],
        "extra_state.fields": ["twist.angular.z"],
        "setpoint.states": ["p"],
    }
    types = {"state": PoseStamped, "extra_state": TwistStamped}
    table = robot("windy_cart", {**TIMELESS, **layout, "horizon": 25}, types=types)

    def send(state, *topics):
        pose, rate = PoseStamped(pose=odometry([0, 0], state[0]).pose.pose), TwistStamped()
        rate.twist.angular.z = float(state[1])
        for topic in topics:
            table.publish(topic, pose if topic == "state" else rate)

    state = np.zeros(2)
    table.publish("setpoint", [-0.4])
    send(state, "state")
    table.expect("inputs", WARN, f"waiting for the first state on {table.namespace}/extra_state")
    state = table.problem.step(state, table.await_command(lambda: send(state, "extra_state")))
    for _ in range(60):
        command = table.await_command(lambda state=state: send(state, "extra_state", "state"))
        state = table.problem.step(state, command)
    assert state == pytest.approx([-0.4, 0], abs=0.05)
    table.expect("safety", OK)
    assert table.values("safety")["model mismatches"] == "0"


def test_tf_brings_odometry_into_the_map_and_a_stale_transform_is_not_used(robot):
    settings = {"use_sim_time": True, "diagnostics_period": 0.1, "tf.enabled": True}
    base = obstacle_filter(robot, {**settings, "state.frame_id": "map"})
    base.publish("state", odometry([0, 0]))
    base.expect_count("inputs", "dropped states", 1)
    assert "in the frame 'odom', since" in base.status("inputs").message
    messages = pytest.importorskip(
        "tf2_msgs.msg", reason="tf2 comes only with a ROS 2 installation"
    )

    tf = base.node.create_publisher(messages.TFMessage, "tf", 10)
    link = stamp(TransformStamped(child_frame_id="odom"), 100.0, "map")
    link.transform.translation.x, link.transform.translation.y = PARKED
    link.transform.rotation = odometry([0, 0], math.pi / 2).pose.pose.orientation

    def is_heard():
        tf.publish(messages.TFMessage(transforms=[link]))
        base.publish("state", odometry([0, 0]))
        return base.commands

    base.wait(is_heard, "command through TF")
    base.expect("inputs", OK)
    base.publish("setpoint", goal(3, 2, "map"))
    assert glide(base, [0, 0], 30)[-1] == pytest.approx([0, -1], abs=0.05)
    base.set_clock(101.5)
    base.publish("state", odometry([0, -1]))
    base.wait(lambda: "tf.max_age" in base.log, "refusal of the old transform")
