"""Each fault, against the real node over DDS: its commands, its diagnostics, and its recovery."""

import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")

from ros_robot import ERROR, OK, TIMELESS, WARN

from sbc_ros.control.controller import Controller

START = [3.0, 0.0]
SIMULATED = {"use_sim_time": True, "rate_tolerance": 0, "diagnostics_period": 0.05}
POLICY = {"idle": "policy"}


def twin_of(car, states, **request):
    """Return a controller in this process that has seen the same states as the node."""
    twin = Controller(car.certificate)
    for state in states:
        twin.step(state, **request)
    return twin


def test_bad_states_and_requests_are_dropped_counted_and_never_passed_on(robot):
    car = robot("car", TIMELESS)
    car.publish("setpoint", [4, 0])
    states = car.drive(START, 3)
    for count, bad in enumerate(([np.nan, 0], [0, np.inf], [1], [1, 2, 3], []), start=1):
        car.publish("state", bad)
        car.expect_count("inputs", "dropped states", count)
    assert "dropped a state" in car.status("inputs").message
    requests = (("setpoint", [np.nan, 0]), ("setpoint", [1]), ("nominal_command", [-np.inf]))
    for count, (topic, bad) in enumerate(requests, start=1):
        car.publish(topic, bad)
        car.expect_count("inputs", "dropped requests", count)
    assert car.status("inputs").level == bytes([WARN])
    assert len(car.commands) == 3

    expected = twin_of(car, states[:-1], setpoint=[4, 0]).step(states[-1], setpoint=[4, 0])
    assert car.tick(states[-1]) == pytest.approx(expected.command)
    for part in ("inputs", "safety", "opacity"):
        car.expect(part, OK)


def test_a_missing_state_is_bridged_on_the_prediction_and_then_by_the_last_resort(robot):
    car = robot("car", {**SIMULATED, "coast_ticks": 2, "last_resort": [-0.25]})
    car.publish("setpoint", [4, 0])
    states = car.drive(START, 3)
    twin = twin_of(car, states[:-1], setpoint=[4, 0])
    state = states[-1]
    car.pass_ticks(0.9)
    assert len(car.commands) == 3
    for _ in range(2):
        command = car.await_command(lambda: car.pass_ticks(1))
        assert command == pytest.approx(twin.coast([4, 0]).command)
        state = car.problem.step(state, command)
    car.expect_count("inputs", "missed states", 2)
    assert car.status("safety").level == car.status("opacity").level == bytes([OK])

    for _ in range(2):
        assert car.await_command(lambda: car.pass_ticks(1)).tolist() == [-0.25]
        state = car.problem.step(state, [-0.25])
    car.expect("inputs", ERROR, "sending the last resort")
    car.expect("safety", ERROR, "stopped coming")

    assert car.problem.is_safe(car.drive(state, 5)).all()
    car.expect("inputs", OK)
    car.expect("safety", OK)
    car.expect("opacity", ERROR, "until a reset")


def test_without_a_last_resort_no_zero_is_made_up(robot):
    car = robot("car", {"coast_ticks": 1, "rate_tolerance": 0})
    car.tick(START)
    car.expect("inputs", ERROR, "sending nothing")
    car.wait(lambda: int(car.values("inputs")["missed states"]) > 3, "more missed states")
    assert len(car.commands) == 2
    assert car.problem.input_region.contains(car.tick(START))


def test_a_stale_nominal_command_gives_way_to_the_certified_policy(robot):
    cart = robot("windy_cart", {**SIMULATED, **POLICY, "state_timeout": 0})
    cart.publish("nominal_command", [0.125])
    state = cart.drive([0.1, 0], 1)[-1]
    assert list(cart.commands[-1].data) == [0.125]
    cart.set_clock(cart.time + 0.6)
    command = cart.tick(state)
    assert command == pytest.approx(cart.certificate.policy(state))
    cart.expect_count("inputs", "stale nominal commands", 1)

    cart.publish("nominal_command", [0.125])
    assert cart.tick(cart.problem.step(state, command)).tolist() == [0.125]
    cart.expect("inputs", OK)


def test_a_start_outside_the_initial_set_says_which_guarantees_hold(robot):
    car = robot("car", TIMELESS)
    car.publish("setpoint", [20, 0])
    assert car.problem.is_safe(car.drive([-1, 0.5], 80)).all()
    car.expect("safety", OK, "outside the initial set")
    car.expect("opacity", ERROR)

    assert car.reset()
    car.drive(START, 2)
    car.expect("opacity", OK)


def test_a_state_thrown_out_is_steered_back_and_opacity_stays_lost_until_a_reset(robot):
    car = robot("car", TIMELESS)
    car.drive(START, 3)
    car.expect("opacity", OK)
    state = car.drive([7.8, 1.0], 1)[-1]
    car.expect("safety", ERROR, "unsafe")
    assert car.commands[-1].data[0] < 0
    states = car.drive(state, 100)
    assert car.certificate.barrier(states[-1]) <= 0
    car.expect("safety", OK)
    car.expect("opacity", ERROR, "until a reset")
    assert int(car.values("safety")["ticks without the safety guarantee"]) > 0

    assert car.reset()
    car.drive(START, 2)
    car.expect("opacity", OK)
    assert set(car.values("safety").values()) == {"0"}


