"""Robots with resting sets: their synthesis, room, goals, tours, ticks and hostile runs.

The problems are in benchmarks/problems. The rover and the tug drive on maps from Nav2's
nav2_bringup/maps; set NAV2_MAPS to that folder, or their rows are left out.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.hostile import faults, runs
from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.resting.rest import rest_points
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import require_proof
from sbc_ros.certificate.file import certificate_text, parse_certificate
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.plant import Plant

# From a measured state to the arguments of `Controller.step`, or None at the end.
Driver = Callable[[Array], dict[str, Any] | None]

MAPS = os.environ.get("NAV2_MAPS", "")
_WHEELED = ("rover", "tug") if MAPS else ()
_PLACES = 2000
_HOSTILE_TICKS = 2000
_MOST_TICKS = 6000
_THERE = 0.05
# Each is on the far side of what is in the way. The battery's cart is driven until it must stop.
_GOALS: dict[str, dict[str, float]] = {
    "pillars": {"x": 2, "y": 0.5},
    "swap": {"x1": 1, "y1": 0, "x2": -1, "y2": 0},
    "secret_disc": {"x": 3, "y": 0},
    "battery": {"p": 4.5},
    "arm": {"q1": 2.5, "q2": 1.5, "q4": -0.3},
    "drone": {"x": 1.5, "y": 0.1, "z": 1.2},
}
_ROVER_TOUR = [(-0.55, -0.55), (-0.55, 0.55), (0.55, 0.55), (1.75, 0.55), (1.75, -0.55)]
_ROVER_TOUR += [(0.55, -0.55), (0.55, -1.8)]
_ON_THE_WAREHOUSE = {
    "tb3_sandbox": "warehouse",
    "x: [-3, 3]": "x: [-15, 15]",
    "y: [-3, 3]": "y: [-25, 25]",
}


def main() -> None:
    header = ["Problem", "Synthesis", "Verification", "Safe resting places guaranteed"]
    print_table(header, map(_room_row, (*_WHEELED, *_GOALS)))
    timing = ["Tick: median", "p99"]
    goals = (_goal_row(name, horizon) for name in _GOALS for horizon in (1, 25))
    print_table(["Set point", "Horizon", "Ticks to the goal", *timing], goals)
    print_table(["Nominal commands", "Horizon", "Result", *timing], _nominal_rows())
    _hostile(_HOSTILE_TICKS)


@cache
def made(name: str) -> tuple[Certificate, float, float]:
    """Return a certificate, with the seconds to make it and to read and check it."""
    path = Path(__file__).with_name("problems") / f"{name.replace('warehouse', 'rover')}.yaml"
    text = path.read_text(encoding="utf-8")
    for old, new in _ON_THE_WAREHOUSE.items() if name == "warehouse" else ():
        text = text.replace(old, new)
    for key in ("file: ", "keepout: "):
        text = text.replace(key, f"{key}{Path(MAPS).absolute()}/")
    began = time.process_time()
    written = certificate_text(synthesize(parse_problem(text).problem))
    ended = time.process_time()
    require_proof(certificate := parse_certificate(written, name))
    return certificate, ended - began, time.process_time() - ended


def _room_row(name: str) -> list[object]:
    certificate, making, checking = made(name)
    problem, controller = certificate.problem, Controller(certificate)
    assert certificate.resting_part is not None
    places = rest_points(problem, certificate.resting_part, _PLACES)
    verdicts = (controller.reset(x, claim_opacity=False) for x in places[problem.is_safe(places)])
    share = np.mean([verdict.safety_guaranteed for verdict in verdicts])
    return [name, f"{making:.1f} s", f"{checking:.2f} s", f"{share:.1%}"]


def _drive(
    certificate: Certificate, horizon: int, driver: Driver, start: Array | None = None
) -> tuple[Array, list[str]]:
    """Return the true states of a run under random errors, and its ticks' times. 0 is no filter."""
    problem = certificate.problem
    start = problem.initial[0].box(problem.state_box).centre if start is None else start
    plant, controller = Plant(certificate, start), Controller(certificate, max(horizon, 1))
    states: list[Array] = []
    seconds = [0.0]
    while len(states) < _MOST_TICKS and (request := driver(measured := plant.measure())):
        began = time.thread_time()
        result = controller.step(measured, **request) if horizon else None
        seconds.append(time.thread_time() - began)
        if result and not (
            result.verdict.safety_guaranteed
            and result.verdict.opacity_guaranteed is not False
            and problem.is_safe(plant.state)
        ):
            raise SystemExit(f"{problem.name} lost a guarantee at tick {len(states)}")
        plant.apply(result.command if result else request["nominal"])
        states.append(plant.state)
    return np.array(states), [f"{1e3 * t:.2f} ms" for t in np.percentile(seconds[2:], [50, 99])]


