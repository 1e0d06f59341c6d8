"""The cost of a plan, and the scales that it gives to the look-ahead's QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sbc_ros.control.barrier.home import Home
from sbc_ros.control.barrier.objective import Tracking
from sbc_ros.guard.barrier.system import System
from sbc_ros.model.numeric import Array

# A nominal command is expected to stay. The weight of changing it falls by this factor a tick, to
# this floor. With a weight on the first tick alone, the robot would bounce along its limits.
_LATER_DECAY = 0.5
_LATER_WEIGHT = 0.01

# The weights of the shadow's distance from the robot and of its input's, where the robot's
# largest is 1. Under a set point they are less, since they pull the robot off it.
_SHADOW_WEIGHT = 1e-2
_TRACKING_SHADOW_WEIGHT = 1e-3

# A target further out than this, in half-ranges, pulls no differently but slows the solver.
_FARTHEST = 4.0
_RIDGE = 1e-6


class Weights(NamedTuple):
    """The Hessian in each tick's variables v_k = (z_k, y_{k+1}), and how they yield to a force.

    ``compliance[k]`` is the block for v_k of the inverse Hessian among the runs of the model.
    """

    hessians: Array
    compliance: Array


class PlanCost(NamedTuple):
    """The sum over the ticks of ½ (v_k − aim)ᵀ ``weights.hessians[k]`` (v_k − aim)."""

    weights: Weights
    aim: Array
    tracks: bool

    def slope(self, variables: Array) -> Array:
        """Return the gradient, flattened, where the rows of ``variables`` are the v_k."""
        return np.asarray((self.weights.hessians @ (variables - self.aim)[..., None]).ravel())


class PlanCosts:
    """Makes the cost for a request. The weights are kept from tick to tick."""

    def __init__(self, system: System, home: Home, horizon: int) -> None:
        self._system, self._home, self._horizon = system, home, horizon
        self._copies = 1 + system.paired
        self._n, self._m = system.size // self._copies, system.inputs // self._copies
        m = self._m
        hessians = self._hessians(
            _LATER_WEIGHT * np.eye(m), np.zeros((self._n,) * 2), _SHADOW_WEIGHT
        )
        hessians[:, :m, :m] += np.multiply.outer(_LATER_DECAY ** np.arange(horizon), np.eye(m))
        self._least_change = Weights(hessians, compliance(home, hessians))
        self._tracking: tuple[Array, Weights] | None = None

    def cost(self, command: Array, tracking: Tracking | None) -> PlanCost:
        """Return the cost of the set point in ``tracking``, or else of changing ``command``."""
        home = self._home.y[1:]
        weights, rest, target = self._least_change, _shortened(command), home[: self._n]
        if tracking is not None:
            weights = self._weights(tracking)
            rest, target = tracking.rest, _shortened(tracking.target)
        aim = np.concatenate([*[rest] * self._copies, target, home[self._n :]])
        return PlanCost(weights, aim, tracks=tracking is not None)

    def _weights(self, tracking: Tracking) -> Weights:
        if self._tracking is None or self._tracking[0] is not tracking.state:
            largest = max(tracking.input.max(), tracking.passing.max(), _RIDGE)
            on_input, on_state = tracking.input / largest, tracking.passing / largest
            hessians = self._hessians(on_input, on_state, _TRACKING_SHADOW_WEIGHT)
            robot = slice(self._system.inputs, self._system.inputs + self._n)
            hessians[-1, robot, robot] += tracking.state / largest - on_state
            self._tracking = tracking.state, Weights(hessians, compliance(self._home, hessians))
        return self._tracking[1]

    def _hessians(self, on_input: Array, on_state: Array, on_shadow: float) -> Array:
        if self._system.paired:
            difference = on_shadow * np.kron([[1, -1], [-1, 1]], np.eye(self._m))
            on_input = linalg.block_diag(on_input, 0 * on_input) + difference
            on_state = linalg.block_diag(on_state, on_shadow * np.eye(self._n))
        block = linalg.block_diag(on_input, on_state)
        return np.tile(block + _RIDGE * np.eye(len(block)), (self._horizon, 1, 1))


def compliance(home: Home, hessians: Array) -> Array:
    """Return `Weights.compliance` for the dynamics at home, by a Riccati recursion."""
    a, b = home.by_state, home.by_input
    size, inputs = b.shape
    # v_k from y_k and from z_k
    carried, moved = np.vstack([np.zeros((inputs, size)), a]), np.vstack([np.eye(inputs), b])
    to_go, stages = np.zeros((size, size)), []
    for hessian in hessians[::-1].copy():
        hessian[inputs:, inputs:] += to_go
        own = moved @ np.linalg.solve(moved.T @ hessian @ moved, moved.T)
        closed = carried - own @ hessian @ carried
        to_go = closed.T @ hessian @ closed
        stages.append((closed, own))
    blocks = [np.zeros_like(hessians[0])]
    for closed, own in reversed(stages):
        blocks.append(closed @ blocks[-1][inputs:, inputs:] @ closed.T + own)
    return np.array(blocks[1:])


def _shortened(vector: Array) -> Array:
    return np.asarray(vector / max(1.0, np.abs(vector).max() / _FARTHEST))
