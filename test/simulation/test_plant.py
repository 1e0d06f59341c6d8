import dataclasses

import numpy as np
import pytest

from sbc_ros.errors import InputError
from sbc_ros.simulation.plant import Conditions, Plant


def pushes(certificate, conditions, start=(0.5, 0.2)):
    """Return the cart's disturbance on each of 200 ticks, each from the same state."""
    plant, found = Plant(certificate, start, conditions), []
    for _ in range(200):
        plant.state = np.array(start)
        plant.apply([0])
        found.append((plant.state[1] - start[1]) / 0.1)
    return np.array(found)


def test_the_disturbance_is_off_random_within_its_bounds_or_outward(certificates):
    cart = certificates("windy_cart")
    assert not pushes(cart, Conditions("off")).any()
    random = pushes(cart, Conditions("random"))
    assert -0.4 <= random.min() < -0.35
    assert 0.35 < random.max() <= 0.4
    assert pushes(cart, Conditions("worst"), (0, 0.47)) == pytest.approx(0.4)
    assert pushes(cart, Conditions("worst"), (0, -0.47)) == pytest.approx(-0.4)
    worst = pushes(cart, Conditions("worst"))[0]
    after = cart.barrier(cart.problem.step([0.5, 0.2], [0], [[worst], [-worst]]))
    assert abs(worst) == pytest.approx(0.4)
    assert after[0] > after[1]


def test_a_seed_repeats_a_run(certificates):
    first, again, other = (
        pushes(certificates("windy_cart"), Conditions(seed=s)) for s in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()


def test_a_measurement_is_within_its_bounds_and_at_worst_hides_the_danger(certificates):
    car, state = certificates("car_noisy_delayed"), np.array([5.0, 2.0])
    bound = np.array(car.problem.measurement_error, dtype=float)
    off, random, worst = (
        Plant(car, state, Conditions(measurement_error=mode)) for mode in ("off", "random", "worst")
    )
    assert (off.measure() == state).all()
    readings = np.array([random.measure() for _ in range(200)])
    largest = np.abs(readings - state).max(axis=0)
    assert ((0.9 * bound < largest) & (largest <= bound)).all()
    assert np.abs(worst.measure() - state) == pytest.approx(bound)
    assert car.barrier(worst.measure()) < car.barrier(readings).min()
    assert (worst.state == state).all()


@pytest.mark.parametrize(("mode", "lags"), [("off", {0}), ("random", {0, 1}), ("worst", {1})])
def test_a_command_acts_after_the_delay(certificates, mode, lags):
    car = certificates("car_noisy_delayed")
    plant, seen = Plant(car, [3, 0], Conditions(input_delay=mode)), set()
    for sent in range(1, 30):  # the idle input, 0, stands for the command before the first
        before = plant.state
        applied = plant.apply([sent])
        seen.add(sent - applied[0])
        assert (plant.state == car.problem.step(before, applied)).all()
    assert seen == lags


def test_the_plant_can_differ_from_the_model(certificates):
    car = certificates("car")
    brisk = Plant(car, [3, 1], Conditions(model_error=0.5))
    brisk.apply([2])
    assert brisk.state == pytest.approx([3.165, 1.3])
    weak = dataclasses.replace(car.problem, dynamics=tuple(f / 2 for f in car.problem.dynamics))
    other = Plant(car, [3, 1], model=weak)
    other.apply([2])
    assert other.state == pytest.approx([1.555, 0.6])
    with pytest.raises(InputError, match="same states"):
        Plant(car, [3, 1], model=certificates("windy_cart").problem)


@pytest.mark.parametrize(
    "bad", [{"disturbance": "max"}, {"model_error": -1}, {"model_error": np.nan}, {"seed": -1}]
)
def test_bad_conditions_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Conditions(**bad)
