"""The rover and the tug under hostile commands, judged apart from the product.

The equations are written out again and integrated here, and the maps are read here from their
images. Slip and measurement errors sit at corners of their bounds, and jump at random, also within
a tick. `python -m benchmarks.wheeled NAME TICKS` makes one run.
"""

from __future__ import annotations

import math
import random
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from PIL import Image
from scipy.spatial import KDTree

from benchmarks.common import print_table
from benchmarks.robots import MAPS, made
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array

Vector = list[float]

_TICKS = 100_000
_PARTS = 4  # of a tick, each with one Runge-Kutta step and one look at the map
_SECRET, _SECRET_RADIUS, _DELTA = (0.55, 0.55), 0.2, 0.6  # the rover's
_MOVED = 0.1  # metres


class Robot(NamedTuple):
    rates: Callable[..., Vector]
    start: Vector
    radius: float
    maps: tuple[str, ...]


def _rover(*given: float) -> Vector:
    _, _, heading, v, w, v_cmd, w_cmd, slip, skid, load = given
    speed, lag = (1 + slip) * v, 0.15 / (1 + load)
    ahead = [speed * math.cos(heading), speed * math.sin(heading)]
    return [*ahead, (1 + skid) * w, (v_cmd - v) / lag, (w_cmd - w) / lag]


def _tug(*given: float) -> Vector:
    _, _, heading, v, throttle, steer, slip = given
    ahead = [(1 + slip) * v * math.cos(heading), (1 + slip) * v * math.sin(heading)]
    return [*ahead, v * math.tan(steer) / 0.6, throttle - 0.1 * v]


ROBOTS = {
    "rover": Robot(_rover, [-2.1, -0.55, 0, 0, 0], 0.11, ("tb3_sandbox",)),
    "tug": Robot(_tug, [3, 7.1, 0, 0], 0.35, ("depot", "depot_keepout")),
}


class Tick(NamedTuple):
    state: Vector
    wish: Vector
    is_changed: bool
    clearance: float
    is_secret: bool
    is_faulty: bool


class _Walls:
    """The blocked cells of Nav2 maps. Of a mask, a second map, only the occupied ones count."""

    def __init__(self, names: tuple[str, ...]) -> None:
        centres = []
        for number, name in enumerate(names):
            about = yaml.safe_load((Path(MAPS) / f"{name}.yaml").read_text(encoding="utf-8"))
            dark = 1 - np.array(Image.open(Path(MAPS) / about["image"]), float)[::-1] / 255
            blocked = dark > about["occupied_thresh"] if number else dark >= about["free_thresh"]
            self._cell = about["resolution"]
            centres.append((np.argwhere(blocked)[:, ::-1] + 0.5) * self._cell + about["origin"][:2])
        self._tree = KDTree(np.vstack(centres))

    def distance(self, points: Array) -> float:
        near = self._tree.data[self._tree.query(points, 6)[1]]
        gaps = np.maximum(np.abs(near - points[:, None]) - self._cell / 2, 0)
        return float(np.hypot.reduce(gaps, axis=-1).min())


def drive(name: str, ticks: int, seed: int = 1) -> Iterator[Tick]:
    """Bang-bang commands last from a tick to 8 s. A quarter of the rover's head for its secret."""
    robot, certificate, chance = ROBOTS[name], made(name)[0], random.Random(seed)
    problem, controller, walls = certificate.problem, Controller(certificate), _Walls(robot.maps)
    full, turn = problem.input_box.high.tolist()
    low, high = problem.state_box.low.copy(), problem.state_box.high.copy()
    low[2], high[2] = -math.inf, math.inf

    def corner(bounds: Array) -> Vector:
        return [size * chance.choice((-1, 1)) for size in bounds.tolist()]

    errors = np.array(problem.measurement_error, float) * (1 - 1e-12)
    pushes = problem.disturbance_box.high
    state, push, error, left = robot.start, corner(pushes), corner(errors), 0
    flight = [[0.0, 0.0]] * problem.input_delay
    for _ in range(ticks):
        if left == 0:
            left, is_restless = chance.choice((1, 3, 10, 30, 80)), chance.random() < 0.3
            wish = [full * chance.choice((-1, 1, 1)), turn * chance.choice((-1, -0.2, 0, 0.2, 1))]
            is_prying = problem.opacity is not None and chance.random() < 0.25
        left -= 1
        if is_prying:
            bearing = math.atan2(_SECRET[1] - state[1], _SECRET[0] - state[0]) - state[2]
            wish = [full, min(max(2.5 * math.remainder(bearing, math.tau), -turn), turn)]
        error = corner(errors) if is_restless or chance.random() < 0.05 else error
        result = controller.step(np.add(state, error), nominal=wish)
        verdict, way, is_secret = result.verdict, [], False
        is_faulty = not verdict.safety_guaranteed or verdict.opacity_guaranteed is False
        if problem.opacity:
            assert result.shadow is not None
            way.append(shadow := result.shadow.tolist())
            both = [math.dist(x[:2], _SECRET) <= _SECRET_RADIUS for x in (state, shadow)]
            is_secret = both[0]
            is_faulty |= all(both) or math.dist(state[:2], shadow[:2]) > _DELTA
        flight.append(result.command.tolist())
        acting = flight.pop(0)
        for _ in range(_PARTS):
            push = corner(pushes) if is_restless or chance.random() < 0.02 else push
            way.append(state := _step(robot, state, acting + push, problem.dt / _PARTS))
        points = np.array(way)
        clearance = walls.distance(points[:, :2]) - robot.radius
        is_faulty |= not (clearance > 0 and ((low <= points) & (points <= high)).all())
        yield Tick(state, wish, result.command.tolist() != wish, clearance, is_secret, is_faulty)


def _step(robot: Robot, x: Vector, held: Vector, h: float) -> Vector:
    slopes = [robot.rates(*x, *held)]
    for share in (h / 2, h / 2, h):
        trial = [a + share * b for a, b in zip(x, slopes[-1], strict=True)]
        slopes.append(robot.rates(*trial, *held))
    return [p + h / 6 * (a + 2 * b + 2 * c + d) for p, a, b, c, d in zip(x, *slopes, strict=True)]


def _row(name: str, count: int) -> list[object]:
    ticks = list(drive(name, count))
    places = np.array([tick.state[:2] for tick in ticks])
    # At a wall it stands for as long as it is pushed one way. Stuck, it would for both.
    since, asked, longest = places[0], [0, 0], 0
    for place, tick in zip(places, ticks, strict=True):
        if math.dist(place, since) > _MOVED:
            since, asked = place, [0, 0]
        asked[tick.wish[0] > 0] += 1
        longest = max(longest, min(asked))
    return [
        name,
        f"{count:,}",
        f"{sum(tick.is_changed for tick in ticks):,}",
        f"{sum(tick.is_secret for tick in ticks):,}",
        sum(tick.is_faulty for tick in ticks),
        f"{1e3 * min(tick.clearance for tick in ticks):.1f} mm",
        f"{np.hypot(*np.diff(places, axis=0).T).sum():,.0f} m",
        f"{longest} ticks",
    ]


def main(names: tuple[str, ...] = tuple(ROBOTS), count: int = _TICKS) -> None:
    if not MAPS:
        print("Left out. Set NAV2_MAPS to Nav2's nav2_bringup/maps.")
        return
    header = ["Robot", "Ticks", "Changed", "In the secret", "Contact, leak or lost guarantee"]
    header += ["Least clearance", "Driven", "Longest standstill"]
    print_table(header, (_row(name, count) for name in names))


if __name__ == "__main__":
    main((sys.argv[1],), int(sys.argv[2]))
