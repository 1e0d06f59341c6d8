"""Balls hold every value of their formulas, in numpy and on a tape."""

import numpy as np
import pytest

from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.model.balls import BallMap
from sbc_ros.model.tape import Tape

FORMULAS = {
    "x*sqrt(x^2 + 0.01)": lambda x, y: x * np.sqrt(x**2 + 0.01),
    "y/(0.1 + x^2*y^2 + y^4)": lambda x, y: y / (0.1 + x**2 * y**2 + y**4),
    "sin(x)^2*y^2 - x^2 + cos(x*y)": lambda x, y: np.sin(x) ** 2 * y**2 - x**2 + np.cos(x * y),
    "tan(x/3)*exp(-y^2) + atan(x - y)": lambda x, y: (
        np.tan(x / 3) * np.exp(-(y**2)) + np.arctan(x - y)
    ),
    "log(1 + x^2)*tanh(y)^2": lambda x, y: np.log(1 + x**2) * np.tanh(y) ** 2,
}


def balls_of(text):
    problem = parse_problem(
        "{name: p, dt: 1, states: {x: [-2, 2], y: [-2, 2]}, inputs: {u: [-1, 1]}, "
        f"ode: {{x: '{text}', y: u}}, initial: {{x: 0, y: 0}}, safe: {{}}}}"
    ).problem
    return BallMap(problem.right_sides[:1], [0.0] * 3)


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("text", FORMULAS)
def test_a_ball_is_finite_and_holds_every_value(text, recorded):
    random, balls = np.random.default_rng(0), balls_of(text)
    centres = random.uniform(-1, 1, (3, 200)) * random.choice([0, 0.1, 1], (3, 200))
    radii = random.choice([0, 1e-6, 0.05, 0.5], (3, 200))
    (value,), (radius,) = (Tape(balls, 3, 3) if recorded else balls)(centres, radii)
    points = centres + radii * random.uniform(-1.5, 1.5, (300, 3, 200)).clip(-1, 1)
    assert np.isfinite(radius).all()
    assert (np.abs(FORMULAS[text](points[:, 0], points[:, 1]) - value) <= radius).all()


def test_a_ball_that_reaches_a_pole_is_not_finite():
    tape = Tape(balls_of("1/(x + 3) + tan(y/2)"), 3, 3)
    centres = np.array([[-2.5, 0, 0], [0, 3, 0], [0, 0, 0]])
    (radius,) = tape(centres, np.full((3, 3), 0.6))[1]
    assert np.isfinite(radius).tolist() == [False, False, True]
