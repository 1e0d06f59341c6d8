"""The real node over DDS: a robot never moves unasked, and never flees from its own recovery."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")

from bases import glide, goal, obstacle_filter, odometry, speed, twist
from ros_robot import ERROR, OK, TIMELESS, WARN
from std_msgs.msg import Bool

PARKED = [2.0, 2.0]


def is_still(node, state, ticks=3):
    return np.abs(node.drive(state, ticks) - state).max() < 1e-6


def test_a_robot_stays_parked_with_no_request_and_after_whatever_ends_one(robot):
    base = robot("obstacle", TIMELESS)

    def set_off(state):
        base.publish("setpoint", [3.5, -2])
        base.expect("inputs", OK)
        moved = base.drive(state, 2)[-1]
        assert np.linalg.norm(moved - state) > 0.1
        return moved

    assert is_still(base, PARKED, 10)
    state = set_off(PARKED)
    assert base.reset()
    assert is_still(base, state)

    state = set_off(state)
    last = base.await_command(lambda: base.transition("deactivate"))
    assert np.abs(last).max() < 1e-6
    base.publish("setpoint", [3.5, -2])
    assert base.transition("activate")
    assert is_still(base, state)

    state = set_off(state)
    base.await_command(lambda: base.transition("deactivate"))
    assert base.transition("cleanup")
    base.expect_count("inputs", "state publishers", 0)
    assert base.transition("configure") and base.transition("activate")
    base.wait_for_connection()
    assert is_still(base, state)


def test_an_operators_hold_stops_the_robot_outlasts_a_reset_and_leaves_no_request(robot):
    car = robot("car", {**TIMELESS, "horizon": 25})
    state = [3.0, 0.0]
    for switch in (car.hold, lambda held: car.publish("hold", Bool(data=held))):
        car.publish("setpoint", [-5, 0])
        state = car.drive(state, 6)[-1]
        assert state[1] < -0.5
        switch(True)
        car.expect("inputs", WARN, "held by the operator")
        car.publish("nominal_command", [4])
        state = car.drive(state, 60)[-1]
        assert abs(state[1]) < 1e-3
        car.expect("opacity", OK)
        switch(False)
        car.expect("inputs", OK)
        assert np.abs(car.drive(state, 10) - state).max() < 1e-3
    assert car.hold(True) and car.reset()
    car.expect("inputs", WARN, "held by the operator")


def test_a_gap_in_the_odometry_keeps_to_the_request_and_moves_no_parked_robot(robot):
    simulated = {"use_sim_time": True, "diagnostics_period": 0.05, "state_timeout": 1.5}
    base = obstacle_filter(robot, {**simulated, "nominal_timeout": 0.4})

    def gap():
        base.tick(odometry(PARKED))
        base.pass_ticks(0.9)
        return [base.await_command(lambda: base.pass_ticks(1)).linear.x for _ in range(3)]

    assert gap() == [0, 0, 0]
    base.publish("nominal_command", twist(0.25))
    base.expect("inputs", ERROR, "no state")
    assert gap() == [
        0.25,
        0,
        0,
    ]  # the request, the idle command once that is stale, the last resort


def test_a_turned_base_gets_its_own_frame_and_one_that_lies_gets_the_last_resort(robot):
    base = obstacle_filter(robot)
    base.publish("nominal_command", twist(0.7))
    path = glide(base, PARKED, 40, heading=math.pi / 2)
    assert path[1] == pytest.approx([2, 2.14])
    assert path[:, 1].max() > 4 and base.problem.is_safe(path).all()
    base.expect("safety", OK)
    assert base.values("safety")["model mismatches"] == "0"

    assert base.reset()
    path = glide(base, [4.6, 2], 10, heading=math.pi)
    assert path[:, 0].max() == 4.6 and base.problem.is_safe(path[-1])

    assert base.reset()
    path = glide(base, [4.6, 2], 20, heading=math.pi, reported=0.0)
    assert 4.6 < path[:, 0].max() < 5.1
    base.publish("setpoint", goal(0, 2))
    base.expect("safety", ERROR, "steering back made things worse; sending the last resort")
    assert speed(base.tick(odometry(path[-1], math.pi))) == 0
    base.wait(lambda: "made things worse" in base.log, "word in the log")

    assert base.reset()
    assert base.problem.is_safe(glide(base, path[-1], 15, heading=math.pi)[-1])


def test_the_shipped_filter_allows_for_a_base_that_slips_and_reports_late(robot):
    base = obstacle_filter(robot, {"horizon": 25})
    position, velocity, reached = np.array(PARKED), np.zeros(2), []
    for tick in range(45):
        if tick % 15 == 0:
            base.publish(
                "nominal_command", twist(*[(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0)][tick // 15])
            )
        linear = base.tick(odometry(position - 0.02 * velocity + 0.01 * (-1) ** tick)).linear
        velocity = 1.1 * np.array([linear.x, linear.y])
        position = position + base.problem.dt * velocity
        reached.append(position)
    assert 4.2 < np.max(reached) < 4.5
    base.expect("safety", OK)
    assert set(base.values("safety").values()) == {"0"}
