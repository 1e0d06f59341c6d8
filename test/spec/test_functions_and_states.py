import math

import numpy as np
import pytest

from sbc_ros.model.polynomial import Polynomial

TURNING = {"states": "{x: angle, v: [-1, 1]}", "ode": "{x: v, v: u - sin(x)}"}


@pytest.mark.parametrize(
    ("term", "place"),
    [
        ("1/(x - 0.5)", "'1/(x - 0.5)' has no finite value at or near x = 0.5."),
        ("tan(x)", "x = -1.5708"),
        ("tan(v*pi/2)", "v = "),
        ("sqrt(1.5 - x^2)", "'sqrt(1.5 - x^2)' has no finite value at or near x = "),
        ("log(v + 1)", "v = -1."),
        ("u/(x^2 + v^2)", "x = 0, v = 0"),
        ("exp(exp(9*x))", "no finite value"),
    ],
)
def test_an_undefined_function_is_named_with_the_place(rig, refusal, term, place):
    message = refusal(rig(ode=f"{{x: v, v: u + {term}}}"))
    assert message.startswith("rig.yaml:7: ode.v:") and place in message


@pytest.mark.parametrize(
    "term", ["sqrt((x - 1)^2 + (v - 0.3)^2)", "sqrt(x + 2)", "1/(x^2 - 2*x + 1.1)", "u^2*tan(v)"]
)
def test_a_function_that_is_defined_all_over_is_taken(read, term):
    assert np.isfinite(read(ode=f"{{x: v, v: u + {term}}}").step([1, 0.3], [1])).all()


def test_a_distance_in_a_region_becomes_a_polynomial(read):
    x, v = Polynomial.variables(2)
    (region,) = read(unsafe="{where: [sqrt((x - 1)^2 + v^2) <= 0.5]}").unsafe
    assert region.where == (-((x - 1) ** 2) - v**2 + 0.25,)


def test_an_angles_interval_may_cross_pi_and_holds_in_every_turn(read):
    problem = read(**TURNING, initial="{x: [3, -3], v: 0}", safe="{x: [2, 4.3]}")
    for turn in (0, -1, 1000):
        angles = np.array([3.1, -3.1, 2.5, 0, -1.9]) + math.tau * turn
        states = np.column_stack([angles, np.zeros(5)])
        assert problem.is_initial(states).tolist() == [True, True, False, False, False]
        assert problem.is_safe(states).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize(
    "changes",
    [
        {"ode": "{x: v, v: u - x}"},
        {"ode": "{x: v, v: u - sin(x/2)}"},
        {"safe": "{where: [x^2 <= 1]}"},
        {"opacity": "{output: [x], delta: 1, initial_state_secret: {x: [0, 0.1]}}"},
    ],
    ids=str,
)
def test_nothing_may_tell_an_angle_from_itself_a_turn_later(rig, refusal, changes):
    assert "x is an angle" in refusal(rig(**TURNING | changes))


def test_a_state_without_an_end_is_safe_however_far_it_goes(read):
    problem = read(states="{x: [-.inf, inf], v: [-1, 1]}", safe="{x: [-3, inf]}")
    assert problem.is_safe([[1e12, 0], [-4, 0], [np.inf, 0]]).tolist() == [True, False, False]


def test_an_assumed_range_is_no_requirement(read):
    problem = read(assumed="[x]", safe="{x: [-1, inf]}")
    assert problem.is_safe([[3, 0], [-1.5, 0]]).tolist() == [True, False]
    assert problem.assumptions.contains([[3, 0], [1, 9]]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"assumed": "[V]"}, "Did you mean 'v'?"),
        ({"states": "{x: [-2, 2], v: [0, inf]}", "initial": "{x: 0}"}, "say where it starts"),
        ({"input_constraints": "[sin(u) <= 0.5]"}, "must be polynomials"),
        ({"input_constraints": "[u^2 >= 0.25]", "input_delay": "1"}, "the idle input u = 0"),
    ],
)
def test_a_fault_comes_with_its_fix(rig, refusal, changes, words):
    assert words in refusal(rig(**changes))