def test_a_push_beyond_the_declared_disturbance_is_an_error_and_one_within_is_not(robot):
    cart = robot("windy_cart", TIMELESS)
    state = np.zeros(2)
    for push in (0.4, -0.4, 0.4, 1.0):
        state = cart.problem.step(state, cart.tick(state), [push])
    cart.expect("safety", OK)
    assert cart.values("safety")["model mismatches"] == "0"
    command = cart.tick(state)
    cart.expect_count("safety", "model mismatches", 1)
    assert cart.status("safety").level == bytes([ERROR])
    assert cart.problem.is_safe(cart.drive(cart.problem.step(state, command), 20)).all()
    cart.expect("safety", OK)


def test_deactivation_sends_a_last_command_and_no_transition_brings_opacity_back(robot):
    car = robot("car", {**TIMELESS, **POLICY})
    states = car.drive(START, 3)
    last = car.await_command(lambda: car.transition("deactivate"))
    assert last == pytest.approx(twin_of(car, states[:-1]).coast().command)
    car.publish("state", states[-1])
    car.expect("inputs", WARN, "not active")
    car.expect("opacity", ERROR)
    assert len(car.commands) == 4

    assert car.transition("cleanup")
    car.expect_count("inputs", "state publishers", 0)
    assert car.transition("configure") and car.transition("activate")
    car.wait_for_connection()
    car.drive(START, 3)
    car.expect("safety", OK)
    car.expect("opacity", ERROR, "until a reset")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_gets_a_last_command_and_a_clean_exit_and_a_restart_claims_no_opacity(
    robot, number
):
    car = robot("car", {**TIMELESS, "last_resort": [0.5]})
    car.publish("setpoint", [7, 0])
    state = car.drive(START, 30)[-1]
    car.expect("opacity", OK)
    assert car.await_command(lambda: car.process.send_signal(number)).tolist() == [0.5]
    assert car.process.wait(60) == 0
    assert "Traceback" not in car.log
    if number != signal.SIGINT:
        return

    restarted = robot("car", TIMELESS)
    restarted.drive(state, 2)
    restarted.expect("opacity", ERROR)


def test_a_respawned_node_can_be_told_to_claim_nothing_even_in_the_initial_set(robot):
    car = robot("car", {**TIMELESS, "claim_opacity_at_start": False})
    car.drive(START, 2)
    car.expect("safety", OK)
    car.expect("opacity", ERROR)
    assert car.reset()
    car.drive(START, 2)
    car.expect("opacity", OK, "nothing is claimed of an earlier one")


def test_a_rate_that_does_not_match_dt_is_reported_until_it_does(robot):
    car = robot("car", {**SIMULATED, "rate_tolerance": 0.1})
    state = START
    for period, ticks, level, text in (
        (0.05, 8, WARN, "faster than the model's 10 Hz"),
        (0.1, 20, OK, ""),
        (0.14, 9, WARN, "slower"),
    ):
        for _ in range(ticks):
            state = car.drive(state, 1)[-1]
            car.set_clock(car.time + period)
        car.expect("inputs", level, text)


@pytest.mark.parametrize("jump", [-50.0, 3600.0])
def test_a_clock_jump_brings_no_burst_and_leaves_the_watchdog_working(robot, jump):
    car = robot("car", SIMULATED)
    car.pass_ticks(0.5)
    state = car.drive(START, 2)[-1]
    car.set_clock(car.time + jump)
    car.pass_ticks(0.3)
    car.expect_count("inputs", "clock jumps", 1)
    assert len(car.commands) == 2
    car.drive(state, 2)
    car.expect("opacity", OK)
    car.await_command(lambda: car.pass_ticks(2))
    car.expect_count("inputs", "missed states", 1)


def test_timer_mode_ticks_once_a_dt_on_the_newest_sample_and_coasts_without_one(robot):
    cart = robot("windy_cart", {**SIMULATED, **POLICY, "trigger": "timer"})
    for position in (0.3, -0.3, 0.2):
        cart.publish("state", [position, 0])
        cart.expect("inputs", WARN, "waiting")
    assert not cart.commands
    twin = Controller(cart.certificate)
    assert cart.await_command(lambda: cart.pass_ticks(1)) == pytest.approx(
        twin.step([0.2, 0]).command
    )
    assert cart.await_command(lambda: cart.pass_ticks(1)) == pytest.approx(twin.coast().command)
    cart.expect_count("inputs", "missed states", 1)
    assert len(cart.commands) == 2

    cart.set_clock(10.0)
    cart.publish("state", [0.2, 0])
    cart.await_command(lambda: cart.pass_ticks(1.5))
    cart.expect_count("inputs", "clock jumps", 1)
