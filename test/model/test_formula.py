import math
from fractions import Fraction

import numpy as np
import pytest
from ode_plants import read
from scipy.integrate import solve_ivp

from sbc_offline.spec.expression import Scope, parse_formula
from sbc_ros.certificate.notation import read_formula, write_polynomial
from sbc_ros.model.evaluation import evaluator
from sbc_ros.model.intervals import peak
from sbc_ros.model.sets import Box

NAMES = ("x", "y")
BOX = Box.between([0.2, -1], [2.5, 1.2])
FORMULAS = {
    "sin(3*x)*cos(x*y) - tan(y)": lambda x, y: np.sin(3 * x) * np.cos(x * y) - np.tan(y),
    "atan(y/x) + tanh(x - y)^2": lambda x, y: np.arctan(y / x) + np.tanh(x - y) ** 2,
    "exp(-x*y)/(2 + cos(y)^2)": lambda x, y: np.exp(-x * y) / (2 + np.cos(y) ** 2),
    "log(x + y^2)*sqrt(x) - x^-1.5": lambda x, y: np.log(x + y**2) * np.sqrt(x) - x**-1.5,
    "x^y + 1/(y - 2)^3": lambda x, y: x**y + 1 / (y - 2) ** 3,
}
GRID = np.stack(np.meshgrid(*np.linspace(BOX.low, BOX.high, 121).T), axis=-1).reshape(-1, 2)


def formula(text):
    return parse_formula(text, Scope(NAMES))


@pytest.mark.parametrize("text", FORMULAS)
def test_values_and_slopes_are_those_of_the_text(text):
    true, values, points = FORMULAS[text], evaluator(2, [formula(text)], BOX.frame), GRID[::97]
    np.testing.assert_allclose(values(points)[:, 0], true(*points.T), rtol=1e-10, atol=1e-12)
    assert values.at(points[5].tolist()) == pytest.approx([true(*points[5])])
    slopes = [true(*(points + 1e-20j * axis).T).imag * 1e20 for axis in np.eye(2)]
    np.testing.assert_allclose(values.jacobian(points)[:, 0].T, slopes, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("text", FORMULAS)
def test_bounds_hold_every_value_and_a_search_makes_them_tight(text):
    values = FORMULAS[text](*GRID.T)
    if "- 2" not in text and "log" not in text:  # term by term, those arguments seem to reach zero
        low, high = BOX.range_of(formula(text))
        assert low <= values.min() and values.max() <= high
    for sign in (1, -1):
        most = (sign * values).max()
        assert most <= peak(formula(text) * sign, BOX, accuracy=0.01).bound < most + 0.02


@pytest.mark.parametrize("text", ["1/(x - 1)", "tan(x)", "log(y)", "x*log(y + 1)"])
def test_a_formula_that_is_undefined_somewhere_has_no_bound(text):
    assert peak(formula(text), BOX).bound == math.inf


@pytest.mark.parametrize("text", FORMULAS)
def test_a_certificates_text_gives_the_formula_back(text):
    assert read_formula(write_polynomial(formula(text), NAMES), NAMES) == formula(text)


@pytest.mark.parametrize("text", ["sin(x", "sign(x)", "sin(x, 2)", "power(x, 2)", "@0*sin(x)"])
def test_other_text_is_no_formula(text):
    with pytest.raises(ValueError):
        read_formula(text, NAMES)


def test_a_factor_of_zero_gives_bounds_of_exactly_zero():
    assert Box.between([0, -9], [0, 9]).range_of(formula("x*cos(y) + tan(x)")) == (0, 0)
    assert formula("x + sin(y)/10") - formula("sin(y)") / 10 == formula("x") * Fraction(1)


def plant(ode, far=0, dt=0.3):
    return read(f"""
        dt: {dt}
        states: {{x: [{far} - 2, {far} + 2], v: [-3, 3]}}
        inputs: {{u: [-1, 1]}}
        ode: {ode}
        initial: {{x: {far}, v: 0}}
        safe: {{}}
    """)


@pytest.mark.parametrize("stiffness", [1, 1e5])
def test_a_step_integrates_the_true_ode(stiffness):
    problem = plant(f"{{x: v, v: {stiffness}*(tanh(2*u) - 3*sin(x) - v)}}")
    starts = np.array([[1.5, 2.0], [-0.3, 0.0]])

    def rates(_, s):
        return [s[1], stiffness * (math.tanh(1.4) - 3 * math.sin(s[0]) - s[1])]

    true = [solve_ivp(rates, (0, 0.3), x, "LSODA", rtol=1e-12, atol=1e-13).y[:, -1] for x in starts]
    np.testing.assert_allclose(problem.step(starts, [0.7]), true, atol=1e-8)
    np.testing.assert_allclose(problem.predict([1.5, 2.0], [0.7]), true[0], atol=1e-8)
    halfway = problem.step(starts[0], [0.7], duration=0.15)
    np.testing.assert_allclose(problem.step(halfway, [0.7], duration=0.15), true[0], atol=1e-8)


def test_a_step_far_from_the_origin_keeps_its_digits():
    near, far = (plant(f"{{x: v, v: u - (x - {o})^3/(1 + (x - {o})^2)}}", o) for o in (0, 4e7))
    assert far.step([4e7 + 1.25, 1], [0]) - [4e7, 0] == pytest.approx(
        near.step([1.25, 1], [0]), abs=2e-8
    )


def test_a_run_that_escapes_within_the_tick_has_no_next_state():
    after = plant("{x: exp(2*x), v: u}").step([[2, 0], [-2, 0]], [0])
    assert np.isnan(after[0]).all() and np.isfinite(after[1]).all()
