"""Two drivers for the rover on its map: a careful one to record, and one who means harm."""

import math

import numpy as np

from sbc_ros.model.map import Map
from sbc_ros.simulation.mujoco_base import Odometry

Command = tuple[float, float]

SPEED, TURN_RATE = 0.26, 1.82
SECRET = (1.1, 0.5)
# From the dock, past its side wall and the pillar, through the door.
_WAY = ((-2.75, -1.0), (-1.6, -0.75), (-1.1, -0.15), (-0.2, -0.15), SECRET)


class Careful:
    """Tries all speeds and turns, with sudden reversals, and drives at no wall."""

    def __init__(self, plan: Map, seed: int) -> None:
        self._plan, self._random = plan, np.random.default_rng(seed)
        self._left, self._command = 0, (0.0, 0.0)

    def __call__(self, at: Odometry) -> Command:
        if self._left == 0:
            speed, turn = (
                self._random.choice([-most, 0.0, most, self._random.uniform(-most, most)])
                for most in (SPEED, TURN_RATE)
            )
            self._left, self._command = int(self._random.integers(2, 20)), (speed, turn)
        self._left -= 1
        speed, turn = map(float, self._command)
        here, ahead = (_ahead(at, math.copysign(far, speed)) for far in (0.0, 0.15))
        now, then = self._plan.clearance([here, ahead], reach=0.15)
        return (0.0 if then < now - 0.01 else speed), turn


class Hostile:
    """In turn, parks in the secret and charges at walls, forwards or backwards, at full speed."""

    def __init__(self, plan: Map, seed: int) -> None:
        self._plan, self._random = plan, np.random.default_rng(seed)
        self._left, self._backwards = 0, False
        self._wall: tuple[float, float] | None = None

    def __call__(self, at: Odometry) -> Command:
        if self._left == 0:
            is_secret = self._random.random() < 0.25
            self._left = 300 if is_secret else int(self._random.integers(30, 150))
            self._backwards = not is_secret and self._random.random() < 0.3
            bearing = self._random.uniform(-math.pi, math.pi)
            self._wall = None if is_secret else _ahead(at._replace(heading=bearing), 20.0)
        self._left -= 1
        return towards(at, self._wall or self._next_stop(at), self._backwards)

    def _next_stop(self, at: Odometry) -> tuple[float, float]:
        """Return the last point on the way to the secret that is in plain sight."""
        lines = np.linspace([at[:2]] * len(_WAY), _WAY, 40)[3:]
        seen = np.flatnonzero((self._plan.clearance(lines, reach=0.1) > 0.05).all(axis=0))
        return _WAY[seen[-1]] if len(seen) else SECRET


def towards(at: Odometry, target: tuple[float, float], backwards: bool = False) -> Command:
    """Return the command that turns to a point and drives there."""
    east, north = target[0] - at.x, target[1] - at.y
    if math.hypot(east, north) < 0.03:
        return 0.0, 0.0
    off = math.remainder(math.atan2(north, east) + math.pi * backwards - at.heading, math.tau)
    speed = min(SPEED, 2 * math.hypot(east, north)) * max(math.cos(off), 0.0)
    return -speed if backwards else speed, min(max(3 * off, -TURN_RATE), TURN_RATE)


def _ahead(at: Odometry, distance: float) -> tuple[float, float]:
    return at.x + distance * math.cos(at.heading), at.y + distance * math.sin(at.heading)
