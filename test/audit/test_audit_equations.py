"""The audit on ODEs, functions, angles, unbounded states and maps, judged by plants of our own."""

import dataclasses

import numpy as np
import pytest
from made_runs import creep, drive, example, with_states
from scipy.integrate import solve_ivp

from sbc_offline.audit.findings import INFINITE_STEP, INITIAL_STATE, MODEL, SAFETY, Verdict
from sbc_offline.audit.intruder.evidence import Evidence
from sbc_offline.audit.intruder.program import Program
from sbc_offline.audit.verdict import audit
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map
from sbc_ros.simulation.run_log import Run, Tick

UNICYCLE = """
name: unicycle
dt: 0.25
states: {x: [-4, 4], y: [-2, 2], yaw: angle}
inputs: {v: [-0.6, 0.6], w: [-2, 2]}
disturbances: {slip: [-0.1, 0.1]}
ode: {x: (1 + slip)*v*cos(yaw), y: (1 + slip)*v*sin(yaw), yaw: w}
initial: {x: [1.8, 2.2], y: [-0.1, 0.1], yaw: [3, 3.3]}
safe: {}
opacity:
  output: [x, y]
  delta: %s
  safe_shadow: true
  initial_state_secret: {x: [1.95, 2.2]}
  infinite_step_secret: {where: ["x^2 + y^2 <= 0.3^2"]}
"""
PLANT = """
name: plant
dt: 0.2
states: {a: %s, b: [-3, 3]}
inputs: {u: [-2, 2]}
disturbances: {w: [-0.5, 0.5]}
ode: {a: b, b: %s}
initial: {a: [-0.1, 0.1], b: 0}
safe: {}
opacity: {output: [%s], delta: 0.1, infinite_step_secret: {%s}}
"""


def parsed(text):
    return parse_problem(text).problem


def westward(delta, steps=30):
    """Straight through the secret, with a yaw that is logged on either side of ±π in turn."""
    rows = [[2 - k / 8, 0, (-1) ** k * (np.pi - 1e-9)] for k in range(steps)]
    return Run.from_ticks(parsed(UNICYCLE % delta), [Tick(row, [np.nan] * 2) for row in rows])


def replayed(witness):
    """The unicycle's positions under a witness's controls, in closed form."""
    place, yaw, places = complex(*witness.states[0, :2]), witness.states[0, 2], []
    for (v, w), (slip,) in zip(witness.inputs, witness.disturbances, strict=True):
        places.append(place)
        place += (1 + slip) * v / 4 * np.sinc(w / 8 / np.pi) * np.exp(1j * (yaw + w / 8))
        yaw += w / 4
    return np.array(places)


def assert_deniable(run, result, delta):
    assert result.verdict is Verdict.HOLDS
    places = np.array([replayed(witness) for witness in result.witnesses])
    assert (np.abs(places - run.states[:, :2] @ [1, 1j]) <= delta).all()
    assert (np.abs(places) > 0.3).any(axis=0).all()
    assert (places[:, 0].real < 1.95).any()
    return places


def walled(run, half_width):
    """Put the run in a corridor along the x axis, for a robot of radius 0.1."""
    centres = np.abs(np.arange(-2 + 0.025, 2, 0.05))
    blocked = np.tile((centres > half_width + 0.1)[:, None], 160)
    floor = Map(Grid.of(blocked, 0.05, (-4.0, -2.0, 0.0)), (0, 1), 0.1)
    return dataclasses.replace(run, problem=dataclasses.replace(run.problem, map=floor))


def test_a_wheeled_robot_in_a_secret_has_innocent_runs_of_the_true_ode_clear_of_the_map():
    run = walled(westward(0.45), 0.2)
    assert np.abs(assert_deniable(run, audit(run), 0.45).imag).max() < 0.2


def test_more_than_delta_deep_in_a_secret_is_a_leak():
    finding = audit(westward(0.1))[INFINITE_STEP]
    assert (finding.verdict, finding.tick, finding.about) == (Verdict.VIOLATED, 15, 15)


def test_a_safe_shadow_cannot_hide_in_a_wall():
    text = (UNICYCLE % 0.45).replace('where: ["x^2 + y^2 <= 0.3^2"]', "x: [-3, 1], y: [-0.3, 0.3]")
    run = dataclasses.replace(westward(0.45, 16), problem=parsed(text))
    assert audit(run).verdict is Verdict.HOLDS
    finding = audit(walled(run, 0.2))[INFINITE_STEP]
    assert (finding.verdict, finding.tick) == (Verdict.VIOLATED, 12)


