import dataclasses

import numpy as np
import pytest

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.run_log import Run, Tick, Violation

CAR = load_problem(examples.problem_path("car"))
CALM = Tick([3, 0], [0], [2.7, 0], [0], "optimal")


def faults(*ticks, problem=CAR):
    return {(fault.requirement, fault.step) for fault in judge(Run.from_ticks(problem, ticks))}


def test_a_run_that_keeps_every_requirement_passes_with_or_without_a_shadow():
    assert faults(CALM, CALM) == set()
    assert faults(Tick([7, 0], [4])) == set()


@pytest.mark.parametrize(
    ("change", "requirement"),
    [
        ({"state": [3, 5.001]}, "the state is unsafe"),
        ({"state": [3, np.nan]}, "the state is unsafe"),
        ({"input": [4.001]}, "the input is out of bounds"),
        ({"state": [3.641, 0]}, "the output gap exceeds δ"),
        ({"shadow": [2.7, 6.1]}, "the shadow is outside the state bounds"),
        ({"shadow": [2.700001, 0]}, "the shadow departs from the model"),
        ({"shadow_input": [-4.001]}, "the shadow's input is out of bounds"),
        ({"state": [6, 0], "shadow": [5.57, 0]}, "both runs are in the secret"),
    ],
)
def test_each_broken_requirement_is_named_with_its_tick(change, requirement):
    assert (requirement, 2) in faults(CALM, CALM, CALM._replace(**change))


def test_the_shadow_must_have_an_innocent_start_in_the_initial_set():
    assert faults(CALM._replace(shadow=[2.8, 0])) == {("both runs start in the secret", 0)}
    assert faults(CALM._replace(shadow=[2.6, 0])) == {
        ("the shadow starts outside the initial set", 0)
    }


def test_the_shadow_may_be_unsafe_unless_the_problem_forbids_it():
    strict = dataclasses.replace(CAR, opacity=dataclasses.replace(CAR.opacity, safe_shadow=True))
    ticks = CALM, CALM._replace(shadow=[2.7, 5.5])
    assert faults(*ticks, problem=strict) - faults(*ticks) == {("the shadow is unsafe", 1)}


def test_a_violation_says_when_and_how_often():
    assert str(Violation("the state is unsafe", 4, 3)).endswith("at tick 4 and on 2 more")
