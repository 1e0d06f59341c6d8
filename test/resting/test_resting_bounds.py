"""The enclosures under the proof hold what they should, and little more."""

from fractions import Fraction

import numpy as np
import pytest
from resting_plants import PLANTS, certified, edited, problem_of
from resting_runs import Runs
from scipy.linalg import expm

from sbc_ros.certificate.resting import balls as b
from sbc_ros.certificate.resting import room
from sbc_ros.certificate.resting.idling import idle
from sbc_ros.certificate.resting.motion import continuous_tick
from sbc_ros.model.sets import Box


def test_a_norm_is_bounded_closely_from_above():
    for matrix in np.random.default_rng(0).normal(size=(20, 3, 3)):
        true = np.linalg.norm(matrix, 2)
        assert true < b.round_up(b.norm(b.balls(matrix))) < true * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_tick_holds_every_run_whose_slopes_jump_within_it(seed):
    random = np.random.default_rng(seed)
    centre, doubt = 3 * random.normal(size=(2, 4)), 0.5 * random.random((2, 4))
    tick = continuous_tick(b.balls(centre) + b.either_way(b.balls(doubt)), 0, Fraction(1, 4))
    for _ in range(30):
        start = y = np.append(random.normal(size=3), 1)
        (end, slack), (during, room_) = (
            (b.nearest(part) @ start, b.above(b.radius(part)) @ np.abs(start)) for part in tick
        )
        for piece in range(25):
            if piece == 0 or random.random() < 0.1:
                slopes = centre + doubt * random.choice([-1, 1], doubt.shape)
            y = expm(np.vstack([slopes, np.zeros((2, 4))]) / 100) @ y
            assert ((during - room_).min(0) <= y[:2]).all()
            assert (y[:2] <= (during + room_).max(0)).all()
        assert (np.abs(y[:2] - end) <= slack).all()


@pytest.mark.parametrize("name", ["wheels", "hover", "millimetres", "mast"])
def test_the_runs_before_the_first_command_are_enclosed(name):
    problem = edited(name)
    box = problem.state_box
    start = Box.between(box.centre + 0.1 * box.radius, box.centre + 0.15 * box.radius)
    found = idle(problem, start, 2)
    starts = start.centre + start.radius * np.random.default_rng(0).choice([-1, 1], (200, len(box)))
    runs = Runs(problem, PLANTS[name][1], starts)
    for _ in range(2):
        runs.tick(np.array([problem.idle_input] * len(starts), dtype=float))
    for enclosure, points in [
        (found.end, runs.states),
        (found.moved, runs.states - starts),
        (found.way, [runs.low, runs.high]),
        (found.moved_on_way, [runs.low - starts, runs.high - starts]),
    ]:
        assert enclosure.widened([Fraction(1, 10**9)] * len(box)).contains(points).all()


def test_a_box_with_room_holds_no_unsafe_state_far_from_the_origin():
    problem = problem_of("""
name: field
dt: 0.1
states: {x: [5000000, 5000010], y: [-5, 5], th: angle}
inputs: {u: [-1, 1]}
ode: {x: u, y: 0, th: 0}
initial: {x: 5000001, y: 0, th: 2}
safe: {th: [1, 5.5], where: ["y <= 4 + sin(x - 5000000)"]}
unsafe: [{where: ["(x - 5000005)^4 + y^2 <= 1"]}, {th: [-3.5, -3], y: [-4, -2]}]
""")
    random, box, beyond = np.random.default_rng(0), problem.state_box, np.array([0.5, 0.5, 9])
    centres = random.uniform(box.low - beyond, box.high + beyond, (400, 3))
    radii = random.uniform(0, 0.3, centres.shape)
    roomy = room.least_slack(room.safety(problem), centres - radii, centres + radii) > 0
    points = centres + radii * np.clip(random.uniform(-2, 2, (100, *centres.shape)), -1, 1)
    safe = problem.is_safe(points).all(axis=0)
    assert safe[roomy].all() and 0.9 * safe.sum() < roomy.sum() and 100 < safe.sum() < 300


def test_a_joint_is_placed_at_nearly_full_speed_and_only_ahead_of_itself():
    placer = certified("joint").resting.robot
    placed = placer.place(np.array([1.0, 1.98]))
    assert placed.low == pytest.approx([1, 0], abs=1e-3)
    assert placed.high == pytest.approx([1 + 1.98 * (2 / 10 - 0.01 / 2), 1.98], abs=2e-3)
    assert placer.place(np.array([1.0, 2.1])) is None


@pytest.mark.parametrize("name", ["wheels", "millimetres", "cart", "mecanum"])
def test_a_robot_that_nothing_pushes_is_placed_where_it_rests_and_left_still(name):
    certificate = certified(name)
    placer, problem = certificate.resting.robot, certificate.problem
    rest = placer.anchor(problem.state_box.centre + 0.3 * problem.state_box.radius)
    radii = 0.01 * problem.state_box.radius * ~placer.settling
    placed, within = placer.place(rest, radii), 1e-9 * problem.state_box.radius
    assert (np.abs([placed.low - (rest - radii), placed.high - (rest + radii)]) <= within).all()
    assert problem.step(rest, certificate.policy(rest)) == pytest.approx(rest, abs=1e-12)


def test_a_zonotope_is_placed_as_its_corners_are_and_nan_is_not_placed():
    placer = certified("hover").resting.robot
    centre = np.array([1.0, 0.1, 1.5, -0.3])
    generators = np.array([[0.01, 0], [-0.05, 0.01], [0.02, -0.1], [0, 0.2]])
    whole = placer.place(centre, generators=generators)
    for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1]):
        corner = placer.place(centre + generators @ signs, anchor=whole.anchor)
        assert (whole.low <= corner.low).all() and (corner.high <= whole.high).all()
    for index in range(4):
        assert placer.place(np.where(np.arange(4) == index, np.nan, centre)) is None


def test_braking_stops_a_slow_block_as_soon_as_its_input_allows():
    certificate, state = certified("joint"), np.array([0.0, 1.0])
    for _ in range(11):
        state = certificate.problem.step(state, certificate.resting.robot.brake(state))
    assert state == pytest.approx([0.05, 0], abs=1e-6)


def test_the_barriers_tell_certified_states_and_pairs_from_others():
    certificate = certified("wheels")
    states = np.array([[-0.6, 0, 0, 0, 0], [-0.6, 0, 0, 0.45, 0], [0, 0, 0, 0, 0], [4, 0, 0, 0, 0]])
    assert (certificate.barrier(states) <= 0).tolist() == [True, False, False, False]
    inside = [1.5, 1.5, 0, 0, 0]
    shadows = [[1.5, 1.2, 0, 0, 0], [1.5, 1.4, 0, 0, 0], [1.5, 0.9, 0, 0, 0]]
    assert (certificate.augmented_barrier(inside, shadows) <= 0).tolist() == [True, False, False]
    assert certificate.shadow_policy(inside, shadows).shape == (3, 2)