def test_contact_with_the_map_needs_only_the_position():
    run = walled(westward(0.45, 3), 0.2)
    run.states[:, 2], run.states[2, 1] = np.nan, 0.21
    assert (audit(run)[SAFETY].verdict, audit(run)[SAFETY].tick) == (Verdict.VIOLATED, 2)


def test_a_jump_that_the_ode_cannot_make_is_unexplained():
    run = westward(0.1, 8)
    run.states[5:, 1] = 0.9
    assert (audit(run)[MODEL].verdict, audit(run)[MODEL].tick) == (Verdict.UNEXPLAINED, 5)


def test_a_logged_shadow_is_a_first_guess_and_no_more(monkeypatch):
    run = westward(0.45)
    x = 1.94 - np.arange(len(run)) / 8
    commands = np.tile([0.5, 0.0], (len(run), 1))
    shadows = np.column_stack([x, 0 * x, 0 * x + np.pi])
    early = dataclasses.replace(
        run, states=run.states[:10], shadows=shadows, shadow_inputs=commands
    )
    with monkeypatch.context() as patch:
        patch.setattr(Program, "solve", lambda *_: None)
        assert_deniable(early, audit(early), 0.45)
    lying = dataclasses.replace(
        westward(0.1), shadows=shadows + np.eye(3)[1], shadow_inputs=commands
    )
    assert audit(lying)[INFINITE_STEP].verdict is Verdict.VIOLATED


@pytest.mark.parametrize(
    ("states", "rate", "output", "true_rate"),
    [
        ("[-2, 2]", "u + w - 40*a", "a", lambda a, b, u, w: u + w - 40 * a),
        ("[-2, 2]", "u - a^3 + w*b", "a", lambda a, b, u, w: u - a**3 + w * b),
        ("angle", "tanh(u) + w - 9*sin(a)", "b", lambda a, b, u, w: np.tanh(u) + w - 9 * np.sin(a)),
        ("[-inf, inf]", "(1 + w)*(u - b)/0.1", "a", lambda a, b, u, w: (1 + w) * (u - b) / 0.1),
    ],
)
def test_a_refutation_allows_for_every_run_with_disturbances_that_change_within_a_tick(
    states, rate, output, true_rate
):
    problem, random = parsed(PLANT % (states, rate, output, "b: [2, 3]")), np.random.default_rng(0)
    evidence = Evidence(problem, problem.opacity, np.zeros((1, 2)))
    centres, radii = random.uniform(-0.5, 0.5, (40, 4)), random.uniform(0, 0.3, (40, 4))
    centres[:, 3], radii[:, 3] = 0, 1
    values, slopes, lost = evidence.dynamics.affine(centres, radii)
    assert np.isfinite(lost).mean() > 0.9
    for row, stage in enumerate(centres + radii * random.choice([-1, 1], radii.shape)):
        *state, u, w = evidence.from_unit(stage)
        switch = random.uniform(0, 0.2)
        for push, time in ((w, switch), (-w, 0.2 - switch)):
            state = solve_ivp(
                lambda _, x, u=u, push=push: [x[1], true_rate(*x, u, push)],
                (0, time),
                state,
                rtol=1e-8,
            ).y[:, -1]
        stage[3] *= switch / 0.1 - 1  # its mean over the tick
        foreseen = values[row] + slopes[row] @ (stage - centres[row])
        assert (np.abs(evidence.to_unit(state) - foreseen) <= lost[row]).all()


def test_a_secret_angle_may_cross_the_half_turn():
    problem = parsed(PLANT % ("angle", "u + w", "cos(a), sin(a)", "a: [2.9, 3.5]"))
    run = drive(problem, [0, 0], lambda _, x: [2 * (-0.8 - x[1])], 26)
    depth = np.minimum(run.states[:, 0] + 2 * np.pi - 2.9, 3.5 - run.states[:, 0] - 2 * np.pi)
    finding = audit(run)[INFINITE_STEP]
    assert (finding.verdict, finding.tick) == (Verdict.VIOLATED, np.argmax(depth > 0.1001))


