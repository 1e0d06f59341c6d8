import numpy as np

from sbc_ros.control.controller import Controller
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import Conditions, Plant
from sbc_ros.simulation.scenario import Request, Scenario

OUTWARD = Scenario((3, 0), 120, (Request(0, setpoint=(9, 0)), Request(60, nominal=(-4,))))


def run_of(certificate, conditions, scenario=OUTWARD):
    plant = Plant(certificate, scenario.start, conditions)
    return simulate(Controller(certificate), plant, scenario)


def test_under_noise_and_delay_each_logged_row_follows_from_the_row_before(certificates):
    run = run_of(certificates("car_noisy_delayed"), Conditions("worst", "worst"))
    assert run.inputs[0] == 0
    successors = [run.problem.step(x, u) for x, u in zip(run.states, run.inputs, strict=True)]
    assert np.array_equal(successors[:-1], run.states[1:])
    assert run.states[:, 0].max() > 4 > 0 > run.states[:, 0].min()
    assert (judge(run), run.lost) == ([], ())


def test_a_plant_that_differs_from_the_model_costs_the_guarantees(certificates):
    lost = [str(loss) for loss in run_of(certificates("car"), Conditions(model_error=0.3)).lost]
    for words in ("departs from the model", "safety is not", "opacity is not"):
        assert any(words in loss for loss in lost)


def test_a_run_that_diverges_ends_with_finite_rows(certificates):
    run = run_of(certificates("van_der_pol"), Conditions(), Scenario((30, 30), 500))
    assert len(run) < 500
    assert np.isfinite(run.states).all()
    assert "diverged" in str(run.lost[-1])
