"""The cost of a set point, and the command that minimises it where no constraint binds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.home import Home
from sbc_ros.control.system import System, Vector, scale_of
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import REACH

# The default weight of an input's half-range, where that of a state's half-range is 1.
_INPUT_WEIGHT = 0.01

# This share of a cost's largest curvature is added to the rest, so that its minimum is one point.
_RIDGE = 1e-9


class Tracking(NamedTuple):
    """The cost ‖t⁺ − target‖² under ``state`` plus ‖v − rest‖² under ``input``, in unit terms.

    ``curvature`` is its Hessian in the robot's input v at this tick, scaled to a mean of 1.
    """

    target: Array
    rest: Array
    state: Array
    input: Array
    curvature: Array


class Objective:
    """The cost of a set point r: (x⁺ − r)ᵀ Q (x⁺ − r) + uᵀ R u.

    Without a Q from the user, it is the cost-to-go of a regulator, so that one step looks far
    ahead. Without an R, u is measured from the input that holds the plant at r.
    """

    def __init__(self, certificate: Certificate, robot: System, home: Home) -> None:
        problem = certificate.problem
        self._robot, self._home = robot, home
        self._n = robot.size
        self._domain, self._inputs = certificate.safety.domain, scale_of(problem.input_box)
        self._state_units = np.outer(self._domain.radius, self._domain.radius)
        self._input_units = np.outer(self._inputs.radius, self._inputs.radius)
        self._fixed_gain = all(
            f.derivative(self._n + j).degree() == 0
            for f in problem.dynamics
            for j in range(robot.inputs)
        )
        self._given: list[Array | None] = [None, None]
        cost = problem.cost
        self.set_weights(*(None if w is None else np.array(w) for w in (cost.state, cost.input)))

    def set_weights(self, state: Array | None, input: Array | None) -> None:
        """Take new weights in the user's units. None keeps the present one."""
        self._given = [
            old if new is None else new
            for old, new in zip(self._given, (state, input), strict=True)
        ]
        state, input = self._given
        size = max([np.abs(w).max() for w in self._given if w is not None], default=0.0) or 1.0
        by_input = self._home.by_input
        on_state = None if state is None else state / size * self._state_units
        if input is not None:
            on_input = input / size * self._input_units
        elif on_state is not None:
            on_input = (
                _INPUT_WEIGHT * _mean(by_input.T @ on_state @ by_input) * np.eye(len(by_input.T))
            )
        else:
            on_input = _INPUT_WEIGHT * np.eye(self._robot.inputs)
        if on_state is None:
            scale = _mean(on_input)
            to_go, _ = self._home.regulator(np.eye(self._n), on_input * _INPUT_WEIGHT / scale)
            on_state = to_go * scale / _INPUT_WEIGHT
        self.weights = (
            on_state / self._state_units * size if state is None else state,
            on_input / self._input_units * size if input is None else input,
        )
        scale = _mean(by_input.T @ on_state @ by_input + on_input)
        self._state, self._input = on_state / scale, on_input / scale
        self._setpoint: Vector | None = None

    def track(self, point: Vector, setpoint: Vector) -> tuple[Vector, Tracking]:
        """Return the command of least cost, whatever the constraints, and the cost itself."""
        fresh = setpoint != self._setpoint
        if fresh:
            self._aim(setpoint)
        response = self._robot.response(self._robot.unit_state(point))[1 : 1 + self._n]
        if fresh or not self._fixed_gain:
            self._prepare(response[:, 1:])
        return (self._offset - self._gain.dot(response[:, 0])).tolist(), self._tracking

    def _aim(self, setpoint: Vector) -> None:
        domain = self._domain
        reach = REACH * domain.radius
        near = np.clip(setpoint, domain.centre - reach, domain.centre + reach)
        self._target = (near - domain.centre) / domain.radius
        if self._given[1] is None:
            self._rest = self._holding_input(np.clip(self._target, -1, 1))
        else:
            self._rest = -self._inputs.centre / self._inputs.radius
        self._setpoint = setpoint

    def _holding_input(self, t: Array) -> Array:
        """Return the input that comes nearest to keeping the plant at t."""
        response = self._robot.response(np.concatenate([[1.0], t]))[1 : 1 + self._n]
        drift, gain = response[:, 0], response[:, 1:]
        return np.asarray(np.clip(_solve(gain.T @ gain, gain.T @ (t - drift)), -1, 1))

    def _prepare(self, gain: Array) -> None:
        """Write the best command as offset − gain · drift, for t⁺ = drift + ``gain`` · v."""
        weighted = gain.T.dot(self._state)
        hessian = weighted.dot(gain) + self._input
        identity = np.eye(len(hessian))
        inverse = _solve(hessian, identity) * self._inputs.radius[:, None]
        self._gain = inverse.dot(weighted)
        pull = inverse.dot(self._input.dot(self._rest))
        self._offset = self._gain.dot(self._target) + pull + self._inputs.centre
        curvature = hessian / _mean(hessian) + _RIDGE * identity
        self._tracking = Tracking(self._target, self._rest, self._state, self._input, curvature)


def _mean(matrix: Array) -> float:
    """Return the mean eigenvalue, or 1 for a matrix of no size."""
    mean = float(matrix.trace()) / len(matrix)
    return mean if mean > 1e-100 else 1.0


def _solve(matrix: Array, right: Array) -> Array:
    """Solve with a positive semidefinite matrix, which may be singular."""
    return np.asarray(np.linalg.solve(matrix + _RIDGE * _mean(matrix) * np.eye(len(matrix)), right))
