import numpy as np
import pytest

from benchmarks.hostile import WORST, faults, starts
from sbc_ros.control.controller import Controller
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import Request, Scenario

START = (3.0, 0.0)


def pressed(certificate, horizon, kind, **budget):
    """Return where the first state ends up when it is pressed upward, in half-ranges."""
    problem = certificate.problem
    box, (start,) = problem.state_box, starts(problem, 1, np.random.default_rng(0))
    far = {
        "setpoint": box.centre + box.radius * np.eye(len(box))[0],
        "nominal": problem.input_box.high,
    }
    scenario = Scenario(tuple(start), 80, (Request(0, **{kind: tuple(far[kind])}),))
    run = simulate(Controller(certificate, horizon, **budget), Plant(certificate, start), scenario)
    assert faults(run) == []
    return run.states[-20:, 0].mean() / box.radius[0]


@pytest.mark.parametrize("kind", ["setpoint", "nominal"])
@pytest.mark.parametrize("name", ["car", "two_rooms", "van_der_pol", "windy_cart", "pendulum"])
def test_look_ahead_gives_no_less_room_than_one_step(plants, name, kind):
    one, *longer = (pressed(plants(name), horizon, kind) for horizon in (1, 2, 12))
    assert min(longer) >= one - 1e-3


@pytest.mark.parametrize("kind", ["setpoint", "nominal"])
@pytest.mark.parametrize("name", ["oven", "car_windy", "car_noisy_delayed"])
def test_look_ahead_gives_room_beyond_the_certified_set(plants, name, kind):
    assert pressed(plants(name), 20, kind) > pressed(plants(name), 1, kind) + 5e-3


def test_a_plan_that_only_an_input_bound_holds_back_comes_to_rest(plants):
    certificate, start = plants("two_rooms"), (20.35, 19.75)
    scenario = Scenario(start, 60, (Request(0, setpoint=(21, 20)),))
    run = simulate(Controller(certificate, 25), Plant(certificate, start), scenario)
    assert np.ptp(run.inputs[-20:], axis=0).max() < 0.02


def test_look_ahead_with_no_budget_still_follows_a_request(plants):
    assert pressed(plants("car"), 25, "setpoint", max_iterations=1) > 0.5


@pytest.mark.parametrize("name", ["car", "car_windy", "car_noisy_delayed"])
@pytest.mark.parametrize("dies_at", [12, 16, 40])
def test_when_the_solver_dies_the_last_plan_brings_the_pair_back(
    plants, break_solver, name, dies_at
):
    certificate = plants(name)
    problem, opacity = certificate.problem, certificate.problem.opacity
    controller, plant = Controller(certificate, 25), Plant(certificate, START, WORST)
    outside, shadow = [], None
    for tick in range(dies_at + 60):
        if tick == dies_at:
            break_solver(["nan"])
        # The request changes too, so that no earlier optimum can be used again.
        result = controller.step(plant.measure(shadow), setpoint=[9 + tick / 100, 0])
        assert result.verdict.safety_guaranteed
        assert result.verdict.opacity_guaranteed
        assert opacity.gap(plant.state, result.shadow) <= opacity.delta
        assert min(plant.state[0], result.shadow[0]) < 5.57
        outside.append(certificate.augmented_barrier(plant.state, result.shadow) > 0)
        shadow = problem.step(result.shadow, result.shadow_input)
        plant.apply(result.command, shadow)
    assert outside[dies_at]
    assert not all(outside[dies_at : dies_at + 27])


def test_a_nominal_command_that_a_plan_allows_is_sent_outside_the_certified_set(plants):
    certificate = plants("oven")
    controller, x = Controller(certificate, 20), [25000, 0.025]
    for _ in range(150):
        result = controller.step(x, nominal=[550])
        x = certificate.problem.step(x, result.command)
    assert certificate.barrier(x) > 0
    assert result.command == pytest.approx([550], abs=1e-9)


def test_a_plan_is_not_trusted_after_a_push(plants):
    certificate = plants("car_windy")
    controller, plant = Controller(certificate, 25), Plant(certificate, START)
    for _ in range(80):
        plant.apply(controller.step(plant.measure(), setpoint=[-9, 0]).command)
    plant.state[1] -= 2
    assert controller.step(plant.measure(), setpoint=[-9, 0]).status == "recovering"
