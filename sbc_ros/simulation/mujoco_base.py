"""A differential-drive base in MuJoCo, among the walls of a map. It needs the `sim` extra.

Nothing here reads a problem's equations. Two motors turn wheels that grip the floor by friction,
a caster drags behind them, and the motion is whatever MuJoCo's contact dynamics make of that.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.ndimage import binary_dilation

from sbc_ros.errors import InputError
from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map

TIME_STEP = 0.004
RADII = (0.05, 0.5)  # in metres: the sizes of base that the model below scales to

# The base at its own size: that of a TurtleBot3 Burger, in metres and kilograms.
_RADIUS, _WHEEL, _TRACK, _MASS = 0.11, 0.033, 0.16, 1.0
_GAIN, _TORQUE, _ROTOR = 0.007, 0.15, 0.0004  # a motor's N·m per rad/s, most N·m, and kg·m²
_FASTEST_WHEEL = 2.0  # m/s at the rim
_WALL_CELLS = 3  # how deep walls are built
_SETTLING_SECONDS = 1.0
_BOUNCE_SECONDS = 0.25


class Odometry(NamedTuple):
    """The pose on the map, the forward speed and the turn rate."""

    x: float
    y: float
    heading: float
    speed: float
    turn_rate: float


@dataclass(frozen=True)
class Hardware:
    """What sets this base apart from an ideal one.

    A command acts ``latency`` seconds after it is sent, and for ``timeout`` seconds (0: for
    ever). Each reading is off by up to ``noise``. ``payload`` is in shares of the base's mass.
    """

    latency: float = 0.1
    timeout: float = 0.5
    payload: float = 0.0
    noise: Odometry = Odometry(0.005, 0.005, 0.01, 0.003, 0.02)  # noqa: RUF009


class MujocoBase:
    """A base whose body is the map's disc. A keep-out mask has no walls.

    ``contacts`` counts the times that it has run into a wall, by MuJoCo's own collision report.
    """

    def __init__(
        self, plan: Map, pose: Sequence[float], hardware: Hardware | None = None, seed: int = 0
    ) -> None:
        if not RADII[0] <= plan.radius <= RADII[1]:
            raise InputError(
                f"map.radius is {plan.radius:g}, and the MuJoCo base comes in radii from "
                f"{RADII[0]} to {RADII[1]} m. Use `sbc simulate` for this robot."
            )
        x, y, heading = pose
        if not Map(plan.floor, (0, 1), plan.radius).is_safe([x, y]):
            raise InputError(f"the start ({x:g}, {y:g}) is in a wall or off the map. Move it.")
        self._hardware = hardware = hardware or Hardware()
        self._random = np.random.default_rng(seed)
        self._origin = plan.floor.origin[:2]
        self._scale = plan.radius / _RADIUS
        self._model = mujoco.MjModel.from_xml_string(_world(plan.floor, self._scale, hardware))
        self._data = mujoco.MjData(self._model)
        self._is_wall = self._model.geom_group == 1
        self._data.qpos[:2] = x - self._origin[0], y - self._origin[1]
        self._data.qpos[3:7] = math.cos(heading / 2), 0, 0, math.sin(heading / 2)
        mujoco.mj_step(self._model, self._data, round(_SETTLING_SECONDS / TIME_STEP))
        self._steps = 0
        self._coming: deque[tuple[int, float, float]] = deque()
        self._expiry = math.inf
        self._touched = -math.inf
        self.contacts = 0

    @property
    def time(self) -> float:
        return self._steps * TIME_STEP

    @property
    def touching(self) -> bool:
        """Whether the body is against a wall, or has only just bounced off one."""
        return self.time - self._touched < _BOUNCE_SECONDS

    @property
    def truth(self) -> Odometry:
        """Where the body really is, and how it moves."""
        x, y, _, a, b, c, d = self._data.qpos[:7].tolist()
        heading = math.atan2(2 * (a * d + b * c), 1 - 2 * (c * c + d * d))
        east, north, *_, turn_rate = self._data.qvel[:6].tolist()
        speed = east * math.cos(heading) + north * math.sin(heading)
        return Odometry(x + self._origin[0], y + self._origin[1], heading, speed, turn_rate)

    def odometry(self) -> Odometry:
        """Return a reading: the pose as a localiser gives it, and the speeds from the wheels."""
        left, right = (self._data.qvel[6:8] * _WHEEL * self._scale).tolist()
        exact = (*self.truth[:3], (left + right) / 2, (right - left) / (_TRACK * self._scale))
        noise = self._random.uniform(-1, 1, len(exact)) * self._hardware.noise
        x, y, heading, speed, turn_rate = (exact + noise).tolist()
        return Odometry(x, y, math.remainder(heading, math.tau), speed, turn_rate)

    def send(self, speed: float, turn_rate: float) -> None:
        """Take a `cmd_vel`. Like a driver, ignore one that is no number, and limit the wheels."""
        if math.isfinite(speed) and math.isfinite(turn_rate):
            swing = turn_rate * _TRACK * self._scale / 2
            left, right = (
                min(max(rim, -_FASTEST_WHEEL), _FASTEST_WHEEL) / (_WHEEL * self._scale)
                for rim in (speed - swing, speed + swing)
            )
            due = self._steps + round(self._hardware.latency / TIME_STEP)
            self._coming.append((due, left, right))

    def run_until(self, time: float) -> None:
        """Advance to the physics step that is nearest to ``time``."""
        data, last = self._data, round(time / TIME_STEP)
        while self._steps < last:
            while self._coming and self._coming[0][0] <= self._steps:
                data.ctrl[:] = self._coming.popleft()[1:]
                self._expiry = self.time + (self._hardware.timeout or math.inf)
            if self.time >= self._expiry:
                data.ctrl[:], self._expiry = 0, math.inf
            mujoco.mj_step(self._model, data)
            self._steps += 1
            if self._is_wall[data.contact.geom].any():
                self.contacts += not self.touching
                self._touched = self.time


def _world(floor: Grid, scale: float, hardware: Hardware) -> str:
    """Return the MJCF text. Its origin is the map's, so that far coordinates cost no accuracy."""

    def lengths(*values: float) -> str:
        return " ".join(f"{value * scale:.9g}" for value in values)

    mass, inertia = _MASS * scale**3, scale**5
    wheels = "".join(
        f"""<body pos="{lengths(0, side * _TRACK / 2, 0)}">
          <joint name="{name}" axis="0 1 0" armature="{_ROTOR * inertia}"/>
          <geom type="sphere" size="{lengths(_WHEEL)}" mass="{0.03 * mass}" conaffinity="1"/>
        </body>"""
        for name, side in (("left", 1), ("right", -1))
    )
    torque = _TORQUE * scale**4
    return f"""<mujoco>
      <compiler angle="radian"/>
      <option timestep="{TIME_STEP}" integrator="implicitfast" cone="elliptic"/>
      <default>
        <geom contype="0" conaffinity="0" solref="0.01 1"/>
        <velocity kv="{_GAIN * inertia}" forcerange="{-torque} {torque}"/>
      </default>
      <worldbody>
        <geom type="plane" size="0 0 1" contype="1"/>
        <body euler="0 0 {floor.origin[2]}">{"".join(_walls(floor, 0.2 * scale))}</body>
        <body pos="{lengths(0, 0, _WHEEL)}">
          <freejoint/>
          <geom type="cylinder" size="{lengths(_RADIUS, 0.02)}" pos="{lengths(0, 0, 0.02)}"
                mass="{0.2 * mass}" conaffinity="2"/>
          <geom type="box" size="{lengths(0.04, 0.05, 0.02)}" pos="{lengths(-0.03, 0, 0.01)}"
                mass="{(0.73 + hardware.payload) * mass}"/>
          <geom type="sphere" size="{lengths(0.01)}" pos="{lengths(-0.085, 0, 0.01 - _WHEEL)}"
                mass="{0.01 * mass}" conaffinity="1" priority="1" friction="0.002"/>
          {wheels}
        </body>
      </worldbody>
      <actuator><velocity joint="left"/><velocity joint="right"/></actuator>
    </mujoco>"""


def _walls(floor: Grid, height: float) -> Iterator[str]:
    """Yield boxes for the blocked cells, and those beyond the edge, that are near a free one."""
    free, side = np.pad(~floor.blocked, _WALL_CELLS), floor.resolution
    near = binary_dilation(free, np.ones((3, 3), dtype=bool), _WALL_CELLS) & ~free
    for left, right, bottom, top in Grid.of(near, side, floor.origin).rectangles():
        x, y = (((a + b) / 2 - _WALL_CELLS) * side for a, b in ((left, right), (bottom, top)))
        size = f"{(right - left) * side / 2} {(top - bottom) * side / 2} {height}"
        yield (
            f'<geom type="box" pos="{x} {y} 0" size="{size}" contype="2" group="1" '
            'priority="1" friction="0.2"/>'
        )
