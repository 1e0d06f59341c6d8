import numpy as np
import pytest

from sbc_ros.control.barrier.home import find_home
from sbc_ros.control.barrier.linearised import Linearised
from sbc_ros.control.barrier.plan import Simulator
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.barrier.tube import tube_along
from sbc_ros.guard.rule import Estimate
from sbc_ros.model.uncertainty import estimate_error


@pytest.mark.parametrize("name", ["windy_cart", "pendulum", "car_noisy_delayed"])
def test_the_true_run_under_the_plans_feedback_stays_in_its_tube(plants, name):
    certificate, random = plants(name), np.random.default_rng(1)
    problem, domain, ticks = certificate.problem, certificate.safety.domain, 30
    model = Linearised(BarrierRule(certificate))
    system, home = model.system, find_home(certificate, model)
    simulator, start = Simulator(system, home, ticks), domain.centre + 0.5 * domain.radius
    plan = simulator.continued(system.unit_state(Estimate(start.tolist(), None)), None)
    tube = tube_along(system, plan.gain, plan.states, plan.inputs, system.error)
    error, gusts = np.array(estimate_error(problem), dtype=float), problem.disturbance_box

    fullest = 0.0
    for _ in range(100):
        signs = random.choice([-1, 1], len(error) + len(gusts))
        x, z = start + error * signs[: len(error)], plan.inputs[:, 0]
        for tick in range(ticks):
            if random.random() < 0.2:
                signs = random.choice([-1, 1], len(signs))
            if tick:
                estimate = np.array([1, *certificate.unit_state(x + error * signs[: len(error)])])
                z = plan.feedback(tick, estimate)
            assert (np.abs(z - plan.inputs[:, tick]) <= tube.input_radii[:, tick] + 1e-12).all()
            u = problem.input_box.centre + problem.input_box.radius * z
            x = problem.step(x, u, gusts.centre + gusts.radius * signs[len(error) :])
            directions = random.normal(size=(8, len(x)))
            reached = directions @ (certificate.unit_state(x) - plan.states[1:, tick + 1])
            allowed = np.abs(directions @ tube.states[tick]).sum(axis=1)
            assert (reached <= allowed + 1e-12).all()
            fullest = max(fullest, (reached / allowed).max() if tick > 5 else 0)
    assert fullest > 0.5
