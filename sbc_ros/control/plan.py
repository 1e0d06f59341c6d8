"""Plans: their roll-out on the true dynamics, and their check against the true constraints."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_ros.control.evaluation import cut, lift
from sbc_ros.control.home import Home
from sbc_ros.control.pattern import Blocks
from sbc_ros.control.system import System
from sbc_ros.control.tube import Tube, feedback_gain, tube_along, tube_at_home
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import PLAN_MARGIN, SAME_STATE


class Plan(NamedTuple):
    """Columns of the lifted states 0 … N and of the inputs 0 … N − 1."""

    states: Array
    inputs: Array

    @property
    def variables(self) -> Array:
        """A row v_k = (z_k, y_{k+1}) for each tick."""
        return np.concatenate([self.inputs, self.states[1:, 1:]]).T

    def with_variables(self, variables: Array) -> Plan:
        """Return the plan from the same start that has these rows v_k."""
        states, m = self.states.copy(), len(self.inputs)
        states[1:, 1:] = variables.T[m:]
        return Plan(states, variables.T[:m])


def dynamics_blocks(system: System, top: NDArray[np.int_], left: NDArray[np.int_]) -> list[Blocks]:
    """Place A_k y_k + B_k z_k − y_{k+1} in a matrix, given each tick's first row and column."""
    d, m = system.size, system.inputs
    by_state, by_input = np.hsplit(system.dynamics.pattern[:, : d + m], [d])
    return [
        Blocks(top[1:], left[1:] - d, by_state),
        Blocks(top, left, by_input),
        Blocks(top, left + m, np.eye(d, dtype=bool)),
    ]


def dynamics_entries(system: System, plan: Plan) -> list[Array]:
    """Return the values of the `dynamics_blocks`, linearised along a plan."""
    slopes, d = system.jacobians(plan.states[:, :-1], plan.inputs), system.size
    return [slopes[1:, :, :d], slopes[:, :, d:], np.full((len(slopes), d, d), -1.0)]


class Assessment(NamedTuple):
    """Upper bounds, over a plan's tube, on all that is to be negative. Ticks are columns.

    ``options`` are those of the requirements at the states 1 … N, ``limits`` the polynomial input
    constraints, and ``ending`` the certified set's polynomials at the last state. ``input_room``
    is how large each input may be. ``worst`` is negative if the plan meets everything.
    """

    options: Array
    limits: Array
    ending: Array
    input_room: Array
    tube: Tube | None
    worst: float

    @property
    def passes(self) -> bool:
        """Whether a new plan may be accepted."""
        return self.worst <= -PLAN_MARGIN

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.worst)


class Simulator:
    """Runs and judges the plans of one `System`. Values may overflow; such a plan fails."""

    def __init__(self, system: System, home: Home, horizon: int) -> None:
        self._system, self._horizon = system, horizon
        self._gain = feedback_gain(system, home)
        self._lifted_gain = np.hstack([np.zeros((system.inputs, 1)), self._gain])
        self._shift = np.minimum(np.arange(horizon + 1) + 1, horizon)
        self._tube: Tube | None = None
        self._room = np.ones((system.inputs, horizon))
        if not system.is_exact and system.is_linear:
            self._tube = tube_at_home(system, home, self._gain, horizon)
            self._room = 1 - self._tube.input_radii

    def feedback(self, plan: Plan, tick: int, y: Array) -> Array:
        """Return the input that the plan's tube was computed for, at this tick and estimate."""
        return np.asarray(plan.inputs[:, tick] + self._lifted_gain.dot(y - plan.states[:, tick]))

    def roll_out(self, y: Array, reference: Plan, room: Array) -> Plan:
        """Run the model from y under feedback toward a reference, with |z| within ``room``."""
        advance, feedback, split = self._system.advance, self._lifted_gain.dot, len(y)
        offsets = (reference.inputs - feedback(reference.states[:, :-1])).T.copy()
        highest = np.maximum(room, 0).T.copy()
        table = np.zeros((self._horizon + 1, split + len(room)))
        table[0, :split] = state = y
        ticks = zip(
            table, table[:, split:], table[1:, :split], offsets, highest, -highest, strict=False
        )
        for both, z, successor, offset, high, low in ticks:
            np.maximum(np.minimum(offset + feedback(state), high), low, out=z)
            successor[:] = state = advance(both)
        return Plan(table.T[:split], table.T[split:, :-1])

    def continued(self, y: Array, plan: Plan | None) -> Plan:
        """Return ``plan`` a tick on, run from y and extended by the certified policies."""
        system, last = self._system, self._horizon - 1
        if plan is None:
            first = 0
            plan = Plan(y[:, None].repeat(last + 2, axis=1), np.zeros((system.inputs, last + 1)))
        else:
            first = last
            plan = Plan(plan.states[:, self._shift], plan.inputs[:, self._shift[1:] - 1])
            if not math.dist(y.tolist(), plan.states[:, 0].tolist()) <= SAME_STATE:
                plan = self.roll_out(y, plan, self._room)
        states, inputs = plan
        for tick in range(first, last + 1):
            inputs[:, tick] = cut(system.policy(states[:, tick]))
            states[:, tick + 1] = system.advance(np.concatenate([states[:, tick], inputs[:, tick]]))
        return plan

    def assess(self, plan: Plan, like: Assessment | None = None) -> Assessment:
        """Evaluate the true constraints along a roll-out.

        A nonlinear plant's tube depends on the plan, and takes long to compute. A plan that fails
        in the tube of ``like``, a plan near it, is turned down without one of its own.
        """
        if self._system.is_exact or self._tube:
            return self._assess(plan, self._tube, self._room)
        if like and not (rough := self._assess(plan, like.tube, like.input_room)).passes:
            return rough
        tube = tube_along(self._system, self._gain, *plan)
        return self._assess(plan, tube, 1 - tube.input_radii)

    def _assess(self, plan: Plan, tube: Tube | None, room: Array) -> Assessment:
        system = self._system
        options = system.requirements.options.upper(plan.states[:, 1:], tube and tube.states)
        ending = system.certified.upper(plan.states[:, -1], tube and tube.states[-1])
        limits = system.input_limits.upper(lift(plan.inputs), tube and tube.inputs)
        worst = np.concatenate([system.requirements.worst(options), ending, limits.ravel()]).max()
        if tube is not None and (excess := (np.abs(plan.inputs) - room).max()) > 0:
            worst = np.maximum(worst, excess)
        return Assessment(options, limits, ending, room, tube, float(worst))
