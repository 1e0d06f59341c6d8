"""The controller on plants that are integrated apart from it, and judged between ticks."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ode_plants import RATES, TEXTS, USED, certified, read, switching, through_a_tick

from sbc_ros import Controller
from sbc_ros.guard import verdict
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import Conditions, Plant
from sbc_ros.simulation.run_log import Run, Tick
from sbc_ros.simulation.scenario import Request, Scenario


@pytest.mark.parametrize("horizon", [1, 8])
@pytest.mark.parametrize("name", TEXTS)
def test_hostile_commands_never_make_the_true_plant_unsafe_at_any_instant(name, horizon):
    certificate, random = certified(name), np.random.default_rng(horizon)
    problem, controller = certificate.problem, Controller(certificate, horizon)
    x, used = problem.initial[0].box(problem.state_box).high, 0.0
    sent = [np.zeros(1)] * problem.input_delay
    for tick in range(120):
        side = 1 if tick < 50 or (name == "spring" and x[1] > 0) else -1
        result = controller.step(x, nominal=[1e4 * side])
        found = result.verdict
        assert found.safety_guaranteed and not found.model_mismatch, (tick, found)
        assert found.opacity_guaranteed is not False
        if result.shadow is not None:
            assert abs(result.shadow[1] - x[1]) <= 300 and min(result.shadow[1], x[1]) < 1e7 + 600
        sent.append(result.command)
        pushes = switching(problem, 100 if name == "spring" else 4, random)
        way = through_a_tick(RATES[name], x, sent.pop(0), pushes, problem.dt)
        x, used = way[-1], max(used, *map(USED[name], way))
        if name == "pendulum":  # as a sensor would give it
            x = [math.remainder(x[0], math.tau), x[1]]
    assert 0.55 < used < 1


def test_the_shadow_is_a_run_of_the_true_equations():
    controller, x = Controller(certified("lane")), [5.0, 1e7, 0.0]
    expected = None
    for _ in range(60):
        result = controller.step(x, setpoint={"y": 1e7 + 800})
        assert expected is None or result.shadow == pytest.approx(expected, abs=1e-5, rel=0)
        expected = through_a_tick(
            RATES["lane"], result.shadow, result.shadow_input, [[]] * 8, 0.05
        )[-1]
        x = through_a_tick(RATES["lane"], x, result.command, [[]] * 8, 0.05)[-1]
    assert x[1] > 1e7 + 400 and result.verdict.opacity_guaranteed


def test_a_command_that_is_safe_at_both_ticks_and_not_between_is_changed():
    certificate, changed = certified("spring"), 0
    random = np.random.default_rng(0)
    x, u = random.uniform(-1, 1, (4000, 2)) * [1, 30], random.uniform(-300, 300, (4000, 1))
    inside = np.maximum(*(certificate.barrier(s) for s in (x, certificate.problem.step(x, u)))) < 0
    controller = Controller(certificate)
    for start, asked in list(zip(x[inside], u[inside], strict=True))[:250]:
        if (
            max(map(USED["spring"], through_a_tick(RATES["spring"], start, asked, [[]] * 12, 0.1)))
            > 1
        ):
            controller.reset(start)
            command = controller.step(start, nominal=asked).command
            way = through_a_tick(RATES["spring"], start, command, [[]] * 40, 0.1)
            assert max(map(USED["spring"], way)) < 1
            changed += 1
    assert changed


def test_leaving_an_assumed_range_is_reported_as_that_until_it_is_back():
    controller, reasons, p = Controller(certified("escort")), [], 3.9
    for q in [*np.arange(3.91, 4.1, 0.04), *np.arange(4.03, 3.9, -0.04)]:
        result = controller.step([p, q], setpoint={"p": q})
        p += 0.05 * result.command[0]
        reasons.append(result.verdict.safety_reason)
        assert not result.verdict.model_mismatch and result.verdict.safe
    assert reasons == [""] * 3 + [verdict.ASSUMPTION] * 3 + [""] * 3


def test_a_constant_outside_its_range_gets_no_guarantee():
    controller = Controller(certified("loaded"))
    assert controller.reset([2, 0, 2]).safety_guaranteed
    assert not controller.reset([2, 0, 2.5]).safety_guaranteed


@pytest.mark.parametrize("name", ["pendulum", "lane", "escort"])
def test_the_simulator_runs_the_true_ode_and_finds_no_fault(name):
    certificate = certified(name)
    start = certificate.problem.initial[0].box(certificate.problem.state_box).centre
    scenario = Scenario(tuple(start), 40, (Request(0, nominal=(1e3,)),))
    run = simulate(
        Controller(certificate), Plant(certificate, start, Conditions("worst")), scenario
    )
    assert run.between is not None and not judge(run) and not run.lost


def test_the_judge_sees_what_happens_between_ticks():
    problem = read(TEXTS["spring"])
    plant = Plant(certified("spring"), [0.7, 19])
    run = Run.from_ticks(problem, [Tick(plant.state, plant.apply([0]), between=plant.between)])
    assert problem.is_safe(plant.state) and not judge(replace(run, between=None))
    assert [fault.requirement for fault in judge(run)] == ["the state is unsafe between ticks"]
