import numpy as np
import pytest
from scipy import linalg

from benchmarks.common import safety_only, scenario_of
from benchmarks.hostile import faults
from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Plant

START = [3.0, 0.0]


def drive(controller, x, ticks, **request):
    """Run the model under one request. Return the results and the state after them."""
    results = []
    for _ in range(ticks):
        results.append(controller.step(x, **request))
        x = controller.certificate.problem.step(x, results[-1].command)
    return results, x


def car_scenario(certificate, horizon=1):
    scenario = scenario_of("car", certificate.problem)
    return simulate(Controller(certificate, horizon), Plant(certificate, START), scenario)


def test_one_step_uses_the_room_of_the_car_scenario_without_chatter(plants):
    run = car_scenario(plants("car"))
    assert faults(run) == []
    assert run.states[:, 0].max() >= 5.9
    assert run.states[:, 0].min() <= -6.25
    assert np.abs(np.diff(run.inputs[:, 0])).sum() < 90


@pytest.mark.parametrize("horizon", [1, 5, 10])
@pytest.mark.parametrize(("goal", "wall"), [(12, 7.5), (-12, -6.5)])
def test_a_car_comes_to_rest_against_a_side_of_its_box(plants, horizon, goal, wall):
    controller = Controller(safety_only(plants("car")), horizon)
    results, x = drive(controller, START, 100, setpoint=[goal, 0])
    assert x == pytest.approx([wall, 0], abs=1e-3)
    assert max(abs(result.command[0]) for result in results[-30:]) < 0.01


def test_look_ahead_takes_the_car_to_both_limits(plants):
    run = car_scenario(plants("car"), 25)
    assert faults(run) == []
    assert run.states[:, 0].max() >= 6.45
    assert run.states[:, 0].min() <= -6.45


@pytest.mark.parametrize("horizon", [1, 25])
def test_the_car_scenario_is_safe_and_opaque_with_no_working_solver(plants, break_solver, horizon):
    break_solver(["raises"])
    run = car_scenario(plants("car"), horizon)
    assert faults(run) == []
    assert "fallback" in run.statuses
    assert "optimal" not in run.statuses


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_certified_nominal_command_passes_unchanged_and_unsolved(plants, horizon):
    result = Controller(plants("car"), horizon).step(START, nominal=[0.123456789])
    assert result.command.tolist() == [0.123456789]
    assert (result.status, result.iterations) == ("unconstrained", 0)


def test_a_nominal_command_is_changed_no_more_than_the_certified_set_demands(plants):
    certificate = safety_only(plants("car"))
    results, _ = drive(Controller(certificate), START, 60, nominal=[4])
    assert sum(result.status == "optimal" for result in results) > 30
    commands = np.linspace(-4, 4, 8001)[:, None]
    for result in results:
        ahead = certificate.problem.step(result.state, commands)
        half_a_tick_later = (ahead + certificate.problem.step(ahead, commands)) / 2
        allowed = (certificate.barrier(ahead) <= 0) & (half_a_tick_later[:, 0] <= 7.5)
        assert result.command[0] == pytest.approx(commands[allowed].max(), abs=0.03)


def test_a_command_is_cut_to_the_nearest_point_of_a_thrust_disc(plants):
    command = Controller(plants("puck")).step([0, 0], nominal=[0.9, -1.2]).command
    assert command == pytest.approx([0.6, -0.8], abs=0.01)
    assert np.linalg.norm(command) <= 1


def test_a_set_point_is_tracked_by_the_regulator_of_the_users_cost(plants):
    controller = Controller(plants("car"))
    a, b, target = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1]), np.array([2.9, 0.05])
    for state, weight in [(np.diag([30, 1]), 0.1), (np.array([[5, 1], [1, 2]]), 0.7)]:
        assert controller.cost[0].tolist() == state.tolist()
        controller.reset(START)
        to_go = linalg.solve_discrete_are(a, b[:, None], state, weight)
        best = b @ to_go @ (target - a @ START) / (b @ to_go @ b + weight)
        assert controller.step(START, setpoint=target).command == pytest.approx([best], rel=1e-4)
        controller.set_cost(state=[[5, 1], [1, 2]], input=[0.7])


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize(
    ("name", "start", "target"),
    [
        ("oven", [25000, 0.025], [26000, 0.026]),
        ("van_der_pol", [0, 0], [0.6, 0]),
        ("two_rooms", [20, 20], [22, 21.5]),
        ("obstacle", [2, 2], [3, -1]),
    ],
)
def test_the_default_cost_reaches_a_set_point_that_needs_a_holding_input(
    plants, name, start, target, horizon
):
    certificate = plants(name)
    _, x = drive(Controller(certificate, horizon), start, 150, setpoint=target)
    assert np.abs((x - target) / certificate.problem.state_box.radius).max() < 2e-3


def test_setting_the_cost_to_itself_keeps_the_default_holding_input(plants):
    controller = Controller(plants("oven"))
    controller.set_cost(*controller.cost)
    assert drive(controller, [25000, 0.025], 150, setpoint=[26000, 0.026])[1] == pytest.approx(
        [26000, 0.026]
    )


