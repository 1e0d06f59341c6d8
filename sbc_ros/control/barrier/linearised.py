"""What planners need of a `System` beyond its values: slopes, and the shadow's usual input."""

from __future__ import annotations

from functools import cache

import numpy as np

from sbc_ros.guard.barrier.recorded import mapped, recorded
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.barrier.system import restricted
from sbc_ros.guard.rule import Estimate, Vector
from sbc_ros.model.bounds import lifted_map
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.tolerances import NUDGE, REACH


@cache
def nudges(size: int) -> Array:
    """Return columns to add to a lifted point: nothing, then NUDGE to each variable in turn."""
    return np.diag([0.0] + [NUDGE] * size)


def cut(values: Array) -> Array:
    """Cut to [−1, 1]. On a few numbers this takes a third of the time of `numpy.clip`."""
    inside: Array = np.minimum(np.maximum(values, -1.0), 1.0)
    return inside


class Linearised:
    """The system of one rule. ``m`` is the number of the robot's own inputs."""

    def __init__(self, rule: BarrierRule) -> None:
        self.rule, self.system = rule, rule.system
        system, size = rule.system, rule.system.size
        self.m = m = system.inputs // (1 + system.paired)
        rows = system.outlook
        columns = [[p, *(p.derivative(size + j) for j in range(system.inputs))] for p in rows]
        self._response = lifted_map(size, [restricted(p, size) for row in columns for p in row])
        scale = system.input_scale
        self._scales = list(zip(scale.centre[:m].tolist(), scale.radius[:m].tolist(), strict=True))
        policy = system.policies
        leads = [b - a for a, b in zip(policy[:m], policy[m:], strict=False)]
        y = system.unit_states.polynomials[1:]
        self._lead = PolynomialMap(size, [p.compose(y) for p in leads], system.unit_states.frame)
        if system.paired:
            self._beside = recorded(self._led, size, m)

    def unit_command(self, command: Vector) -> Array:
        """Return the robot's part of z for a command in the user's units, cut off at REACH."""
        scales = zip(command, self._scales, strict=True)
        return np.array([min(max((u - centre) / r, -REACH), REACH) for u, (centre, r) in scales])

    def beside(self, estimate: Estimate, command: Vector) -> Vector:
        """Return the shadow's input. It is off its policy as ``command`` is off the robot's."""
        return self._beside(estimate.state + (estimate.shadow or []) + command)

    def _led(self, states: Array, command: Array) -> list[Array]:
        low, high = self.system.input_bounds
        return [np.minimum(np.maximum(command + mapped(self._lead, states), low), high)]

    def response(self, y: Array) -> Array:
        """Return the matrix that takes the lifted z to the lifted (y⁺, z)."""
        return self._response(y).reshape(-1, 1 + self.system.inputs)

    def jacobians(self, states: Array, inputs: Array) -> Array:
        """Return ∂y⁺/∂(y, z) for each column of the lifted ``states`` and of ``inputs``."""
        system = self.system
        calm = np.zeros((system.disturbances, inputs.shape[1]))
        slopes = system.dynamics.gradient(np.concatenate([states, inputs, calm]))
        return slopes[:, :, : system.size + system.inputs]
