"""What a placement and the proof of the starts promise is true of the plant itself."""

import numpy as np
import pytest
from resting_plants import PLANTS, certified
from resting_runs import Runs

RUNS = 600


def ticks_to_rest(placer):
    return min(int(6 / (1 - max(block.reach.rate for block in placer.blocks))) + 5, 250)


def placed_runs(problem, equations, placer, runs=RUNS, seed=1):
    """Follow the policy from all speeds, after any commands. Return the runs that were placed."""
    random, box, inputs = np.random.default_rng(seed), problem.state_box, problem.input_box
    starts = box.centre + box.radius * random.uniform(-0.8, 0.8, (runs, len(box)))
    speeds = random.uniform(box.low, box.high, starts.shape) - placer.rest_state
    speeds *= random.choice([0, 0.01, 0.1, 0.3, 0.6, 1, 1], (runs, 1))
    starts = np.where(placer.settling, placer.rest_state + speeds, starts)
    pushes = random.choice([-1, 1], (problem.input_delay, runs, len(inputs)))
    flight = inputs.centre + inputs.radius * pushes * random.choice([0, 0.3, 1], (runs, 1))
    anchor, plant = placer.anchor(starts), Runs(problem, equations, starts, seed)
    allowed = np.ones(runs, dtype=bool)
    for tick, _ in enumerate(plant.follow(placer, anchor, flight, ticks_to_rest(placer))):
        if tick == problem.input_delay:
            extents = placer.extents(plant.states, anchor=anchor)
            ends = [plant.low, plant.high, extents.low, extents.high]
            placed = (extents.load <= 1) & problem.ranges.contains(np.array(ends)).all(axis=0)
            plant.forget()
        if tick:
            allowed &= np.isclose(plant.uncut, plant.command, 0, 1e-9 * inputs.radius).all(axis=1)
            allowed &= problem.input_region.contains(plant.command)
    low, high = extents.low[placed], extents.high[placed]
    return low, high, plant.low[placed], plant.high[placed], allowed[placed]


@pytest.mark.parametrize("name", PLANTS)
def test_runs_stay_in_their_placement_with_allowed_inputs(name):
    sets = certified(name).resting
    low, high, lowest, highest, allowed = placed_runs(sets.problem, PLANTS[name][1], sets.robot)
    assert len(low) > RUNS / 10
    assert (low <= lowest).all() and (highest <= high).all() and allowed.all()


@pytest.mark.parametrize("name", ["wheels", "hover", "turret"])
def test_the_shadow_stays_in_its_own_placement(name):
    sets = certified(name).resting
    runs = placed_runs(sets.shadow_problem, PLANTS[name][1], sets.shadow)
    low, high, lowest, highest, allowed = runs
    assert len(low) > RUNS / 10
    assert (low <= lowest).all() and (highest <= high).all() and allowed.all()


@pytest.mark.parametrize("name", PLANTS)
def test_every_start_is_kept_safe_and_deniable_from_its_measurement_alone(name):
    certificate, equations = certified(name), PLANTS[name][1]
    sets, problem, delay = certificate.resting, certificate.problem, certificate.problem.input_delay
    box = problem.initial[0].box(problem.state_box)
    spots = np.random.default_rng(2).uniform(-1.5, 1.5, (100, len(box)))
    starts = np.clip(box.centre + box.radius * spots, box.low, box.high)
    robot, idle = Runs(problem, equations, starts), np.array([problem.idle_input] * 100, float)
    measured, ticks = robot.measure(), ticks_to_rest(sets.robot)
    steps = robot.follow(sets.robot, sets.start_anchor(measured), [idle] * delay, ticks, measured)
    if opacity := problem.opacity:
        shadows = np.array([certificate.shadow_start(row) for row in measured])
        assert problem.is_initial(shadows).all()
        assert not opacity.initial_state_secret[0].contains(shadows).any()
        assert opacity.initial_state_secret[0].contains(starts).any()
        shadow = Runs(sets.shadow_problem, equations, shadows)
        anchor = sets.start_anchor(shadows)
    for tick, _ in enumerate(steps):
        assert problem.is_safe(robot.states).all()
        if opacity:
            assert (opacity.gap(robot.states, shadow.states) < float(opacity.delta)).all()
            shadow.tick(idle if tick < delay else sets.shadow.command(shadow.states, (), anchor))
