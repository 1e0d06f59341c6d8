import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

from sbc_ros.model.polynomial import Polynomial


def test_a_double_integrator_gives_the_model_written_by_hand(read):
    extra = {"disturbances": "{w: [-1, 1]}"}
    sampled = read(ode="{x: v, v: u + w - 9.81}", **extra)
    by_hand = read(dynamics="{x: x + dt*v + dt^2/2*(u+w-9.81), v: v + dt*(u+w-9.81)}", **extra)
    assert sampled.dynamics == by_hand.dynamics
    assert "exact zero-order hold" in sampled.discretisation


@pytest.mark.parametrize(
    "a",
    [[[0, 1], [-4, -0.3]], [[2, 0], [1, -500]], [[0, 1e4], [-1e-4, 0]], [[0, 1], [-1e4, 0]]],
    ids=["damped", "stiff and unstable", "mixed units", "fast"],
)
def test_a_linear_ode_is_held_exactly(read, a):
    rows = [f"{left}*x + {right}*v" for left, right in a]
    problem = read(ode=f"{{x: {rows[0]}, v: {rows[1]} + 3*u}}")
    expected = cont2discrete((np.array(a, float), np.array([[0], [3.0]]), np.eye(2), 0), 0.1)
    for model in (problem, problem.approximation):
        found = model.step(np.eye(3)[:, :2], np.eye(3)[:, 2:]).T
        np.testing.assert_allclose(found, np.hstack(expected[:2]), rtol=1e-11, atol=1e-13)


def test_zeros_and_ones_stay_exact_and_coefficients_short(read):
    position, speed = read(ode="{x: v, v: u - v/3}").dynamics
    assert position.terms()[1, 0, 0] == 1
    assert speed.degree([0]) == 0
    assert max(position.denominator, speed.denominator) <= 10**17


def test_a_mode_that_dies_within_a_tick_leaves_no_term(read):
    problem = read(ode="{x: v - 1e6*x, v: 1e6*(u - v)}")
    assert problem.dynamics[1] == Polynomial.variables(3)[2]


def test_a_nonlinear_ode_keeps_its_degree_affinity_and_equilibria(read):
    problem = read(ode="{x: v, v: x - x^3 - v + (2 + x)*u}", safe="{x: [0, 2]}").approximation
    assert [(f.degree(), f.degree([2])) for f in problem.dynamics] == [(3, 1), (3, 1)]
    np.testing.assert_allclose(problem.step([-1, 0], [0]), [-1, 0], atol=1e-14)
    assert "exponential Euler about x = 1, v = 0" in problem.discretisation


def test_the_error_of_a_tick_falls_with_the_square_of_dt(read):
    def error(dt):
        problem = read(dt=dt, ode="{x: v, v: -x + (1 - x^2)*v + u}").approximation
        flow = solve_ivp(
            lambda _, s: [s[1], -s[0] + (1 - s[0] ** 2) * s[1] + 0.5],
            (0, dt),
            [1, -0.9],
            rtol=1e-11,
            atol=1e-13,
        )
        return np.linalg.norm(problem.step([1, -0.9], [0.5]) - flow.y[:, -1])

    assert math.log2(error(0.02) / error(0.01)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("rate", ["3000*x", "1e99*x"])
def test_an_ode_that_explodes_within_a_tick_is_refused(rig, refusal, rate):
    assert refusal(rig(ode=f"{{x: {rate}, v: u}}")).startswith("rig.yaml:7: ode:")
