import re

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("term", "true"),
    [
        ("sin(x)", lambda x, v, u: np.sin(x)),
        ("cos(x - 2*v)", lambda x, v, u: np.cos(x - 2 * v)),
        ("1/(x + 3)", lambda x, v, u: 1 / (x + 3)),
        ("v/(x + 1000)", lambda x, v, u: v / (x + 1000)),
        ("(x + 3)^-1", lambda x, v, u: 1 / (x + 3)),
        ("sqrt(x + 2)", lambda x, v, u: np.sqrt(x + 2)),
        ("abs(v)", lambda x, v, u: np.abs(v)),
        ("exp(-x^2)", lambda x, v, u: np.exp(-(x**2))),
        ("tan(u)", lambda x, v, u: np.tan(u)),
    ],
)
def test_the_advised_polynomial_and_disturbance_cover_the_term(rig, refusal, read, term, true):
    message = refusal(rig(dynamics=f"{{x: x, v: {term}}}"))
    assert message.startswith(f"rig.yaml:5: dynamics.v: '{term}' is not a polynomial.")
    replacement, declaration = re.findall("`(.*?)`", message)[:2]
    problem = read(dynamics=f"{{x: x, v: {replacement}}}", disturbances=f"{{{declaration}}}")
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (20_000, 3)).clip(-1, 1) * [2, 1, 1]
    error = np.abs(problem.step(points[:, :2], points[:, 2:])[:, 1] - true(*points.T)).max()
    assert 0.7 * problem.disturbance_box.high[0] < error <= problem.disturbance_box.high[0]


@pytest.mark.parametrize("term", ["1/x", "tan(x)", "log(v)", "sqrt(v)"])
def test_a_term_with_a_pole_in_range_asks_for_narrower_ranges(rig, refusal, term):
    message = refusal(rig(ode=f"{{x: v, v: {term}}}"))
    assert f"'{term}'" in message
    assert "Narrow the ranges" in message


@pytest.mark.parametrize("term", ["sign(v)", "2^x", "exp(1e9*x)", "sin(1e9*x)"])
def test_any_other_term_gets_the_general_recipe(rig, refusal, term):
    message = refusal(rig(ode=f"{{x: v, v: {term}}}"))
    bound = float(re.search(r"x - x\^3/6 \+ w.*, ([\d.]+)\]", message)[1])
    assert bound >= np.sin(1) - (1 - 1 / 6)
