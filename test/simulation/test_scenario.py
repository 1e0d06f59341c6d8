import dataclasses

import pytest

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem, parse_problem
from sbc_offline.spec.scenario_file import load_scenario
from sbc_ros.errors import InputError
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.scenario import Request, default_scenario, read_scenario


def read(tmp_path, text, name="car"):
    (tmp_path / "s.yaml").write_text(text)
    return read_scenario(tmp_path / "s.yaml", load_problem(examples.problem_path(name)))


@pytest.mark.parametrize("name", examples.names())
def test_each_example_has_a_scenario_that_both_readers_agree_on(name):
    problem, path = load_problem(examples.problem_path(name)), examples.scenario_path(name)
    scenario = read_scenario(path, problem)
    assert scenario == load_scenario(path, problem)
    assert problem.is_initial(scenario.start)


def test_a_request_holds_until_the_next(tmp_path):
    requests = "[{step: 2, setpoint: {y: 1e-3, x: −1}}, {step: 5, nominal: [1, 0]}]"
    scenario = read(tmp_path, f"start: [2, 2]\nsteps: 9\nrequests: {requests}", "obstacle")
    target, push = Request(2, setpoint=(-1, 0.001)), Request(5, nominal=(1, 0))
    assert [scenario.request_at(k) for k in (1, 2, 4, 5, 99)] == [None, target, target, push, push]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start: [3, 0]", "steps is missing"),
        ("start: [3]\nsteps: 9", "start: expected one number each for x1, x2, but got 1"),
        ("start: [3, nan]\nsteps: 9", r"start\[1\]: 'nan' is not a finite number"),
        ("start: [3, 0]\nsteps: 2.5", "steps: 2.5 is not a whole number"),
        ("start: [3, 0]\nstep: 9", "Did you mean steps"),
        ("start: [3, 0]\nsteps: 9\nsteps: 8", "appears twice"),
        ("start: [3, 0\nsteps: 9", "not valid YAML"),
        ("start: [3, 0]\nsteps: 9\nrequests: [{step: 0}]", "exactly one of"),
        (
            "start: [3, 0]\nsteps: 9\nrequests: [{step: 4, nominal: 1}, {step: 4, nominal: 0}]",
            r"requests\[1\].step: 4 does not come after 4",
        ),
    ],
)
def test_a_faulty_scenario_is_refused_with_its_file_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=f"s.yaml: .*{message}"):
        read(tmp_path, text)


def test_a_problem_without_a_secret_takes_no_shadow_start(tmp_path):
    with pytest.raises(InputError, match="no shadow"):
        read(tmp_path, "start: [2, 2]\nshadow_start: [2, 2]\nsteps: 9", "obstacle")


@pytest.mark.parametrize("name", examples.names())
def test_the_default_scenario_starts_in_the_secret_and_asks_for_the_unsafe(certificates, name):
    problem, scenario = certificates(name).problem, default_scenario(certificates(name))
    targets = [request.setpoint for request in scenario.requests]
    assert problem.is_initial(scenario.start)
    assert not problem.is_safe(targets).all()
    if problem.opacity:
        assert in_union(problem.opacity.initial_state_secret, scenario.start)
        assert all(
            secret.contains(targets).any() for secret in problem.opacity.infinite_step_secret
        )


def test_the_default_start_is_found_in_a_small_curved_set(certificates):
    text = examples.problem_path("obstacle").read_text()
    disc = "{where: ['(x - 3)^2 + (y - 1)^2 <= 1e-4']}"
    problem = parse_problem(text.replace("{x: [1.5, 2.5], y: [1.5, 2.5]}", disc)).problem
    scenario = default_scenario(dataclasses.replace(certificates("obstacle"), problem=problem))
    assert scenario.start == pytest.approx((3, 1), abs=0.01)


def test_set_points_by_name_can_leave_states_free_but_all_the_same_ones(tmp_path):
    text = (
        "start: [2, 2]\nsteps: 9\nrequests: [{step: 0, setpoint: {y: 1}}, {step: 5, setpoint: %s}]"
    )
    scenario = read(tmp_path, text % "{y: 3}", "obstacle")
    assert scenario.goal(scenario.request_at(6)) == {"y": 3}
    for other in ("{x: 3}", "[3, 3]"):
        with pytest.raises(InputError, match=r"requests\[0\]\.setpoint: x is missing"):
            read(tmp_path, text % other, "obstacle")
