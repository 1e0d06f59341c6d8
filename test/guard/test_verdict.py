"""What is reported, and what the controller does, when a run does not go as the model says."""

import numpy as np
import pytest

from sbc_ros.control.controller import Controller
from sbc_ros.simulation.plant import Conditions, Plant

START = [3.0, 0.0]
HORIZONS = pytest.mark.parametrize("horizon", [1, 10])


def run(controller, plant, ticks, seen=lambda x: x, **request):
    results = []
    for _ in range(ticks):
        results.append(controller.step(seen(plant.measure()), **request))
        plant.apply(results[-1].command)
    return results


def holds(verdict):
    return (
        verdict.safe
        and verdict.safety_guaranteed
        and verdict.opacity_guaranteed is not False
        and not (verdict.model_mismatch or verdict.safety_reason or verdict.opacity_reason)
    )


@HORIZONS
def test_public_verdicts_are_the_same_for_a_secret_and_an_innocent_run(plants, horizon):
    certificate, seen = plants("car"), []
    for start, target in ((START, 9), ([2.7, 0], 0)):
        controller, plant = Controller(certificate, horizon), Plant(certificate, start)
        verdicts = [r.verdict for r in run(controller, plant, 60, setpoint=[target, 0])]
        assert any(verdict.in_secret for verdict in verdicts) == (start is START)
        assert all(holds(v) and v.gap < 0.94 and not v.both_in_secret for v in verdicts)
        seen.append(list(map(repr, verdicts)))
    assert seen[0] == seen[1]


def test_private_verdicts_give_the_gap_and_the_barriers(plants):
    certificate = plants("car")
    verdict = Controller(certificate).reset(START, shadow=[2.77, 0])
    assert verdict.gap == pytest.approx(0.23)
    assert verdict.barrier == certificate.barrier(START)
    assert verdict.augmented_barrier == certificate.augmented_barrier(START, [2.77, 0])


def test_a_problem_without_secrets_has_no_shadow_and_no_opacity_verdict(plants):
    controller = Controller(plants("obstacle"))
    controller.reset([2, 2], claim_opacity=False)
    result = controller.step([2, 2], nominal=[1, 0])
    assert (result.shadow, result.shadow_input, result.verdict.gap) == (None, None, None)
    assert result.verdict.opacity_guaranteed is None
    assert holds(result.verdict)


@HORIZONS
@pytest.mark.parametrize("nudge", [2e-4, -5e-3, 0.04, -0.6])
@pytest.mark.parametrize("ticks", [1, 50])
def test_a_push_ends_opacity_alike_for_secret_and_innocent_starts(plants, ticks, nudge, horizon):
    certificate, seen = plants("van_der_pol"), set()
    for start in ([0, 0], [0.2, 0.1], [0.26, 0.1], [0.4, -0.2]):
        controller, plant = Controller(certificate, horizon), Plant(certificate, start)
        results = run(controller, plant, ticks, setpoint=[3, 0])
        plant.state[1] += nudge
        results += run(controller, plant, 5, setpoint=[3, 0])
        verdicts = [result.verdict for result in results]
        seen.add(tuple((v.opacity_reason, v.model_mismatch) for v in verdicts))
        assert verdicts[-1].opacity_guaranteed == (abs(nudge) < 0.01)
    assert len(seen) == 1


@HORIZONS
@pytest.mark.parametrize("name", ["car_windy", "car_noisy_delayed"])
def test_lost_states_end_opacity_alike_inside_and_outside_the_secret(plants, name, horizon):
    certificate, seen = plants(name), []
    for target in (9, 0):
        controller, plant = Controller(certificate, horizon), Plant(certificate, START)
        assert run(controller, plant, 80, setpoint=[target, 0])[-1].verdict.in_secret == (
            target > 0
        )
        seen.append([repr(controller.coast(setpoint=[target, 0]).verdict) for _ in range(50)])
    assert seen[0] == seen[1]
    assert "opacity_guaranteed=True" in seen[0][1]
    assert "opacity_guaranteed=False" in seen[0][-1]


@pytest.mark.parametrize("shadow", [START, [2.8, 0], [3.5, 0], [2.7, 0.01], [1e300, 0]])
def test_a_given_shadow_that_is_no_innocent_start_is_never_called_opaque(plants, shadow):
    controller = Controller(plants("car"))
    for verdict in (controller.reset(START, shadow), controller.step(START).verdict):
        assert verdict.opacity_guaranteed is False
        assert "given shadow" in verdict.opacity_reason
        assert verdict.safety_guaranteed


