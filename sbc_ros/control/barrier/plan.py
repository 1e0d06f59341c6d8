"""Making plans: their variables, their roll-out on the true dynamics, and their feedback gain."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from sbc_ros.control.barrier.home import Home
from sbc_ros.control.barrier.linearised import Linearised, cut
from sbc_ros.control.barrier.pattern import Blocks
from sbc_ros.guard.barrier.plans import Plan
from sbc_ros.guard.barrier.recorded import recorded
from sbc_ros.guard.barrier.system import System
from sbc_ros.guard.barrier.tube import Tube, tube_along
from sbc_ros.model.bounds import radii_of
from sbc_ros.model.numeric import Array

# The weights on the inputs among which the feedback gain is chosen.
_INPUT_WEIGHTS = np.geomspace(1e-3, 1e2, 11)
_EXACT_INPUT_WEIGHT = 1.0
_DESIGN_TICKS = 25


def variables_of(plan: Plan) -> Array:
    """Return a row v_k = (z_k, y_{k+1}) for each tick."""
    return np.concatenate([plan.inputs, plan.states[1:, 1:]]).T


def with_variables(plan: Plan, variables: Array) -> Plan:
    """Return the plan from the same start that has these rows v_k."""
    states, m = plan.states.copy(), len(plan.inputs)
    states[1:, 1:] = variables.T[m:]
    return Plan(states, variables.T[:m], plan.gain)


def dynamics_blocks(system: System, top: NDArray[np.int_], left: NDArray[np.int_]) -> list[Blocks]:
    """Place A_k y_k + B_k z_k − y_{k+1} in a matrix, given each tick's first row and column."""
    d, m = system.size, system.inputs
    by_state, by_input = np.hsplit(system.dynamics.pattern[:, : d + m], [d])
    return [
        Blocks(top[1:], left[1:] - d, by_state),
        Blocks(top, left, by_input),
        Blocks(top, left + m, np.eye(d, dtype=bool)),
    ]


def dynamics_entries(model: Linearised, plan: Plan) -> list[Array]:
    """Return the values of the `dynamics_blocks`, linearised along a plan."""
    slopes, d = model.jacobians(plan.states[:, :-1], plan.inputs), model.system.size
    return [slopes[1:, :, :d], slopes[:, :, d:], np.full((len(slopes), d, d), -1.0)]


class Simulator:
    """Runs the plans of one `System` on the model. Values may overflow."""

    def __init__(self, system: System, home: Home, horizon: int) -> None:
        self._system, self._horizon = system, horizon
        self._gain = feedback_gain(system, home)
        self._lifted_gain = np.hstack([np.zeros((system.inputs, 1)), self._gain])
        self._shift = np.minimum(np.arange(horizon + 1) + 1, horizon)
        self._room = np.ones((system.inputs, horizon))
        if not system.is_exact and system.is_linear:
            self._room = 1 - _tube_at_home(system, home, self._gain, horizon).input_radii
        self._unsaturated = self._linear_roll_out() if system.is_linear else None
        self._tick = recorded(self._fed_back, 1 + system.size, system.inputs, system.inputs)

    def roll_out(self, y: Array, reference: Plan, room: Array) -> Plan:
        """Run the model from y under feedback toward a reference, with |z| within ``room``."""
        feedback, split = self._lifted_gain.dot, len(y)
        offsets = (reference.inputs - feedback(reference.states[:, :-1])).T
        highest = np.maximum(room, 0).T
        table = np.zeros((self._horizon + 1, split + len(room)))
        table[0, :split], first = y, 0
        if self._unsaturated is not None:  # up to the first input that must be cut, it is linear
            self._unsaturated.dot(np.concatenate([y, offsets.ravel()]), out=table.reshape(-1))
            over = (np.abs(table[:-1, split:]) > highest).any(axis=1)
            first = int(over.argmax()) if over.any() else self._horizon
        if first < self._horizon:
            rest = table[first, :split].tolist()
            for given in np.concatenate([offsets[first:], highest[first:]], axis=1).tolist():
                rest += self._tick(rest[-split:] + given)
            table.reshape(-1)[first * table.shape[1] : -len(room)] = rest
        return Plan(table.T[:split], table.T[split:, :-1], self._gain)

    def _fed_back(self, y: Array, offset: Array, highest: Array) -> list[Array]:
        """Return the input and the next state in a roll-out."""
        z = np.maximum(np.minimum(offset + self._lifted_gain.dot(y), highest), -highest)
        return [z, self._system.advance(np.concatenate([y, z]))]

    def continued(self, y: Array, plan: Plan | None) -> Plan:
        """Return ``plan`` a tick on, run from y and extended by the certified policies."""
        system, last = self._system, self._horizon - 1
        if plan is None:
            first, inputs = 0, np.zeros((system.inputs, last + 1))
            plan = Plan(y[:, None].repeat(last + 2, axis=1), inputs, self._gain)
        else:
            first, inputs = last, plan.inputs[:, self._shift[1:] - 1]
            plan = Plan(plan.states[:, self._shift], inputs, self._gain)
            if not math.dist(y.tolist(), plan.states[:, 0].tolist()) <= system.rounding:
                plan = self.roll_out(y, plan, self._room)
        states, inputs, _ = plan
        for tick in range(first, last + 1):
            inputs[:, tick] = cut(system.policy(states[:, tick]))
            states[:, tick + 1] = system.advance(np.concatenate([states[:, tick], inputs[:, tick]]))
        return plan

    def _linear_roll_out(self) -> Array:
        """Return the matrix from y and the offsets to the table of a roll-out with no cuts."""
        split, m = 1 + self._system.size, self._system.inputs
        given = np.eye(split + m * (self._horizon + 1), split + m * self._horizon)
        state, rows = given[:split], []
        for offsets in given[split:].reshape(self._horizon + 1, m, -1):
            rows.append(np.concatenate([state, offsets + self._lifted_gain @ state]))
            state = self._system.advance(rows[-1])
        return np.concatenate(rows)


def feedback_gain(system: System, home: Home) -> Array:
    """Return the regulator's gain whose tube takes the least of the states' and inputs' ranges."""

    def gain(weight: float) -> Array:
        return home.regulator(np.eye(system.size), weight * np.eye(system.inputs))[1]

    def taken(gain: Array) -> float:
        tube = _tube_at_home(system, home, gain, _DESIGN_TICKS)
        shares = radii_of(tube.states).max(), tube.input_radii.max()
        return float(np.nan_to_num(np.hypot(*shares), nan=np.inf))

    if system.is_exact:
        return gain(_EXACT_INPUT_WEIGHT)
    return min(map(gain, _INPUT_WEIGHTS), key=taken)


def _tube_at_home(system: System, home: Home, gain: Array, ticks: int) -> Tube:
    states, inputs = (point[:, None].repeat(ticks, axis=1) for point in (home.y, home.z))
    with np.errstate(all="ignore"):
        return tube_along(system, gain, states, inputs, system.error)
