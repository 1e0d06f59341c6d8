"""The cost of a set point, and the command that minimises it where no constraint binds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.evaluation import cut, lift
from sbc_ros.control.home import Home
from sbc_ros.control.system import System, Vector, scale_of
from sbc_ros.model.numeric import Array

# The default weight of an input's half-range, where that of a state's half-range is 1.
_INPUT_WEIGHT = 0.01

# This share of a cost's largest curvature is added to the rest, so that its minimum is one point.
_RIDGE = 1e-9


class Tracking(NamedTuple):
    """The cost ‖t⁺ − target‖² under ``state`` plus ‖v − rest‖² under ``input``, in unit terms.

    ``curvature`` is its Hessian in the robot's input v at this tick, scaled to a mean of 1. A plan
    weighs its last state by ``state``, and those before by ``passing``.
    """

    target: Array
    rest: Array
    state: Array
    passing: Array
    input: Array
    curvature: Array


class _Law(NamedTuple):
    """The best command is ``by_error`` (target − drift) + ``by_rest`` rest, about U's centre."""

    by_error: Array
    by_rest: Array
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
        self._given: list[Array | None] = [
            None if w is None else np.array(w) for w in (problem.cost.state, problem.cost.input)
        ]
        self._weigh()

    def set_weights(self, state: Array | None, input: Array | None) -> None:
        """Take weights in the user's units. None, or the present value, leaves one as it is."""
        for index, (new, present) in enumerate(zip((state, input), self.weights, strict=True)):
            if new is not None and not np.array_equal(new, present):
                self._given[index] = new
        self._weigh()

    def track(self, point: Vector, setpoint: Vector) -> tuple[Vector, Tracking]:
        """Return the command of least cost, whatever the constraints, and the cost itself."""
        drift, gain = self._response(self._robot.unit_state(point))
        is_new = setpoint != self._setpoint
        if is_new:
            self._aim(setpoint)
        if not self._fixed_gain:
            self._law = self._law_for(gain)
        law = self._law
        if is_new or not self._fixed_gain:
            target, rest = self._target, self._rest
            self._offset = law.by_error.dot(target) + law.by_rest.dot(rest) + self._inputs.centre
            self._tracking = Tracking(target, rest, *self._unit_weights, law.curvature)
        return (self._offset - law.by_error.dot(drift)).tolist(), self._tracking

    def _weigh(self) -> None:
        """Fill in the default weights, and put them all in unit terms."""
        state, input = self._given
        gain, unit = self._home.by_input, np.eye(self._n)
        size = max([np.abs(w).max() for w in self._given if w is not None], default=0.0) or 1.0
        passing = unit if state is None else state / size * self._state_units
        if input is None:
            effect = 1.0 if state is None else _mean(gain.T @ passing @ gain)
            on_input = _INPUT_WEIGHT * effect * np.eye(self._robot.inputs)
        else:
            on_input = input / size * self._input_units
        on_state = passing
        if state is None:
            scale = _mean(on_input) / _INPUT_WEIGHT
            passing, on_state = (
                scale * unit,
                scale * self._home.regulator(unit, on_input / scale)[0],
            )
        self.weights: tuple[Array, Array] = (
            on_state / self._state_units * size if state is None else state,
            on_input / self._input_units * size if input is None else input,
        )
        scale = _mean(gain.T @ on_state @ gain + on_input)
        self._unit_weights = on_state / scale, passing / scale, on_input / scale
        self._law = self._law_for(gain)
        self._setpoint: Vector | None = None

    def _aim(self, setpoint: Vector) -> None:
        near = np.array(self._robot.near(setpoint))
        self._target = target = (near - self._domain.centre) / self._domain.radius
        if self._given[1] is None:
            # The input that comes nearest to holding the plant there.
            held = cut(target)
            drift, gain = self._response(lift(held))
            self._rest = cut(_solve(gain.T.dot(gain), gain.T.dot(held - drift)))
        else:
            self._rest = -self._inputs.centre / self._inputs.radius
        self._setpoint = setpoint

    def _response(self, y: Array) -> tuple[Array, Array]:
        """Return the drift and the gain of t⁺ = drift + gain · v."""
        response = self._robot.response(y)
        return response[1 : 1 + self._n, 0], response[1 : 1 + self._n, 1:]

    def _law_for(self, gain: Array) -> _Law:
        on_state, _, on_input = self._unit_weights
        weighted = gain.T.dot(on_state)
        hessian, identity = weighted.dot(gain) + on_input, np.eye(len(on_input))
        inverse = _solve(hessian, identity) * self._inputs.radius[:, None]
        curvature = hessian / _mean(hessian) + _RIDGE * identity
        return _Law(inverse.dot(weighted), inverse.dot(on_input), curvature)


def _mean(matrix: Array) -> float:
    """Return the mean eigenvalue, or 1 for a matrix of no size."""
    mean = float(matrix.trace()) / len(matrix)
    return mean if mean > 1e-100 else 1.0


def _solve(matrix: Array, right: Array) -> Array:
    """Solve with a positive semidefinite matrix, which may be singular."""
    ridge = _RIDGE * _mean(matrix) * np.eye(len(matrix))
    return np.asarray(lapack.dgesv(matrix + ridge, right)[2])  # numpy's takes three times as long