def _goal_row(name: str, horizon: int) -> list[object]:
    certificate, goal = made(name)[0], _GOALS[name]
    at = [certificate.problem.states.index(state) for state in goal]

    def driver(x: Array) -> dict[str, Any] | None:
        return {"setpoint": goal} if math.dist(x[at], goal.values()) > _THERE else None

    states, timing = _drive(certificate, horizon, driver)
    return [name, horizon, len(states) if len(states) < _MOST_TICKS else "not reached", *timing]


def _nominal_rows() -> Iterator[list[object]]:
    tours = {"rover": (_rover, [-2.1, -0.55, 0, 0, 0]), "tug": (lambda: _tug, [3, 7.1, 0, 0])}
    for name in _WHEELED:
        certificate, (driver, start) = made(name)[0], tours[name]
        free = len(_drive(certificate, 0, driver(), np.array(start))[0])
        for horizon in (1, 25):
            states, timing = _drive(certificate, horizon, driver(), np.array(start))
            result = f"{len(states)} ticks, {len(states) / free:.2f} times the unfiltered"
            if opacity := certificate.problem.opacity:
                result += f", {in_union(opacity.infinite_step_secret, states).sum()} in the secret"
            yield [f"{name}'s tour", horizon, result, *timing]
    for name, floor in (("rover", "sandbox"), ("warehouse", "warehouse")) if MAPS else ():
        certificate, _, checking = made(name)
        began = time.process_time()
        Controller(certificate)
        ready = f"checked and ready in {checking + time.process_time() - began:.1f} s"
        timing = _drive(certificate, 1, _for(400, lambda _: [0.15, 1.5]))[1]
        yield [f"rover, circling on the {floor} map", 1, ready, *timing]

    certificate = made("battery")[0]
    states, timing = _drive(certificate, 1, _for(1500, lambda tick: [2.0 * (-1) ** (tick // 60)]))
    yield ["battery, to and fro", 1, f"least charge {states[:, 2].min():.2f}, of 10", *timing]
    certificate = made("arm")[0]
    full = certificate.problem.input_box.high
    states, timing = _drive(certificate, 1, _for(3000, lambda _: full))
    short = (certificate.problem.state_box.high - states[-1])[: len(full)].max()
    yield ["arm, full ahead", 1, f"ends {1e3 * short:.1f} mrad from its limits", *timing]


def _rover() -> Driver:
    way = list(_ROVER_TOUR)

    def driver(x: Array) -> dict[str, Any] | None:
        if math.dist(way[0], x[:2]) < 0.15:
            way.pop(0)
        if not way:
            return None
        turn = math.remainder(math.atan2(way[0][1] - x[1], way[0][0] - x[0]) - x[2], math.tau)
        return {"nominal": [0.26 * max(0, math.cos(turn)), np.clip(2.5 * turn, -1.82, 1.82)]}

    return driver


def _tug(state: Array) -> dict[str, Any] | None:
    x, y, heading, speed = state
    if x > 25.5 and speed < 0.05:
        return None
    throttle = np.clip(2 * (1.5 * (x < 25.5) - speed) + 0.1 * speed, -1, 1)
    return {"nominal": [throttle, np.clip(0.8 * (7.05 - y) - 1.5 * heading, -0.6, 0.6)]}


def _for(count: int, command: Callable[[int], Any]) -> Driver:
    ticks = iter(range(count))

    def driver(_: Array) -> dict[str, Any] | None:
        tick = next(ticks, None)
        return None if tick is None else {"nominal": command(tick)}

    return driver


def _hostile(ticks: int) -> None:
    def row(name: str) -> list[object]:
        found = list(runs(Controller(made(name)[0]), 4, ticks // 4))
        return [name, f"4 × {ticks // 4:,}", sum(bool(faults(run)) for run in found)]

    header = ["Hostile runs", "Runs × ticks", "Runs with a violation"]
    print_table(header, map(row, (*_WHEELED, "secret_disc", "drone")))
