"""Whatever happens to a run, a guarantee that the monitor reports is true of the real plant."""

import numpy as np
import pytest

from benchmarks.hostile import WORST, requests, starts
from sbc_ros.control.controller import Controller
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import Scenario

RUNS = 6
TICKS = 100


def leaks(problem, x, shadow):
    opacity = problem.opacity
    return (
        opacity.gap(x, shadow) > opacity.delta
        or not problem.state_box.contains(shadow)
        or all(in_union(opacity.infinite_step_secret, [x, shadow]))
    )


@pytest.mark.parametrize("horizon", [1, 8])
@pytest.mark.parametrize(
    "name", ["car", "van_der_pol", "car_windy", "car_noisy_delayed", "pendulum"]
)
def test_no_push_or_lost_state_makes_the_monitor_claim_too_much(plants, name, horizon):
    certificate, random = plants(name), np.random.default_rng(3)
    problem, controller = certificate.problem, Controller(certificate, horizon)
    # A smaller push could hide in the measurement error, which then is not within its bound.
    least = 5 * np.array(problem.measurement_error, dtype=float) + 0.02 * problem.state_box.radius
    claims = []
    for start in starts(problem, RUNS, random):
        plant = Plant(certificate, start, WORST)
        scenario = Scenario(tuple(start), TICKS, tuple(requests(problem, TICKS, random)))
        controller.reset(plant.measure())
        promised, opaque, blind = False, True, 0
        for tick in range(TICKS):
            event, request = random.random(), scenario.request_at(tick)
            if tick and not blind and event < 0.03:
                plant.state = plant.state + least * random.choice([-4, -1, 1, 4], len(least))
                promised = False
            elif tick and event > 0.97:
                blind = random.integers(1, 6)
            if blind:
                result, blind, promised = controller.coast(), blind - 1, False
            else:
                result = controller.step(plant.measure(), request.setpoint, request.nominal)
            verdict = result.verdict
            assert problem.input_region.contains(result.command)
            assert verdict.safety_guaranteed or not promised
            assert problem.is_safe(plant.state) or not verdict.safety_guaranteed
            if verdict.opacity_guaranteed:
                assert opaque
                assert not leaks(problem, plant.state, result.shadow)
            promised, opaque = verdict.safety_guaranteed, verdict.opacity_guaranteed
            claims.append(promised)
            plant.apply(result.command)
    assert 0.5 < np.mean(claims) < 1
