"""The guarantees in closed loop, judged from the problem and not from the monitor."""

import pytest

from benchmarks.hostile import faults, runs
from sbc_offline import examples
from sbc_ros.control.controller import Controller
from sbc_ros.control.resting.least_change import LeastChange
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.resting.rule import RestingRule
from sbc_ros.simulation.judge import judge

LONGER = ("car", "satellite")
UNCERTAIN = ("windy_cart", "car_windy", "car_noisy_delayed")
EVERY_PLANT = sorted(
    {*examples.names(), *UNCERTAIN, "obstacle_barrier", "oven", "puck", "lanes", "pendulum"}
)
FAILURES = ["raises", "nothing", "nan", "short", "wrong", "huge"]


def all_faults(controller, count, ticks):
    if controller.certificate.resting:  # its ticks are slower, and it has tests of its own
        count, ticks = 1, 150
    return [fault for run in runs(controller, count, ticks) for fault in faults(run)]


@pytest.mark.parametrize("name", EVERY_PLANT)
def test_no_request_makes_one_step_break_a_guarantee(plants, name):
    count = 100 if name in LONGER else 4
    assert all_faults(Controller(plants(name)), count, 900) == []


@pytest.mark.parametrize(("horizon", "count", "ticks"), [(2, 1, 300), (25, 2, 300)])
@pytest.mark.parametrize("name", EVERY_PLANT)
def test_no_request_makes_look_ahead_break_a_guarantee(plants, name, horizon, count, ticks):
    assert all_faults(Controller(plants(name), horizon), count, ticks) == []


@pytest.mark.parametrize("name", UNCERTAIN)
def test_a_long_run_of_worst_case_uncertainty_breaks_nothing(plants, name):
    assert all_faults(Controller(plants(name)), 1, 5000) == []


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("name", ["car", "van_der_pol", "car_windy", "puck"])
def test_a_solver_that_fails_at_random_breaks_nothing(plants, break_solver, name, horizon):
    failures = break_solver(FAILURES, share=0.5)
    assert all_faults(Controller(plants(name), horizon), 2, 300) == []
    assert set(failures) == set(FAILURES)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("kind", FAILURES)
def test_a_solver_that_always_fails_breaks_nothing(plants, break_solver, kind, horizon):
    failures = break_solver([kind])
    assert all_faults(Controller(plants("car"), horizon), 1, 200) == []
    assert len(failures) > 20


@pytest.mark.parametrize(
    "budget", [{"max_iterations": 1}, {"max_iterations": 30}, {"time_budget": 1e-9}]
)
@pytest.mark.parametrize("horizon", [1, 10])
def test_running_out_of_budget_breaks_nothing(plants, horizon, budget):
    assert all_faults(Controller(plants("car"), horizon, **budget), 1, 300) == []


@pytest.fixture
def unfiltered(monkeypatch):
    """Make every check pass, so that the controller sends what is wanted, cut to its bounds."""
    monkeypatch.setattr(BarrierRule, "certify", lambda self, *_: self.start(None, None))
    monkeypatch.setattr(
        RestingRule, "certify", lambda self, at, *_: self.start(at.state, at.shadow)
    )
    monkeypatch.setattr(LeastChange, "_keeps_standoff", lambda *_: True)


@pytest.mark.parametrize("name", examples.names())
def test_the_same_runs_fail_for_an_unfiltered_controller(plants, unfiltered, name):
    controller = Controller(plants(name))
    made = runs(controller, 4, 200 if controller.certificate.resting else 900)
    assert any(v.requirement == "the state is unsafe" for run in made for v in judge(run))
