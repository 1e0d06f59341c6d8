import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.hostile import runs
from sbc_ros import Controller
from sbc_ros.control.barrier.small_program import SmallProgram
from sbc_ros.control.qp import Budget
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.rule import Estimate, Inputs
from sbc_ros.model.tape import Tape


def table(sides, rooms, hessian, slope):
    return np.block([[sides, rooms[:, None]], [hessian, slope[:, None]]]).ravel().tolist()


@pytest.mark.parametrize("size", [1, 2, 4])
def test_rows_that_bound_before_are_used_only_where_they_give_the_optimum(size):
    random, budget = np.random.default_rng(size), Budget(1000, None)
    sides = np.vstack([random.normal(size=(3, size)), np.eye(size), -np.eye(size)])
    root, rooms = random.normal(size=(size, size)), random.uniform(0.1, 0.5, len(sides))
    hessian = root @ root.T / size + 0.1 * np.eye(size)
    program = SmallProgram(size, len(sides), budget)
    searched = 0
    for tick in range(80):
        slope = np.sin(tick / 8 + np.arange(size))
        budget.renew()
        x, _, is_optimal = program.solve(table(sides, rooms, hessian, slope))
        reference = minimize(
            lambda x, slope=slope: x @ hessian @ x / 2 + slope @ x,
            np.zeros(size),
            constraints={"type": "ineq", "fun": lambda x: rooms - sides @ x},
            tol=1e-12,
        )
        assert is_optimal
        assert x == pytest.approx(reference.x, abs=5e-3 if budget.used else 2e-4)
        searched += bool(budget.used)
    assert 0 < searched < 40


def test_data_that_are_not_numbers_get_no_answer():
    program, one = SmallProgram(1, 1, Budget(1000, None)), np.ones((1, 1))
    assert program.solve(table(one, np.zeros(1), one, -np.ones(1)))[0] == pytest.approx(
        [0], abs=1e-6
    )
    assert program.solve(table(one, np.zeros(1), one, np.full(1, np.nan))) is None


@pytest.mark.parametrize("columns", [0, 1, 2, 40])
@pytest.mark.parametrize("name", ["pendulum", "windy_cart"])
def test_the_recorded_bounds_are_those_of_numpy_for_any_doubt(plants, name, columns):
    system, random = BarrierRule(plants(name)).system, np.random.default_rng(columns)
    estimate = Estimate([0.3, -0.2], 0.01 * random.normal(size=(2, columns)))
    inputs = Inputs([0.4])
    expected = system.upper(system.unit_both(estimate, inputs), system.unit_doubt(estimate))
    assert system.bounds(estimate, inputs) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(("name", "horizon"), [("car", 1), ("pendulum", 5)])
def test_nothing_is_recorded_during_a_tick(plants, monkeypatch, name, horizon):
    controller, recordings = Controller(plants(name), horizon), []
    monkeypatch.setattr(Tape, "__init__", lambda *given: recordings.append(given))
    assert "optimal" in next(runs(controller, 1, 100)).statuses
    controller.coast(nominal=[1e3])
    assert recordings == []
