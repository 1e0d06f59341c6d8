"""Plans: their roll-out on the true dynamics, and their check against the true constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.control.evaluation import Family, lift
from sbc_ros.control.home import Home
from sbc_ros.control.system import System
from sbc_ros.control.tube import Tube, feedback_gain, tube_along, tube_at_home
from sbc_ros.model.numeric import Array


class Plan(NamedTuple):
    """Columns of the lifted states 0 … N and of the inputs 0 … N − 1."""

    states: Array
    inputs: Array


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
    worst: float


class Simulator:
    """Runs and judges the plans of one `System`. Values may overflow; such a plan fails."""

    def __init__(self, system: System, home: Home, horizon: int) -> None:
        self._system, self._horizon = system, horizon
        self._gain = feedback_gain(system, home)
        self._tube: Tube | None = None
        self._room = np.ones((system.inputs, horizon))
        if not system.is_exact and system.is_linear:
            self._tube = tube_at_home(system, home, self._gain, horizon)
            self._room = 1 - self._tube.input_radii

    def feedback(self, plan: Plan, tick: int, y: Array) -> Array:
        """Return the input that the plan's tube was computed for, at this tick and estimate."""
        return np.asarray(plan.inputs[:, tick] + self._gain.dot((y - plan.states[:, tick])[1:]))

    def roll_out(self, y: Array, references: list[Plan], room: Array) -> list[Plan]:
        """Run the model from y under feedback toward each reference, with |z| within ``room``."""
        system, gain = self._system, self._gain
        split = 1 + system.size
        offsets = np.stack([(z - gain.dot(states[1:, :-1])).T for states, z in references], axis=-1)
        highest = np.maximum(room, 0).T[..., None].repeat(len(references), axis=-1)
        table = np.zeros((self._horizon + 1, split + system.inputs, len(references)))
        table[0, :split] = y[:, None]
        states = table[:, :split]
        rows = zip(
            table,
            states[:, 1:],
            table[:, split:],
            states[1:],
            offsets,
            highest,
            -highest,
            strict=False,
        )
        for both, state, z, successor, offset, high, low in rows:
            np.maximum(np.minimum(offset + gain.dot(state), high), low, out=z)
            successor[...] = system.advance(both)
        return [Plan(run[:split], run[split:, :-1]) for run in table.T]

    def continued(self, y: Array, plan: Plan | None) -> Plan:
        """Return ``plan`` a tick on, run from y and extended by the certified policies."""
        system, last = self._system, self._horizon - 1
        if plan is None:
            first = 0
            plan = Plan(y[:, None].repeat(last + 2, axis=1), np.zeros((system.inputs, last + 1)))
        else:
            first = last
            shifted = Plan(*(np.hstack([part[:, 1:], part[:, -1:]]) for part in plan))
            (plan,) = self.roll_out(y, [shifted], self._room)
        states, inputs = plan
        for tick in range(first, last + 1):
            inputs[:, tick] = system.policy(states[:, tick]).clip(-1, 1)
            states[:, tick + 1] = system.advance(np.concatenate([states[:, tick], inputs[:, tick]]))
        return plan

    def assess(self, plan: Plan) -> Assessment:
        """Evaluate the true constraints along a roll-out."""
        system, tube, room = self._system, self._tube, self._room
        if tube is None and not system.is_exact:
            tube = tube_along(system, self._gain, *plan)
            room = 1 - tube.input_radii
        options = _bound(system.requirements.options, plan.states[:, 1:], tube and tube.states)
        ending = _bound(system.certified, plan.states[:, -1], tube and tube.states[-1])
        limits = _bound(system.input_limits, lift(plan.inputs), tube and tube.inputs)
        worst = np.concatenate([system.requirements.worst(options), ending, limits.ravel()]).max()
        within = (np.abs(plan.inputs) <= room).all()
        return Assessment(options, limits, ending, room, float(worst) if within else np.inf)


def _bound(family: Family, points: Array, generators: Array | None) -> Array:
    values = family.values(points)
    return values if generators is None else values + family.variation(points, generators)