def test_an_unbounded_state_may_go_far_past_its_working_range():
    problem = parsed(PLANT % ("[-inf, inf]", "u + w", "a", "b: [-3, -1]"))
    run = drive(problem, [0, 0], lambda _, x: [2 * (2.9 - x[1])], 400)
    assert run.states[-1, 0] > 2 * problem.state_box.high[0]
    assert audit(run).verdict is Verdict.HOLDS
    back = drive(problem, [0, 0], lambda k, x: [2 * ((2.9 if k < 380 else -2.9) - x[1])], 400)
    finding = audit(back)[INFINITE_STEP]
    assert finding.verdict is Verdict.VIOLATED
    assert back.states[finding.about, 1] <= -1


def test_leaving_an_assumed_range_is_reported_as_that_and_not_as_unsafe():
    problem = parsed(PLANT.split("opacity")[0] % ("[-1, 1]", "u + w") + "assumed: [a]")
    finding = audit(drive(problem, [0, 0], lambda *_: [1], 10))[SAFETY]
    assert finding.verdict is Verdict.HOLDS
    assert "a leaves its assumed range at tick 8" in finding.statement


PLANE = """
name: plane
dt: 0.5
constants: {{E: {0}, N: {0}*7.1}}
states: {{x: [E - 5, E + 5], y: [N - 5, N + 5]}}
inputs: {{u: [-1, 1], v: [-1, 1]}}
dynamics: {{x: x + dt*u, y: y + dt*v}}
initial: {{x: [E, E + 3], where: ["y - N == 0.7*(x - E) + 0.3"]}}
safe: {{where: ["(x - E)^4 + (y - N)^4 <= 81"]}}
opacity:
  output: [x, y]
  delta: 0.2
  initial_state_secret: {{x: [E + 1, E + 3], where: ["y - N == 0.7*(x - E) + 0.3"]}}
"""


@pytest.mark.parametrize("offset", [0, 1234567.8])
def test_no_verdict_is_won_by_rounding_near_the_origin_or_far_from_it(offset):
    problem, origin = parsed(PLANE.format(offset)), np.array([offset, offset * 7.1])

    def verdicts(*points):
        result = audit(Run.from_ticks(problem, [Tick(origin + p, [0, 0]) for p in points]))
        return result[SAFETY].verdict, result[INITIAL_STATE].verdict

    for x in (1.1, 1.3, 1.7, 2.1):
        secret = Verdict.HOLDS if x == 1.1 else Verdict.VIOLATED
        assert verdicts([x, 0.7 * x + 0.3]) == (Verdict.HOLDS, secret)
    assert verdicts([0, 2.99999])[0] is Verdict.HOLDS
    assert verdicts([0, 3.00001])[0] is Verdict.VIOLATED


def test_a_state_written_on_an_edge_is_on_it():
    problem = example("obstacle", {"safe: {": "safe: {where: ['x + y <= 0.3'], "})
    assert audit(with_states(creep(problem, 0, 1), [[0.1, 0.2]])).verdict is Verdict.HOLDS


def test_rounding_that_an_unstable_plant_blows_up_makes_no_innocent_run():
    # Every true run stays on the line, and so is in the secret once x is. Doubles soon leave it.
    problem = parsed("""
name: ridge
dt: 1
states: {x: [-5, 5], y: [-5, 5]}
inputs: {u: [-1, 1]}
dynamics: {x: x + u, y: 0.3*(x + u) + 0.1 + 3*(y - 0.3*x - 0.1)}
initial: {x: [0.2, 0.9], where: ["y == 0.3*x + 0.1"]}
safe: {}
opacity:
  output: [x]
  delta: 0.1
  infinite_step_secret: {x: [2, 5], where: ["y == 0.3*x + 0.1"]}
""")
    x = 0.53 + np.arange(20) * 0.117
    run = Run.from_ticks(problem, [Tick([a, 0.3 * a + 0.1], [0]) for a in x])
    assert audit(run)[INFINITE_STEP].verdict is not Verdict.HOLDS


def test_a_log_deep_in_a_wall_is_unexplained_and_no_leak():
    run = westward(0.1, 9)
    run.states[:, 1] = np.arange(9) * 0.047
    result = audit(walled(run, 0.2))
    assert (result[MODEL].verdict, result[MODEL].tick) == (Verdict.UNEXPLAINED, 7)
    assert result.leak is None
