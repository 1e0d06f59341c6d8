import dataclasses

import numpy as np
import pytest
from made_runs import SAFE_SHADOW, assert_opaque, creep, drive, example, with_states

from sbc_offline.audit.findings import INFINITE_STEP, INITIAL_STATE, MODEL, SAFETY
from sbc_offline.audit.intruder.program import Program
from sbc_offline.audit.verdict import Verdict, audit
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Conditions, Plant
from sbc_ros.simulation.scenario import Request, Scenario, default_scenario

CAR = example("car")
# Standing still is the secret. An innocent run is moving, so it cannot stay innocent for long.
RESTLESS = example(
    "car",
    {
        "{x1: [5.57, 7.5], x2: [-5, 5]}": "{x2: [-1.5, 1.5]}",
        "initial: {x1: [2.7, 3.3], x2: 0}": "initial: {x1: [2.7, 3.3], x2: [-2, 2]}",
    },
)
ROOM = """
name: room
dt: 0.2
states: {x: [-5, 5], y: [-5, 5]}
inputs: {vx: [-1, 1], vy: [-1, 1]}
dynamics: {x: x + dt*vx, y: y + dt*vy}
initial: [{x: [-3, -2], y: 0}, {x: [1.5, 2.5], y: [1.5, 2.5]}]
safe: {x: [-4.5, 4.5], y: [-4.5, 4.5]}
%s
opacity: {output: [x, y], delta: 0.5, %s}
"""