@pytest.mark.parametrize(
    ("start", "safety", "opacity"),
    [([3.35, 0], True, True), ([0, 0], True, False), ([7.4, 4], False, False)],
)
def test_a_start_outside_the_initial_set_runs_with_the_guarantees_that_hold(
    plants, start, safety, opacity
):
    controller = Controller(plants("car"))
    for verdict in (controller.reset(start), controller.step(start, nominal=[0]).verdict):
        assert (verdict.started_in_initial, verdict.safe) == (False, True)
        assert (verdict.safety_guaranteed, verdict.opacity_guaranteed) == (safety, opacity)


def test_a_restart_does_not_claim_opacity(plants):
    controller = Controller(plants("car"))
    assert controller.reset(START, claim_opacity=False).opacity_guaranteed is False
    result = controller.step(START)
    assert result.shadow is None
    assert result.verdict.safety_guaranteed
    assert not result.verdict.opacity_guaranteed


@HORIZONS
@pytest.mark.parametrize("pushed", [[7.3, 3], [-9, -5], [30, 0]])
def test_a_pushed_car_is_steered_back_and_its_leak_stays_reported(plants, pushed, horizon):
    certificate = plants("car")
    controller, plant = Controller(certificate, horizon), Plant(certificate, START)
    run(controller, plant, 5, setpoint=[3, 0])
    plant.state = np.array(pushed, dtype=float)
    results = run(controller, plant, 200, setpoint=[3, 0])
    assert results[0].status == "recovering"
    assert [r.verdict.model_mismatch for r in results] == [True] + [False] * 199
    assert not results[1].verdict.safety_guaranteed
    assert all(r.verdict.safe == certificate.problem.is_safe(r.state) for r in results)
    assert all(r.verdict.opacity_guaranteed is False and abs(r.command[0]) <= 4 for r in results)
    assert results[-1].verdict.safety_guaranteed
    assert plant.state == pytest.approx([3, 0], abs=0.01)
    assert holds(controller.reset(START))


@pytest.mark.parametrize(
    "name", ["obstacle", "two_rooms", "van_der_pol", "satellite", "oven", "puck"]
)
def test_other_plants_get_back_from_outside_the_certified_set(plants, name):
    certificate, random = plants(name), np.random.default_rng(2)
    box, controller = certificate.problem.safe_box, Controller(certificate)
    spots = box.centre + box.radius * random.uniform(-1.05, 1.05, (2000, len(box)))
    if name == "satellite":
        spots[:, 2:] *= 0.1  # the inputs have almost no hold on these two states
    for start in spots[certificate.barrier(spots) > 0][:4]:
        plant = Plant(certificate, start)
        controller.reset(start)
        ticks = (run(controller, plant, 1)[0] for _ in range(300))
        assert any(result.verdict.safety_guaranteed for result in ticks)


@HORIZONS
@pytest.mark.parametrize("name", ["car", "two_rooms", "pendulum", "car_noisy_delayed"])
def test_a_state_of_any_size_gives_a_command_within_bounds(plants, name, horizon):
    controller = Controller(plants(name), horizon)
    problem = controller.certificate.problem
    controller.step(problem.initial[0].box(problem.state_box).centre)
    for x in ([1e308, -1e308], [-1e30, 0], [1e308, -1e308]):
        for result in (controller.step(x, setpoint=[0, 0]), controller.coast()):
            assert problem.input_region.contains(result.command)
            assert not result.verdict.safety_guaranteed
    assert not controller.reset([1e308, 1e308]).safe


def test_a_small_push_is_reported_and_costs_no_opacity(plants):
    certificate = plants("car")
    controller, plant = Controller(certificate), Plant(certificate, START)
    run(controller, plant, 30, setpoint=[2, 0])
    plant.state[1] += 0.001
    first, second = (r.verdict for r in run(controller, plant, 2, setpoint=[2, 0]))
    assert first.model_mismatch
    assert not first.safety_guaranteed
    assert holds(second)


