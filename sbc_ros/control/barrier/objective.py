"""The cost of a set point, and the command that minimises it where no constraint binds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.barrier.home import Home
from sbc_ros.control.barrier.linearised import Linearised, cut
from sbc_ros.guard.barrier.recorded import mapped, recorded
from sbc_ros.guard.rule import Estimate, Vector
from sbc_ros.model.numeric import Array, lift
from sbc_ros.tolerances import REACH

# The default weight of an input's half-range, where that of a state's half-range is 1.
_INPUT_WEIGHT = 0.01

# This share of a cost's largest curvature is added to the rest, so that its minimum is one point.
_RIDGE = 1e-9

_ROUNDS = 4  # of Newton's method, for the states that a set point leaves free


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
    """The cost of a set point r: (x − r)ᵀ Q (x − r) + uᵀ R u, summed over all ticks to come.

    A regulator's cost-to-go stands for the ticks after the next, so one step looks far ahead, and
    tracks alike at any dt. Without an R, u is measured from the input that holds the plant at r.
    """

    def __init__(self, certificate: Certificate, robot: Linearised, home: Home) -> None:
        problem = certificate.problem
        self._robot, self._home = robot, home
        self._n = robot.system.size
        self._domain, self._inputs = certificate.safety.domain, robot.system.input_scale
        self._state_units = np.outer(self._domain.radius, self._domain.radius)
        self._input_units = np.outer(self._inputs.radius, self._inputs.radius)
        self._fixed_gain = all(
            f.derivative(self._n + j).degree() == 0
            for f in robot.system.successor
            for j in range(robot.m)
        )
        self._given: list[Array | None] = [
            None if w is None else np.array(w) for w in (problem.cost.state, problem.cost.input)
        ]
        self._weigh(np.zeros(self._n, dtype=bool))
        self._command = recorded(self._by_law, self._n, robot.m, robot.m * self._n)

    def forget(self) -> None:
        self._setpoint: Vector | None = None

    def set_weights(self, state: Array | None, input: Array | None) -> None:
        """Take weights in the user's units. None, or the present value, leaves one as it is."""
        for index, (new, present) in enumerate(zip((state, input), self.weights, strict=True)):
            if new is not None and not np.array_equal(new, present):
                self._given[index] = new
        self._weigh(self._free)

    def track(self, state: Vector, setpoint: Vector) -> tuple[Vector, Tracking]:
        """Return the command of least cost, whatever the constraints, and the cost itself."""
        is_new = setpoint != self._setpoint
        if is_new or not self._fixed_gain:
            y = self._robot.system.unit_state(Estimate(state, self._robot.system.error))
            if is_new:
                self._aim(y, setpoint)
            if not self._fixed_gain:
                self._law = self._law_for(self._response(y)[1])
            law, target, rest = self._law, self._target, self._rest
            offset = law.by_error.dot(target) + law.by_rest.dot(rest) + self._inputs.centre
            self._terms: Vector = offset.tolist() + law.by_error.ravel().tolist()
            self._tracking = Tracking(target, rest, *self._unit_weights, law.curvature)
        return self._command(state + self._terms), self._tracking

    def _by_law(self, state: Array, offset: Array, by_error: Array) -> list[Array]:
        drift, _ = self._response(mapped(self._robot.system.unit_states, state))
        return [offset - by_error.reshape(-1, self._n).dot(drift)]

    def _weigh(self, free: NDArray[np.bool_]) -> None:
        """Fill in the default weights, and put them all in unit terms, with none on ``free``."""
        state, input = self._given
        gain, unit, self._free = self._home.by_input, np.eye(self._n), free
        size = max([np.abs(w).max() for w in self._given if w is not None], default=0.0) or 1.0
        passing = unit if state is None else state / size * self._state_units
        if input is None:
            on_input = _INPUT_WEIGHT * _mean(passing) * np.eye(self._robot.m)
        else:
            on_input = input / size * self._input_units
        if state is None:
            passing = _mean(on_input) / _INPUT_WEIGHT * unit
        self.weights: tuple[Array, Array] = (
            passing / self._state_units * size if state is None else state,
            on_input / self._input_units * size if input is None else input,
        )
        passing, scale = passing * np.outer(~free, ~free), _mean(passing)
        on_state = scale * self._home.regulator(passing / scale, on_input / scale)[0]
        scale = _mean(gain.T @ on_state @ gain + on_input)
        self._unit_weights = on_state / scale, passing / scale, on_input / scale
        self._law = self._law_for(gain)
        self.forget()

    def _aim(self, y: Array, setpoint: Vector) -> None:
        """Find the target, and the input that comes nearest to holding the plant there."""
        domain, free = self._domain, np.isnan(setpoint)
        if (free != self._free).any():
            self._weigh(free)
        reach = REACH * domain.radius
        near = np.clip(setpoint, domain.centre - reach, domain.centre + reach)
        target = np.where(free, y[1:], (near - domain.centre) / domain.radius)
        if free.any():
            target[free] = self._resting(cut(target))[free]
        held = cut(target)
        drift, gain = self._response(lift(held))
        self._rest = cut(_solve(gain.T.dot(gain), gain.T.dot(held - drift)))
        if self._given[1] is not None:
            self._rest = -self._inputs.centre / self._inputs.radius
        self._target, self._setpoint = target, setpoint

    def _resting(self, place: Array) -> Array:
        """Move the free states as little as brings those that the cost sees to rest."""
        z, n = self._home.z, self._n
        moving = np.concatenate([self._free, np.ones(len(z), dtype=bool)])
        diagonal = self._unit_weights[0].diagonal()
        seen = diagonal > _RIDGE * diagonal.max()
        for _ in range(_ROUNDS):
            drift, gain = self._response(lift(place))
            slopes = self._robot.jacobians(lift(place)[:, None], z[:, None])[0]
            slopes = (slopes - np.eye(*slopes.shape))[seen] * moving
            step = np.linalg.pinv(slopes, _RIDGE) @ (place - drift - gain @ z)[seen]
            place, z = cut(place + step[:n]), z + step[n:]
        return place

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
