"""How much of the road each filter lets the car use, and how often the car leaves it.

First the car scenario, with its secrets. Then safety alone, beside cbfpy: the nominal command is
full throttle toward one wall, then the other, from starts where full braking would be in time.
"""

from __future__ import annotations

import itertools

import numpy as np

from benchmarks.common import certificate_of, print_table, scenario_of
from benchmarks.hostile import faults
from benchmarks.peers import Peer, available, build
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Plant

_TICKS = 100
_PEERS = [
    Peer("sbc_ros, horizon 1"),
    Peer("sbc_ros, horizon 25", horizon=25),
    Peer("cbfpy, gain 1 (default)", "qpax"),
    Peer("cbfpy, gain 2", "qpax", gain=2),
    Peer("cbfpy, gain 5", "qpax", gain=5),
]

# An excursion below this, in metres or metres a second, is within cbfpy's solver tolerance.
_SLIGHT = 1e-3


def main() -> None:
    header = ["Horizon", "Highest, lowest position", "Total variation of u", "Violations"]
    print_table(["Car scenario", *header], map(_scenario_row, (1, 10, 25)))
    _compare()


def _scenario_row(horizon: int) -> list[object]:
    certificate = certificate_of("car")
    scenario = scenario_of("car", certificate.problem)
    run = simulate(Controller(certificate, horizon), Plant(certificate, scenario.start), scenario)
    position, variation = run.states[:, 0], np.abs(np.diff(run.inputs[:, 0])).sum()
    reach = f"{position.max():.3f}, {position.min():.3f}"
    return ["with both secrets", horizon, reach, f"{variation:.0f}", len(faults(run))]


def _compare() -> None:
    rows = []
    for peer in available(_PEERS):
        with peer.process() as process:
            rows.append([peer.label, *process.submit(_measure, peer).result()])
    header = ["Runs off the limits", "Furthest off", "Highest, lowest position", "Top speed"]
    print_table(["Filter", *header, "Ticks with the command unchanged"], rows)


def _measure(peer: Peer) -> list[str]:
    car = certificate_of("car").problem
    safe, throttle = car.safe_box, car.input_box.high
    start, apply = build(peer)
    runs, unchanged = [], []
    for x in _starts(car):
        start(x)
        toward = 1.0 if x[1] >= 0 else -1.0
        states = []
        for tick in range(2 * _TICKS):
            nominal = throttle * (toward if tick < _TICKS else -toward)
            command = np.clip(apply(x, nominal), -throttle, throttle)
            unchanged.append(abs(command[0] - nominal[0]) < 0.01)
            x = car.step(x, command)
            states.append(x)
        runs.append(states)
    table = np.array(runs)
    off = (np.abs(table - safe.centre) - safe.radius).max(axis=(1, 2)).clip(min=0)
    # From the first start, at rest in the middle, only the filter decides how far the car gets.
    position, speed = table[0].T
    return [
        f"{np.count_nonzero(off > _SLIGHT)} of {len(runs)}",
        f"{off.max():.3f}",
        f"{position.max():.3f}, {position.min():.3f}",
        f"{np.abs(speed).max():.2f}",
        f"{np.mean(unchanged):.0%}",
    ]


def _starts(car: Problem) -> list[Array]:
    """Return rest in the middle, then a grid's states that can stop 10 cm short of the walls."""
    safe, braking = car.safe_box, float(car.input_box.high[0])
    shares = itertools.product(np.linspace(-0.9, 0.9, 7), np.linspace(-0.9, 0.9, 6))
    grid = (safe.centre + safe.radius * np.array(share) for share in shares)
    stops = ((x, x[0] + x[1] * abs(x[1]) / (2 * braking)) for x in grid)
    return [
        safe.centre,
        *(x for x, stop in stops if abs(stop - safe.centre[0]) < safe.radius[0] - 0.1),
    ]
