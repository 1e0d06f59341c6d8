"""Holding, coasting on a request, and set points for some of the states."""

import numpy as np
import pytest

from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros import Controller
from sbc_ros.simulation.plant import Conditions, Plant

HORIZONS = pytest.mark.parametrize("horizon", [1, 10])
TROLLEY = """
    name: trolley
    dt: {dt}
    states: {{place: [90, 110], speed: [-6, 6]}}
    inputs: {{push: [-4, 4]}}
    dynamics: {{place: place + dt*speed + dt^2/2*push, speed: speed + dt*push}}
    initial: {{place: 100, speed: 0}}
    safe: {{}}
    cost: {{state: [30, 1], input: [0.1]}}
"""


def drive(controller, plant, ticks, **request):
    states, commands = [], []
    for _ in range(ticks):
        result = controller.step(plant.measure(), **request)
        assert result.verdict.safety_guaranteed
        states.append(plant.state)
        commands.append(result.command)
        plant.apply(result.command)
    return np.array(states), np.array(commands)


@HORIZONS
@pytest.mark.parametrize(
    ("name", "start"), [("car", [2.7, 0]), ("puck", [0.1, -0.2]), ("car_noisy_delayed", [2.7, 0])]
)
def test_a_robot_at_rest_that_holds_gets_a_command_of_exactly_zero(plants, name, start, horizon):
    certificate = plants(name)
    _, commands = drive(Controller(certificate, horizon), Plant(certificate, start), 40, hold=True)
    assert not commands.any()


@HORIZONS
def test_a_moving_robot_that_holds_brakes_and_never_turns_back(plants, horizon):
    certificate = plants("car")
    controller, plant = Controller(certificate, horizon), Plant(certificate, [3, 0])
    drive(controller, plant, 6, nominal=[-4])
    states, _ = drive(controller, plant, 60, hold=True)
    assert states[:, 1].max() < 1e-6
    assert abs(states[-1, 1]) < 1e-3
    assert states[0, 0] - states[-1, 0] < 1.5 * 2.4**2 / (2 * 4)


@pytest.mark.parametrize(
    ("name", "start", "within"),
    [
        ("oven", [25100, 0.0251], 1e-6),
        ("van_der_pol", [0.2, 0], 1e-6),
        ("pendulum", [0.1, 0], 0.03),
    ],
)
def test_holding_gives_the_input_that_a_plant_needs_to_stay(plants, name, start, within):
    certificate = plants(name)
    states, _ = drive(Controller(certificate), Plant(certificate, start), 100, hold=True)
    assert (np.abs(states - start) < within * certificate.problem.state_box.radius).all()


def test_a_steady_wind_does_not_carry_off_a_robot_that_holds(plants):
    certificate, x = plants("windy_cart"), np.zeros(2)
    controller = Controller(certificate)
    for _ in range(600):
        x = certificate.problem.step(x, controller.step(x, hold=True).command, [0.4])
    assert np.abs(x).max() < 0.15


def test_a_robot_that_is_carried_elsewhere_holds_there(plants):
    controller = Controller(plants("puck"))
    for x in [[0, 0]] * 3 + [[1.2, -0.7]] * 3:
        assert not controller.step(x, hold=True).command.any()


@pytest.mark.parametrize("asked", [{"nominal": [0]}, {"hold": True}])
@pytest.mark.parametrize("name", ["car", "car_windy", "windy_cart"])
def test_coasting_keeps_a_parked_robot_parked(plants, name, asked):
    certificate = plants(name)
    start = certificate.problem.initial[0].box(certificate.problem.state_box).high * [1, 0]
    controller = Controller(certificate)
    drive(controller, Plant(certificate, start, Conditions("off")), 3, **asked)
    assert not any(controller.coast(**asked).command.any() for _ in range(7))


@HORIZONS
def test_a_set_point_may_leave_states_free(plants, horizon):
    certificate = plants("car")
    controller, plant = Controller(certificate, horizon), Plant(certificate, [3, 0])
    assert drive(controller, plant, 15, setpoint={"x2": -1})[0][-1, 1] == pytest.approx(
        -1, abs=0.02
    )
    assert drive(controller, plant, 60, setpoint={"x1": -3})[0][-1] == pytest.approx(
        [-3, 0], abs=0.01
    )
    certificate = plants("puck")
    controller, plant = Controller(certificate, horizon), Plant(certificate, [0, 0.3])
    assert drive(controller, plant, 40, setpoint={"x": 2})[0][-1] == pytest.approx(
        [2, 0.3], abs=0.01
    )


def test_tracking_is_alike_at_any_dt():
    runs = []
    for dt in (0.1, 0.01, 0.002):
        problem = parse_problem(TROLLEY.format(dt=dt)).problem
        certificate = synthesize(problem, Settings(iterations=0))
        plant = Plant(certificate, [100, 0])
        states, _ = drive(Controller(certificate), plant, round(4 / dt), setpoint=[102, 0])
        runs.append(states[:: round(0.1 / dt), 0])
    assert np.ptp(runs, axis=0).max() < 0.15
    assert runs[-1][-1] == pytest.approx(102, abs=0.01)