def walk(opacity, *stops, more=""):
    problem = parse_problem(ROOM % (more, opacity)).problem

    def law(tick, state):
        way = np.array(stops[tick // 40]) - state
        return way / max(1.01 * np.linalg.norm(way), 0.5)

    return drive(problem, [2.4, 2], law, 40 * len(stops))


def leak(run, name=INFINITE_STEP):
    finding = audit(run)[name]
    assert finding.verdict is Verdict.VIOLATED
    assert "undecided" not in finding.statement
    return finding.tick, finding.about


def test_a_safety_only_car_held_at_6_53_is_flagged_at_the_tick_of_the_hand_calculation(
    certificates,
):
    certificate = certificates("car")
    plain = dataclasses.replace(
        certificate, problem=dataclasses.replace(CAR, opacity=None), opacity=None
    )
    controller, scenario = Controller(plain), Scenario((3, 0), 200, (Request(0, (6.53, 0)),))
    controller.set_cost(state=[100, 40], input=[0.04])  # no overshoot
    run = simulate(controller, Plant(plain, scenario.start), scenario)
    assert run.states[-1, 0] == pytest.approx(6.53, abs=1e-3)
    # From 5.57 + δ to 7.5 − δ, every position within δ is in the lane.
    first = int(np.argmax(run.states[:, 0] >= 5.57 + 0.94))
    assert run.states[first, 0] <= 7.5 - 0.94
    assert leak(dataclasses.replace(run, problem=CAR)) == (first, first)


def test_at_7_m_a_run_beyond_the_lane_explains_the_car_unless_it_must_be_safe():
    # The car crosses the 5 cm from 6.51 to 6.56 between two ticks, at speed.
    states = drive(CAR, [3, 0], lambda _, x: [4 * (min(1.4, 3 * (7 - x[0])) - x[1])], 200).states
    first = int(np.argmax(states[:, 0] >= 6.51))
    assert states[first, 0] > 6.56
    run = with_states(creep(CAR, 7, 200), states)
    result = audit(run)
    assert_opaque(run, result)
    assert max(witness.states[-1, 0] for witness in result.witnesses) > 7.5
    assert leak(dataclasses.replace(run, problem=example("car", SAFE_SHADOW))) == (first, first)


def test_later_outputs_can_betray_an_earlier_tick():
    run = drive(CAR, [3, 0], lambda _, x: [6 * (7 - x[0]) - 5 * x[1]], 60)
    certain, about = leak(run)
    assert 6.51 < run.states[about, 0] < 6.56
    assert certain > about  # until then, a car faster than the lane's 5 m/s explains it
    before = with_states(run, run.states[:certain])
    assert_opaque(before, audit(before))


@pytest.mark.parametrize("edge", [1e-3, 1e-6, 1e-7])
def test_a_hair_either_side_of_the_edge_is_decided(edge):
    inside = creep(CAR, 6.51 - edge)
    assert_opaque(inside, audit(inside))
    outside = creep(CAR, 6.51 + edge)
    assert leak(outside)[0] == np.argmax(outside.states[:, 0] >= 6.51)


def test_the_secret_is_closed_so_exactly_delta_from_its_edge_is_a_leak():
    run = creep(CAR, 6.4)
    run.states[200:, 0] = 6.51
    assert leak(run) == (200, 200)


def test_the_start_leaks_once_no_innocent_start_can_keep_up():
    problem = example("car", {"delta: 0.94": "delta: 0.25", "[2.8, 3.2], x2": "[2.8, 3.3], x2"})
    run = drive(problem, [3, 0], lambda *_: [4], 12)
    assert_opaque(run, audit(run))  # from 2.75 to 2.8 at full throttle
    # Outputs drawing ahead of full throttle by 12 mm a tick: 2.8 is out of reach from tick 5.
    ahead = with_states(run, run.states + np.outer(np.arange(12), [0.012, 0]))
    assert leak(ahead, INITIAL_STATE) == (5, 0)
    assert audit(ahead)[MODEL].verdict is Verdict.HOLDS


def test_under_input_delay_an_innocent_run_idles_at_first():
    edits = {"delta: 0.94": "delta: 0.25", "[2.8, 3.2], x2": "[2.8, 3.3], x2"}
    run = drive(example("car", edits), [3, 0], lambda *_: [4], 6)
    delayed = example("car", {**edits, "dt: 0.1": "dt: 0.1\ninput_delay: 2"})
    assert leak(dataclasses.replace(run, problem=delayed), INITIAL_STATE) == (2, 0)


def test_an_innocent_run_may_use_the_disturbances():
    windy = {"dynamics:": "disturbances: {w: [-2, 2]}\ndynamics:", "*u\n": "*(u + w)\n"}
    run = drive(CAR, [3, 0], lambda *_: [-4], 11)
    faster = with_states(run, 3 * np.array([1, 0]) + 1.9 * (run.states - [3, 0]))
    assert audit(faster)[MODEL].verdict is Verdict.UNEXPLAINED
    faster = dataclasses.replace(faster, problem=example("car", windy))
    assert_opaque(faster, audit(faster))


@pytest.mark.parametrize("value", [9.0, 1e300])
def test_a_log_that_no_run_explains_is_not_a_leak(value):
    run = creep(CAR, 3)
    run.states[250, 0] = value
    result = audit(run)
    assert [(f.verdict, f.tick) for f in result.findings[1:]] == [(Verdict.UNEXPLAINED, 250)] * 3
    assert result.leak is None
    assert result.witnesses == ()


def test_a_log_that_begins_outside_the_initial_set_says_so():
    result = audit(drive(CAR, [6.53, 0], lambda *_: [0], 5))
    assert result.verdict is Verdict.UNEXPLAINED
    assert "initial set" in result[MODEL].statement


def test_a_leak_before_the_log_breaks_is_still_reported():
    run = creep(CAR, 6.53)
    run.states[250:, 0] = 0
    assert audit(run)[MODEL].tick == 250
    assert leak(run)[0] == np.argmax(run.states[:, 0] >= 6.51)


def test_the_verdict_rests_on_the_outputs_alone():
    for target in (6.4, 6.53):
        run = creep(CAR, target)
        bare = dataclasses.replace(
            with_states(run, run.states * [1, np.nan]), inputs=run.inputs + 99, shadows=run.states
        )
        assert audit(bare).findings[1:] == audit(run).findings[1:]
        assert audit(bare)[SAFETY].verdict is Verdict.UNCHECKED


def test_a_tick_without_an_output_tells_the_intruder_nothing():
    run = creep(CAR, 6.53)
    first = int(np.argmax(run.states[:, 0] >= 6.51))
    run.states[first : first + 3] = np.nan
    assert leak(run)[0] == first + 3
    with pytest.raises(InputError, match="x1"):
        audit(with_states(run, run.states * np.nan))


def test_safety_is_reported_from_the_states_that_the_log_has():
    run = creep(CAR, -7)
    first = int(np.argmax(run.states[:, 0] < -6.5))
    for states in (run.states, run.states * [1, np.nan]):
        finding = audit(with_states(run, states))[SAFETY]
        assert (finding.verdict, finding.tick) == (Verdict.VIOLATED, first)
    through_the_pillar = drive(example("obstacle"), [2, 2], lambda *_: [-1, -1], 25)
    assert [f.verdict for f in audit(through_the_pillar).findings] == [Verdict.VIOLATED]


def test_each_tick_may_have_an_innocent_run_of_its_own_and_work_grows_linearly(monkeypatch):
    solve, stages = Program.solve, []

    def counted(program, *arguments):
        solution = solve(program, *arguments)
        stages[-1] += len(solution.stages)
        return solution

    monkeypatch.setattr(Program, "solve", counted)
    for steps in (150, 600):
        stages.append(0)
        run = creep(RESTLESS, 3, steps)
        result = audit(run)
        assert_opaque(run, result)
        assert 1 < len(result.witnesses) < 60
    assert stages[1] < 6 * stages[0]


def test_an_unstable_plant_gets_a_witness_for_a_long_log():
    problem = parse_problem("""
name: pole
dt: 0.1
states: {a: [-1, 1], b: [-4, 4]}
inputs: {u: [-20, 20]}
dynamics: {a: a + dt*b, b: b + dt*(20*a + u)}
initial: {a: [-0.1, 0.1], b: 0}
safe: {a: [-0.8, 0.8]}
opacity:
  output: [a]
  delta: 0.1
  initial_state_secret: {a: [0, 0.1]}
  infinite_step_secret: {a: [0.4, 1]}
""").problem
    run = drive(
        problem, [0.05, 0], lambda k, x: [4.999 * (k // 100 % 2) - 30 * x[0] - 8 * x[1]], 1500
    )
    assert run.states[:, 0].max() > 0.499
    assert_opaque(run, audit(run))


def test_a_state_that_nothing_steers_is_revised_from_the_start():
    problem = parse_problem("""
name: load
dt: 1
states: {p: [-900, 900], bias: [-1, 1]}
inputs: {u: [-1, 1]}
dynamics: {p: p + 0.001*u + bias, bias: bias}
initial: {p: 0, bias: [-0.1, 0.1]}
safe: {p: [-800, 800]}
opacity: {output: [p], delta: 1, infinite_step_secret: {bias: [0.05, 1]}}
""").problem
    run = drive(problem, [0, 0.054], lambda *_: [0], 500)
    assert leak(run) == (334, 0)  # the innocent run falls 0.003 behind each tick


def test_regions_that_touch_leave_no_way_between_them():
    secret = "infinite_step_secret: [{x: [-1, 1], y: [2.7, 4.5]}, {x: [%s, 2], y: [2.7, 4.5]}]"
    run = walk(secret % 1, (1, 0), (1, 3.5))
    assert leak(run)[0] == np.argmax(run.states[:, 1] >= 3.2)
    apart = walk(secret % 1.001, (1, 0), (1, 3.5))
    assert_opaque(apart, audit(apart))


def test_delta_is_euclidean():
    secret = "infinite_step_secret: {where: ['x + y >= 5']}"
    near = walk(secret, (2.85, 2.85))  # 0.495 from the line
    assert_opaque(near, audit(near))
    far = walk(secret, (2.86, 2.86))  # 0.509, though only 0.36 in each coordinate
    assert leak(far)[0] == np.argmax(far.states.sum(axis=1) >= 5 + 0.5 * 2**0.5)


def test_a_safe_shadow_cannot_hide_in_an_unsafe_region():
    secret, shelf = "infinite_step_secret: {y: [3, 4]}", "unsafe: {y: [2.6, 3], x: [-4, 0]}"
    stops = (2, 3.3), (-2, 3.3)
    run = walk(secret, *stops, more=shelf)
    assert_opaque(run, audit(run))
    run = walk(f"{secret}, safe_shadow: true", *stops, more=shelf)
    assert leak(run)[0] == np.argmax(run.states[:, 0] <= -0.4)  # (0, 3) is then δ away


def test_a_curved_secret_leaks_as_soon_as_the_robot_is_delta_deep_in_it():
    disc = "infinite_step_secret: {where: ['(x - 2)^2 + (y + 2)^2 <= 1']}"
    thrust = "input_constraints: ['vx^2 + vy^2 <= 1']"
    run = walk(disc, (2, -1.45), more=thrust)
    assert_opaque(run, audit(run))
    assert audit(walk(disc, (2, -2), more=thrust)).verdict is Verdict.VIOLATED
    run = walk(disc, (2, -1.52), more=thrust)
    assert leak(run)[0] == np.argmax(np.linalg.norm(run.states - [2, -2], axis=1) < 0.5)


@pytest.mark.parametrize("equation", ["x2 == x1 - 3", "x2 == (x1 - 3)^2"])
def test_an_initial_set_may_be_a_curve(equation):
    edits = {"3.3], x2: 0}": f"3.3], where: ['{equation}']}}", "3.2], x2: 0}": "3.2]}"}
    run = creep(example("car", edits), 5, 50)
    assert_opaque(run, audit(run))


def test_other_units_and_an_offset_change_no_verdict():
    problem = parse_problem("""
name: car_mm
dt: 0.1
states: {time: [990000, 1010000], λ: [-0.006, 0.006]}
inputs: {step: [-4e4, 4e4]}
dynamics: {time: time + 1e6*dt*λ + dt^2/20*step, λ: λ + 1e-7*dt*step}
initial: {time: [1002700, 1003300], λ: 0}
safe: {time: [993500, 1007500], λ: [-0.005, 0.005]}
opacity:
  output: [time]
  delta: 940
  initial_state_secret: {time: [1002800, 1003200]}
  infinite_step_secret: {time: [1005570, 1007500], λ: [-0.005, 0.005]}
""").problem
    for target in (6.50999, 6.51001):
        run = creep(CAR, target)
        scaled = with_states(run, run.states * [1e3, 1e-3] + [1e6, 0])
        ours, theirs = audit(dataclasses.replace(scaled, problem=problem)), audit(run)
        assert [(f.verdict, f.tick) for f in ours.findings] == [
            (f.verdict, f.tick) for f in theirs.findings
        ]


@pytest.mark.parametrize("horizon", [1, 25])
@pytest.mark.parametrize(
    "name", ["car", "satellite", "van_der_pol", "two_rooms", "car_windy", "car_noisy_delayed"]
)
def test_every_run_of_our_controller_passes(certificates, name, horizon):
    certificate = certificates(name)
    scenario = default_scenario(certificate)
    plant = Plant(certificate, scenario.start, Conditions("worst", "worst"))
    run = simulate(
        Controller(certificate, horizon), plant, dataclasses.replace(scenario, steps=300)
    )
    result = audit(run)
    assert result.verdict is Verdict.HOLDS
    assert_opaque(run, result)