def test_a_pair_that_leaves_its_set_without_a_leak_keeps_its_shadow(plants):
    certificate = plants("car")
    controller, plant = Controller(certificate), Plant(certificate, START)
    run(controller, plant, 60, setpoint=[0, 0])
    for push in np.arange(0.5, 5, 0.1):
        successors = (
            certificate.problem.step([0, push], [[-4]]),
            certificate.problem.step([0, 0], [[4]]),
        )
        if certificate.augmented_barrier(*successors) > 0.2:
            break
    plant.state[1] += push
    results = run(controller, plant, 2, setpoint=[0, 0])
    assert results[0].status == "recovering"
    assert results[0].shadow is not None
    assert results[1].verdict.safety_guaranteed
    assert results[1].verdict.opacity_guaranteed is False


@HORIZONS
@pytest.mark.parametrize(
    ("name", "start", "target"), [("car", START, [9, 0]), ("oven", [25000, 0.025], [0, 0])]
)
def test_states_rounded_to_32_bits_are_no_fault(plants, name, start, target, horizon):
    certificate = plants(name)
    controller, plant = Controller(certificate, horizon), Plant(certificate, start)
    results = run(controller, plant, 150, np.float32, setpoint=target)
    assert all(holds(result.verdict) for result in results)


@pytest.mark.parametrize("name", ["windy_cart", "car_noisy_delayed", "pendulum"])
def test_only_uncertainty_beyond_the_declared_bounds_is_reported(plants, name):
    certificate = plants(name)
    problem = certificate.problem
    start = problem.initial[0].box(problem.state_box).centre
    controller, plant = (
        Controller(certificate),
        Plant(certificate, start, Conditions("worst", "worst")),
    )
    assert all(holds(result.verdict) for result in run(controller, plant, 50, nominal=[0.1]))
    plant.state[1] += 0.1
    assert run(controller, plant, 1, nominal=[0.1])[0].verdict.model_mismatch


@HORIZONS
def test_coasting_on_an_exact_model_keeps_every_guarantee(plants, horizon):
    certificate = plants("car")
    controller, plant = Controller(certificate, horizon), Plant(certificate, START)
    run(controller, plant, 60, setpoint=[9, 0])
    for _ in range(30):
        result = controller.coast()
        assert result.state == pytest.approx(plant.state)
        assert holds(result.verdict)
        plant.apply(result.command)
    assert certificate.barrier(plant.state) < 0
    assert holds(run(controller, plant, 1)[0].verdict)


@HORIZONS
@pytest.mark.parametrize("name", ["car_windy", "car_noisy_delayed"])
@pytest.mark.parametrize(("blind", "opaque"), [(2, True), (1000, False)])
def test_coasting_under_uncertainty_keeps_opacity_while_the_drift_allows(
    plants, name, blind, opaque, horizon
):
    certificate = plants(name)
    controller, plant = Controller(certificate, horizon), Plant(certificate, START)
    run(controller, plant, 30, setpoint=[2, 0])
    for _ in range(blind):
        result = controller.coast()
        assert not result.verdict.safety_guaranteed
        plant.apply(result.command)
    assert result.verdict.opacity_guaranteed == opaque
    verdict = run(controller, plant, 1)[0].verdict
    assert not verdict.model_mismatch
    assert holds(verdict) == opaque


def test_an_interruption_ends_opacity_and_excuses_the_next_state(plants):
    controller = Controller(plants("car"))
    controller.step(START)
    controller.interrupt([0])
    assert not controller.coast().verdict.safety_guaranteed
    verdict = controller.step([1, 1]).verdict
    assert (verdict.model_mismatch, verdict.safety_guaranteed) == (False, True)
    assert verdict.opacity_guaranteed is False


def test_a_reset_can_take_over_the_commands_in_flight(plants):
    certificate = plants("pendulum")
    controller, plant = Controller(certificate), Plant(certificate, [0, 0])
    assert controller.in_flight.tolist() == [[0], [0]]
    results = run(controller, plant, 4, nominal=[2])
    assert controller.in_flight.tolist() == [r.command.tolist() for r in results[-2:]]
    controller.reset(plant.measure(), in_flight=controller.in_flight)
    assert all(holds(r.verdict) for r in run(controller, plant, 40, nominal=[2]))
    controller.interrupt([5])
    assert controller.in_flight[-1] == [5]


def test_commands_in_flight_that_lead_out_of_the_safe_set_void_the_guarantee(plants):
    controller = Controller(plants("pendulum"))
    assert controller.reset([0, 0], in_flight=[[1], [-1]]).safety_guaranteed
    assert not controller.reset([0, 0], in_flight=[[50], [-50]]).safety_guaranteed
    assert not controller.step([0, 0]).verdict.safety_guaranteed
