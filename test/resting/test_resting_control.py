"""The guard and planner for resting sets in closed loop, on plants integrated apart from them."""

from collections import deque
from functools import cache

import numpy as np
import pytest
from resting_plants import PLANTS, certified, edited, problem_of
from resting_runs import Runs

from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros import Controller
from sbc_ros.guard.resting.linear import motion_of
from sbc_ros.guard.resting.motion import Balls, Disturbances
from sbc_ros.guard.resting.runs import Braking, Runner
from sbc_ros.guard.rule import Estimate, Inputs, Proposal

PLANE = """
name: plane
dt: 0.1
states: {x: [-2, 2], y: [-2, 2]}
inputs: {vx: [-1, 1], vy: [-1, 1]}
ode: {x: vx, y: vy}
initial: {x: [-1.6, -1.4], y: [-0.1, 0.1]}
"""


@cache
def plane(rest):
    return synthesize(problem_of(PLANE + rest))


class Drive:
    """One run under worst-case corners. Every tick must be safe, deniable and guaranteed."""

    def __init__(self, certificate, start=None, horizon=1, seed=0, claim_opacity=True):
        self.problem = problem = certificate.problem
        start = problem.initial[0].box(problem.state_box).centre if start is None else start
        equations = PLANTS[problem.name][1] if problem.name in PLANTS else lambda x, y, *u: u
        self.plant = Runs(problem, equations, np.array([start], dtype=float), seed)
        self.plant.restless[:] = 0.1
        self.controller, self.commands, self.statuses = Controller(certificate, horizon), [], set()
        self.flight = deque([np.array(problem.idle_input, dtype=float)] * problem.input_delay)
        self.measured, self.hiding = self.plant.measure()[0], claim_opacity and problem.opacity
        self.controller.reset(self.measured, claim_opacity=claim_opacity)

    @property
    def state(self):
        return self.plant.states[0]

    def go(self, ticks, **request):
        for _ in range(ticks):
            result = self.controller.step(self.measured, **request)
            assert result.verdict.safety_guaranteed, result.verdict.safety_reason
            if opacity := self.hiding:
                assert result.verdict.opacity_guaranteed, result.verdict.opacity_reason
                assert opacity.gap(self.state, result.shadow) < float(opacity.delta)
                assert not any(
                    s.contains(result.shadow) and s.contains(self.state)
                    for s in opacity.infinite_step_secret
                )
            self.send(result)
            assert self.problem.is_safe(np.array(self.plant.way)).all()
        return self.state

    def send(self, result):
        assert self.problem.input_region.contains(result.command)
        self.commands.append(result.command)
        self.statuses.add(result.status)
        self.flight.append(result.command)
        self.plant.tick(self.flight.popleft()[None])
        self.measured = self.plant.measure()[0]


