"""Steering back when no input is certified. This is a best effort, and guarantees nothing."""

from __future__ import annotations

from itertools import product

import numpy as np

from sbc_ros.control.barrier.home import Home
from sbc_ros.guard.barrier.system import System
from sbc_ros.model.numeric import Array, lift
from sbc_ros.tolerances import REACH

_TICKS = 24
_HOLDS = (1, 3, 9, _TICKS)
_INPUT_WEIGHT = 0.1

# Up to this many inputs, every corner and edge of their box is tried; above, only the axes.
_FEW_INPUTS = 3

# A tick this deep in the unsafe set counts as much as one more tick outside the certified set.
_UNSAFE_DEPTH = 1e-3


class Recovery:
    """Tries manoeuvres on the model, and starts the one that gets the robot back best.

    A manoeuvre holds an extreme input for some ticks, or none, and then follows either the
    certified policy or a saturated regulator toward home. No solver takes part.
    """

    def __init__(self, robot: System, home: Home) -> None:
        self._robot, self._home = robot, home
        m = robot.inputs
        to_go, self._gain = home.regulator(np.eye(robot.size), _INPUT_WEIGHT * np.eye(m))
        self._to_go = to_go / np.trace(to_go)
        if m <= _FEW_INPUTS:
            extremes = list(np.array(list(product((-1.0, 0.0, 1.0), repeat=m))))
        else:
            extremes = [*np.eye(m), *-np.eye(m)]
        openings = [(0, home.z), *product(_HOLDS, map(self.admissible, extremes))]
        self._holds = np.array([hold for hold, _ in openings] * 2)
        self._openings = np.column_stack([z for _, z in openings] * 2)
        self._by_policy = np.arange(len(self._holds)) < len(openings)

    def admissible(self, z: Array) -> Array:
        """Return an input of U: z cut to its bounds, then drawn toward home as far as needed."""
        inner = self._home.z[:, None]
        line = inner + (np.clip(z, -1, 1)[:, None] - inner) * np.linspace(1, 0, 65)
        admitted = (self._robot.input_limits.values(lift(line)) < 0).all(axis=0)
        return line[:, admitted.argmax() if admitted.any() else -1]

    def steer(self, y: Array) -> Array:
        """Return the first input of the best manoeuvre from the lifted state y."""
        robot = self._robot
        states = [y[:, None].repeat(len(self._holds), axis=1)]
        inputs = []
        for tick in range(_TICKS):
            inputs.append(np.where(tick < self._holds, self._openings, self._feedback(states[-1])))
            successors = robot.advance(np.concatenate([states[-1], inputs[-1]]))
            states.append(successors.clip(-REACH, REACH))
        scores = self._score(np.concatenate(states[1:], axis=1)).reshape(_TICKS, -1)
        # A manoeuvre ends where it enters the certified set, wherever it would have gone on to.
        scores = (scores * np.logical_and.accumulate(scores > 0)).sum(axis=0)
        return self.admissible(inputs[0][:, scores.argmin()])

    def _feedback(self, states: Array) -> Array:
        home = self._home
        regulated = home.z[:, None] + self._gain.dot(states[1:] - home.y[1:, None])
        inputs = np.where(self._by_policy, self._robot.policy(states.clip(-1, 1)), regulated)
        return np.asarray(inputs.clip(-1, 1))

    def _score(self, states: Array) -> Array:
        """Penalise depth in the unsafe set most, then time and distance while uncertified."""
        robot, safety = self._robot, self._robot.requirements
        depth = np.maximum(safety.worst(safety.options.values(states)), 0)
        outside = robot.certified.values(states).max(axis=0) > 0
        away = states[1:] - self._home.y[1:, None]
        distance = np.sqrt(np.abs((away * self._to_go.dot(away)).sum(axis=0)))
        return np.asarray(depth / _UNSAFE_DEPTH + outside * (1 + distance))
