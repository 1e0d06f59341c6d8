"""Coming to rest and staying there."""

from __future__ import annotations

import math

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.barrier.home import Home
from sbc_ros.control.barrier.linearised import Linearised, cut
from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array, lift
from sbc_ros.model.uncertainty import estimate_error

_INPUT_WEIGHT = 0.01
_ROUNDS = 3
# An input this near to the idle one, in half-ranges, is the idle one.
_IDLE = 1e-7
# A mode that changes by less than this share of the fastest one counts as at rest anywhere.
_NEUTRAL = 1e-9


class Hold:
    """Regulates to the resting state that is cheapest to reach.

    That place moves along with the robot for as long as the robot gets nearer to rest, so it brakes
    and never turns back. Then the place is fixed, so that no steady push carries the robot away.
    A difference that the measurement error can explain is not corrected.
    """

    def __init__(self, certificate: Certificate, robot: Linearised, home: Home) -> None:
        self._problem, self._robot = certificate.model, robot
        self._domain, size = certificate.safety.domain, robot.system.size
        self._to_go, self._gain = home.regulator(np.eye(size), _INPUT_WEIGHT * np.eye(robot.m))
        self._error = np.array(estimate_error(self._problem), float) / self._domain.radius
        self._idle = [float(u) for u in self._problem.idle_input]
        self._unit_idle = robot.unit_command(self._idle)
        self._place, self._input, self._band = np.zeros(size), self._unit_idle, self._error
        self.release()

    def release(self) -> None:
        self._distance, self._is_fixed = math.inf, False

    def command(self, state: Vector) -> Vector:
        y = (np.array(state) - self._domain.centre) / self._domain.radius
        if not self._is_fixed:
            self._settle(y)
            distance = float((y - self._place) @ self._to_go @ (y - self._place))
            self._distance, self._is_fixed = distance, not distance < self._distance
        away = y - self._place
        z = self._input + self._gain.dot(away - np.clip(away, -self._band, self._band))
        command, _ = self._robot.system.user_inputs(z.tolist())
        pairs = zip(command, self._idle, np.abs(z - self._unit_idle) < _IDLE, strict=True)
        return [idle if is_idle else u for u, idle, is_idle in pairs]

    def _settle(self, y: Array) -> None:
        """Find the equilibrium nearest to y under the regulator's cost, by Newton's method."""
        domain, scale, size = self._domain, self._robot.system.input_scale, len(y)
        place, z = cut(y), self._unit_idle
        for _ in range(_ROUNDS):
            x = domain.centre + domain.radius * place
            u = scale.centre + scale.radius * z
            motion = (self._problem.step(x, u) - x) / domain.radius
            slopes = self._robot.jacobians(lift(place)[:, None], z[:, None])[0]
            slopes[:, :size] -= np.eye(size)
            # Go to some equilibrium, and then along the equilibria toward y.
            inverse = np.linalg.pinv(slopes, _NEUTRAL)
            step, along = -inverse @ motion, np.eye(len(inverse)) - inverse @ slopes
            weighted = along[:size].T @ self._to_go
            toward = along @ np.linalg.pinv(weighted @ along[:size], _NEUTRAL) @ weighted
            step += toward @ (y - place - step[:size])
            place, z = cut(place + step[:size]), cut(z + step[size:])
        self._place, self._input = place, z
        self._band = self._error + np.abs(toward[:size]) @ self._error