@pytest.mark.parametrize("name", PLANTS)
def test_a_tube_holds_every_run_at_every_instant(name):
    problem, random = edited(name), np.random.default_rng(0)
    motion, box, inputs, wind = (
        motion_of(problem),
        *(getattr(problem, f"{kind}_box") for kind in ("state", "input", "disturbance")),
    )
    centres = box.centre + box.radius * random.uniform(-0.8, 0.8, (300, len(box)))
    radii = box.radius * random.choice([0, 0.01], (300, 1))
    commands = inputs.centre + inputs.radius * random.choice([-1, 0.3, 1], (300, len(inputs)))
    winds = Disturbances(*(part[:, None].repeat(300, 1) for part in (wind.centre, wind.radius)))
    balls, steps = Balls(centres.T - motion.origin, radii.T), []
    for _ in range(motion.count(1)):
        steps.append(motion.step(steps[-1].end if steps else balls, commands.T, winds, 1))
    runs = Runs(problem, PLANTS[name][1], centres + radii * random.choice([-1, 1], radii.shape))
    runs.tick(commands, substeps=24 * len(steps))

    def holds(centre, spread, states):
        away = np.abs(states.T - motion.origin - centre)
        return np.isfinite(spread).all() and (away <= spread + 1e-8 * box.radius[:, None]).all()

    assert holds(*steps[-1].end, runs.states)
    for index, states in enumerate(runs.way if problem.continuous else ()):
        step, share = steps[index // 24], (index % 24 + 1) / 24
        ball = (1 - share) * np.array(step.first) + share * np.array(step.last)
        assert holds(*ball, states)


# A start near a limit, so that a short run meets it.
NEAR = {
    "wheels": None,
    "bicycle": [2.0, 0, 5300020, 480037, 0.3],
    "mecanum": [3.3, 3.3, 0.5, 0.3, 0, 0],
    "millimetres": [10, 10, 7400, 7500, 0.6],
    "hover": [-0.9, 0, 1.5, 0],
    "turret": None,
    "cart": [4, 0.5, 13, 10],
    "jerk": [2.4, 0.5, 0],
    "joint": [2.6, 1],
    "mast": [4.3, 0, 0],
}


@pytest.mark.parametrize("name", NEAR)
def test_the_guards_recorded_boxes_hold_every_run_at_every_instant(name):
    certificate, random = certified(name), np.random.default_rng(0)
    problem, runner = certificate.problem, Runner(certificate.resting)
    box, inputs = problem.state_box, problem.input_box
    centre, radii = box.centre + 0.3 * box.radius, 0.01 * box.radius
    commands = inputs.centre + inputs.radius * random.choice([-1, 0.3, 1], (200, len(inputs)))
    estimate = Estimate(centre.tolist(), np.diag(radii))
    boxes = runner.run(estimate, commands.T, Braking(), 200).boxes[:, :-1]
    runs = Runs(problem, PLANTS[name][1], centre + radii * random.choice([-1, 1], (200, len(box))))
    runs.tick(commands, substeps=6 * boxes.shape[1])
    slack = 1e-8 * box.radius
    for index, states in enumerate(runs.way):
        low, high = np.moveaxis(boxes[:, index // 6], -1, 0)
        assert (low - slack <= states).all() and (states <= high + slack).all()
        assert np.isfinite(high - low).all()


@pytest.mark.parametrize("name", NEAR)
def test_no_request_breaks_a_guarantee(name):
    drive = Drive(certified(name), NEAR[name], horizon=25 if name == "mecanum" else 1)
    inputs, states = drive.problem.input_box, drive.problem.state_box
    push = np.where(np.arange(len(inputs)) == 0, 0.1, 1) if name == "bicycle" else 1
    push = [1, 0] if name == "wheels" else push
    drive.go(35, nominal=inputs.centre + inputs.radius * push)
    drive.go(10, setpoint=states.centre + 30 * states.radius)
    for side in np.random.default_rng(0).choice([-1, 1], (3, len(inputs))):
        drive.go(3, nominal=inputs.centre + inputs.radius * side)
    assert drive.statuses - {"unconstrained"}


@pytest.mark.parametrize("name", NEAR)
def test_no_proposal_breaks_a_guarantee(name):
    """The planner offers the hardest push with any way on, and at times nothing at all."""
    drive, random = Drive(certified(name), NEAR[name]), np.random.default_rng(1)
    box = drive.problem.input_box

    def propose(estimate, request):
        for share in (1, 0.3) if random.random() < 0.8 else ():
            inputs = box.centre + box.radius * share * np.where(
                random.random((2, len(box))) < 0.8, 1, -1
            )
            braking = Braking(int(random.integers(-1, 4)), int(random.integers(4)))
            yield Proposal(Inputs(*inputs.tolist()), "optimal", braking)

    drive.controller._planner.propose = propose
    drive.go(50, nominal=box.high)
    assert drive.statuses == {"optimal", "fallback"}


def test_wheels_pressed_against_a_wall_can_turn_and_back_away():
    drive = Drive(certified("wheels"), [2.6, -1, 0, 0, 0], claim_opacity=False)
    pressed = drive.go(40, nominal=[0.45, 0])
    assert 2.88 < pressed[0] < 3
    turned = drive.go(8, nominal=[0, 1])
    assert turned[2] > pressed[2] + 0.3
    assert drive.go(15, nominal=[-0.3, 0])[0] < turned[0] - 0.15


def test_wheels_that_have_crept_up_to_a_wall_under_biased_readings_can_leave_it():
    drive = Drive(certified("wheels"), [2.97, -1, 0, 0, 0], claim_opacity=False)
    drive.plant.restless[:], drive.plant.errors[0, 0] = 0, -1
    drive.controller.reset(measured := drive.plant.measure()[0], claim_opacity=False)
    drive.measured, planner = measured, drive.controller._planner
    offers = [Proposal(Inputs([speed, 0.0]), "optimal") for speed in (0.03, 0.01, 0.0)]
    planner.propose = lambda *_: offers
    assert drive.go(25, nominal=[0, 0])[0] > 2.99
    del planner.propose
    drive.plant.errors[0, 0] = 1  # from now on every reading is beyond the wall
    assert drive.go(5, nominal=[0, 1])[2] > 0.1
    assert drive.go(15, nominal=[-0.3, 0])[0] < 2.95


def test_a_steered_base_pressed_against_a_wall_can_back_away():
    drive = Drive(certified("bicycle"), [0.5, 0, 5300020, 480038.5, 0])
    assert drive.go(40, nominal=[0, 2])[3] > 480039.5
    assert drive.go(15, nominal=[0, -1])[3] < 480039.3


@cache
def with_a_door(half_width):
    """The wheeled base, whose standoff is 8 cm, before a door at x = 0."""
    posts = f"[{{x: [0, 0.2], y: [{half_width}, 3]}}, {{x: [0, 0.2], y: [-3, -{half_width}]}}]"
    return synthesize(edited("wheels", ("[{where: [x^2 + y^2 <= 0.25]}]", posts)))


@pytest.mark.parametrize("horizon", [1, 25])
def test_a_door_that_is_narrower_than_the_standoff_can_be_passed_both_ways(horizon):
    drive = Drive(with_a_door(0.06), [-0.4, 0, 0, 0, 0], horizon, claim_opacity=False)
    assert drive.go(60, nominal=[0.2, 0])[0] > 0.5
    assert drive.go(60, nominal=[-0.2, 0])[0] < -0.3


def test_the_standoff_is_kept_before_a_door_that_leads_nowhere():
    drive = Drive(with_a_door(0.01), [-0.4, 0, 0, 0, 0], claim_opacity=False)
    assert -0.12 < drive.go(60, nominal=[0.2, 0])[0] < -0.04


@pytest.mark.parametrize(
    ("name", "start"),
    [("wheels", [2.95, 0, 0, 0, 0]), ("joint", [2.9999, 0]), ("millimetres", [0, 0, 7999, 50, 0])],
)
def test_a_robot_at_rest_beside_a_limit_is_left_there(name, start):
    drive = Drive(certified(name), start, claim_opacity=False)
    rest = drive.problem.input_box.centre
    drive.flight = deque([rest] * len(drive.flight))
    drive.controller.reset(
        drive.measured, claim_opacity=False, in_flight=list(drive.flight) or None
    )
    drive.go(10, nominal=rest)
    drive.go(5, hold=True)
    assert (np.array(drive.commands) == rest).all()


def test_a_base_slides_along_a_wall_without_chatter():
    drive = Drive(plane("unsafe: [{y: [0.5, 2]}]"))
    x, y = drive.go(30, nominal=[0.7, 0.7])
    assert x == pytest.approx(-1.5 + 30 * 0.07, abs=0.02) and 0.45 < y < 0.5
    assert np.abs(np.diff(drive.commands, axis=0)).sum() < 0.9


@pytest.mark.parametrize(
    "rest",
    [
        "unsafe: [{x: [-0.5, 0.5], y: [-0.6, 0.6]}]",
        "unsafe: [{where: [x^2 + y^2 <= 0.5]}]\ninput_constraints: [vx^2 + vy^2 <= 1]",
        "safe: {}\nopacity: {output: [x, y], delta: 0.3, "
        "infinite_step_secret: {where: [x^2 + y^2 <= 0.6]}}",
    ],
    ids=["box", "disc", "secret"],
)
def test_a_goal_is_reached_behind_what_is_dead_ahead(rest):
    assert Drive(plane(rest)).go(80, setpoint=[1.5, 0]) == pytest.approx([1.5, 0], abs=0.05)


def test_a_pushed_robot_gets_around_an_obstacle_and_holds_its_place():
    drive = Drive(certified("hover"))
    there = drive.go(110, setpoint={"x": 1.2, "z": 1})
    assert there[[0, 2]] == pytest.approx([1.2, 1], abs=0.12)
    assert drive.go(30, hold=True)[[0, 2]] == pytest.approx(there[[0, 2]], abs=0.15)


@pytest.mark.parametrize("ceiling", [-1, 1])
def test_a_pushed_robot_slides_along_a_wall_without_chatter(ceiling):
    drive = Drive(certified("hover"))
    box = drive.problem.input_box
    drive.go(60, nominal=box.centre + box.radius * [-1, ceiling])
    assert "fallback" not in drive.statuses
    assert np.abs(np.diff(drive.commands, axis=0) / box.radius).sum() < 15


def test_a_robot_that_is_wedged_under_a_ball_does_not_swing_from_side_to_side():
    problem = problem_of("""
        name: wedge
        dt: 0.02
        states: {x: [-2, 2], y: [-2, 2], z: [0, 2], u: [-2, 2], v: [-2, 2], w: [-2, 2]}
        inputs: {a: [-5, 5], b: [-5, 5], c: [-5, 5]}
        ode: {x: u, y: v, z: w, u: a, v: b, w: c}
        measurement_error: {x: 0.02, y: 0.02}
        initial: {x: [-0.6, -0.5], y: [-0.1, 0.1], z: [0.05, 0.1], u: 0, v: 0, w: 0}
        unsafe: [{where: ["x^2 + y^2 + (z - 0.5)^2 <= 0.25"]}]
    """)
    controller, state, commands = Controller(synthesize(problem)), [-0.5, 0.01, 0.05, 0, 0, 0], []
    for _ in range(120):
        commands.append(controller.step(state, nominal=[5, -4 * state[1], -1]).command)
        state = problem.step(state, commands[-1])
    assert -0.3 < state[0] < 0
    assert np.abs(np.diff(commands[60:], axis=0)).mean(axis=0).max() < 1


def test_a_cart_stops_before_its_reserve():
    _, speed, charge, _ = Drive(certified("cart"), [-4, 0, 12, 10]).go(120, nominal=[20])
    assert 10 < charge < 11 and speed < 0.3


def test_a_joint_keeps_its_full_speed_until_it_must_brake_and_ends_at_its_limit():
    drive = Drive(certified("joint"), [1.5, 0])
    assert drive.go(50, nominal=[10])[1] > 1.97
    assert drive.go(150, nominal=[10]) == pytest.approx([3, 0], abs=0.01)
    assert drive.statuses == {"unconstrained", "optimal"}


def test_a_shove_is_reported_and_the_robot_comes_back_to_a_guarantee():
    drive = Drive(plane("unsafe: [{y: [0.5, 2]}]"))
    drive.go(2, hold=True)
    drive.plant.states[0, 1] = 0.7
    verdicts = []
    for _ in range(8):
        drive.send(result := drive.controller.step(drive.state, hold=True))
        verdicts.append(result.verdict.safety_guaranteed)
    assert not verdicts[0] and verdicts[-1] and "recovering" in drive.statuses


def test_a_robot_that_hears_nothing_stays_safe_and_claims_nothing():
    drive = Drive(certified("wheels"), [2.3, -1, 0, 0, 0], claim_opacity=False)
    drive.go(8, nominal=[0.45, 0])
    for _ in range(5):
        drive.send(result := drive.controller.coast(nominal=[0.45, 0]))
        assert not result.verdict.safety_guaranteed and drive.problem.is_safe(drive.state)


@pytest.mark.parametrize(("name", "least"), [("cart", 0.99), ("wheels", 0.93), ("hover", 0.8)])
def test_the_controller_vouches_for_nearly_all_safe_resting_places_and_no_others(name, least):
    controller, problem = Controller(certified(name)), certified(name).problem
    box, placer = problem.state_box, certified(name).resting.robot
    places = placer.anchor(
        np.random.default_rng(0).uniform(box.low, box.high, (150, len(box))) * ~placer.settling
    )
    flight = [placer.rest_input] * problem.input_delay or None
    resets = (controller.reset(x, claim_opacity=False, in_flight=flight) for x in places)
    vouched, safe = np.array([v.safety_guaranteed for v in resets]), problem.is_safe(places)
    assert vouched[safe].mean() >= least and not vouched[~safe].any()