@pytest.mark.parametrize("state", [[0, 0], [1e-300, 0], [1e300, 1e300]])
@pytest.mark.parametrize("weight", [0, 1e300])
@pytest.mark.parametrize("horizon", [1, 5])
def test_extreme_weights_leave_the_guarantees(plants, state, weight, horizon):
    controller = Controller(plants("car"), horizon)
    controller.set_cost(state, [weight])
    results, _ = drive(controller, START, 30, setpoint=[9, 0])
    assert all(r.verdict.opacity_guaranteed and abs(r.command[0]) <= 4 for r in results)


def test_with_no_request_the_certified_policies_act(plants):
    certificate = plants("car")
    result = Controller(certificate).step(START)
    assert result.status == "policy"
    assert result.shadow.tolist() == certificate.shadow_start(START).tolist()
    assert result.command == pytest.approx(certificate.pair_policy(START, result.shadow))
    assert result.shadow_input == pytest.approx(certificate.shadow_policy(START, result.shadow))


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("asked", [{"setpoint": [1e308, 0]}, {"nominal": [1e308]}])
def test_a_huge_request_presses_the_right_way_and_breaks_nothing(plants, asked, horizon):
    results, x = drive(Controller(plants("car"), horizon), START, 80, **asked)
    assert all(r.verdict.opacity_guaranteed and not r.solver_failed for r in results)
    assert 5 < x[0] < 6.51


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_reset_makes_a_run_repeat_exactly(plants, horizon):
    controller, commands = Controller(plants("car"), horizon), []
    for _ in range(2):
        controller.reset(START)
        commands.append([r.command[0] for r in drive(controller, START, 50, setpoint=[9, 0])[0]])
    assert commands[0] == commands[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.step([np.nan, 0]), "the state needs one finite number each for x1, x2"),
        (lambda c: c.step([3, 0, 0]), r"got \[3, 0, 0\]"),
        (lambda c: c.step([[3, 0]]), "the state"),
        (lambda c: c.step("here"), "the state"),
        (lambda c: c.step(None), "the state"),
        (lambda c: c.step([3, [0]]), "the state"),
        (lambda c: c.step([10**400, 0]), "the state"),
        (lambda c: c.step([0, 0], setpoint=[np.inf, 0]), "setpoint"),
        (lambda c: c.step([0, 0], nominal=[]), "nominal"),
        (lambda c: c.step([0, 0], nominal=[1j]), "nominal"),
        (lambda c: c.step([0, 0], setpoint=[0, 0], nominal=[0]), "got both"),
        (lambda c: c.step([0, 0], nominal=[0], hold=True), "holds takes no"),
        (lambda c: c.step([0, 0], setpoint={"x3": 1}), "some of x1, x2"),
        (lambda c: c.step([0, 0], setpoint={}), "some of x1, x2"),
        (lambda c: c.coast(setpoint={"x1": np.nan}), "one finite number each for x1;"),
        (lambda c: c.reset([0]), "the start"),
        (lambda c: c.reset(START, shadow=[np.nan, 0]), "the shadow"),
        (lambda c: c.reset(START, in_flight=[[1]]), "in_flight needs 0 rows"),
        (lambda c: c.interrupt([np.nan]), "the command"),
        (lambda c: c.set_cost(state=[1, 1], input=[-1]), "the input's cost"),
        (lambda c: c.set_cost(state=[[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda c: c.set_cost(state=[[1, 1], [0, 1]]), "symmetric"),
        (lambda c: c.set_cost(state=[1]), "2×2 matrix"),
    ],
)
def test_a_bad_argument_is_refused_and_changes_nothing(plants, call, message):
    outcomes = []
    for disturbed in (False, True):
        controller = Controller(plants("car"))
        _, x = drive(controller, START, 5, setpoint=[7, 0])
        if disturbed:
            with pytest.raises(InputError, match=message):
                call(controller)
        result = controller.step(x, setpoint=[7, 0])
        outcomes.append((result.command.tolist(), result.shadow.tolist(), repr(result.verdict)))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 0},
        {"horizon": 201},
        {"horizon": 2.5},
        {"horizon": True},
        {"max_iterations": 0},
        {"time_budget": 0},
        {"time_budget": float("nan")},
    ],
)
def test_a_bad_setting_is_refused_by_name(plants, options):
    with pytest.raises(InputError, match=next(iter(options))):
        Controller(plants("car"), **options)


def test_misuse_gets_a_plain_message(plants):
    with pytest.raises(InputError, match="load_certificate"):
        Controller("car.certificate.yaml")
    with pytest.raises(InputError, match="before the first state"):
        Controller(plants("car")).coast()
    with pytest.raises(InputError, match="no opacity section"):
        Controller(plants("obstacle")).reset([2, 2], shadow=[2, 2])


def test_changing_a_result_or_an_argument_afterwards_does_not_reach_the_controller(plants):
    controller, x = Controller(plants("car")), np.array(START)
    result = controller.step(x, nominal=0.5)
    successor = controller.certificate.problem.step(x, result.command)
    for array in (x, result.command, result.shadow, result.shadow_input, *controller.cost):
        array[...] = 99
    assert controller.step(successor).verdict.opacity_guaranteed
    assert result.state.tolist() == START
