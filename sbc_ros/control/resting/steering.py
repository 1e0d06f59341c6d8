"""Short manoeuvres of one body, improved a little at each tick.

A manoeuvre holds four inputs in turn, for `Sketch.seconds` in all. OSQP takes one Gauss-Newton step
on it, under the linearised limits. That alone would never turn a wheeled robot toward a goal at its
side, nor pick a side of an obstacle that is dead ahead, so random manoeuvres compete now and then.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbc_ros.control.qp import Budget
from sbc_ros.control.resting.program import DenseProgram
from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.guard.resting.limits import Boxes
from sbc_ros.model.numeric import Array

_KNOT_OF_STEP = (0, 1, 1, 2, 2, 3, 3, 3)
LENGTHS = np.bincount(_KNOT_OF_STEP)
KNOTS, STEPS = len(LENGTHS), len(_KNOT_OF_STEP)
_NUDGE = 1e-3
_TRUST = 0.6  # the largest step, in half-ranges of the inputs
_DAMPING, _MOST_DAMPING = 0.03, 4.0
_RIVALS, _FIRST_RIVALS = 32, 256  # the first choice, such as which way to turn, tends to stay
_RIVAL_GAIN = 0.8  # a rival must have at most this share of the cost, or choices would flicker
_FAR = 1e6
_PENALTY = 200.0  # for breaking a limit by all that the manoeuvres can change it


class Aim(NamedTuple):
    """What a manoeuvre is for.

    ``misses`` maps states by step, state and column to residuals by row and column. Each knot's
    input is drawn to ``inputs`` with ``weights``. ``slacks`` are to be positive on the states with
    this ``padding``.
    """

    misses: Callable[[Array], Array]
    inputs: Array
    weights: Array
    slacks: Callable[[Boxes], Array]
    padding: Array


class Steering:
    """``knots`` holds the manoeuvre's inputs z, a row each, or None before the first."""

    def __init__(self, sketch: Sketch, budget: Budget, seconds: float) -> None:
        self._sketch, size = sketch, KNOTS * sketch.m
        self.ticks = max(1, round(seconds / STEPS / sketch.problem.dt))  # of each step
        self._program = DenseProgram(size, budget)
        self._nudges = np.column_stack([np.zeros(size), _NUDGE * np.eye(size)])
        self.forget()

    def forget(self) -> None:
        self._program.forget()
        self._random = np.random.default_rng(0)
        self.knots: Array | None = None
        self.is_held_back = False
        self._damping, self._change = _DAMPING, np.zeros(len(self._nudges))

    def shift(self, ticks: int) -> None:
        """Let so many ticks pass: each input moves toward the one that follows it."""
        if self.knots is not None:
            shares = np.minimum(ticks / (self.ticks * LENGTHS[:-1, None]), 1)
            self.knots[:-1] += shares * (self.knots[1:] - self.knots[:-1])

    def roll_out(self, states: Array, z: Array) -> Array:
        """Return the runs under columns of flattened knots, by step, state and column."""
        sketch, runs = self._sketch, []
        inputs = [sketch.inputs(knot) for knot in np.split(z, KNOTS)]
        with np.errstate(all="ignore"):
            for knot in _KNOT_OF_STEP:
                runs.append(states := sketch.advance(states, inputs[knot], self.ticks))
        return np.array(runs)

    def improve(self, state: Array, aim: Aim, rivals: bool) -> Array:
        """Return the better knots from a column of one state."""
        wanted, weights = aim.inputs.ravel(), aim.weights.repeat(self._sketch.m)
        z = (wanted if self.knots is None else self.knots.ravel()).clip(-1, 1)
        if rivals:
            z = self._best_rival(state, aim, z)
        signs = np.where(z > 0, -1.0, 1.0)[:, None]
        misses, slacks = self._judge(state, aim, z[:, None] + signs * self._nudges)
        by_miss, by_slack = (signs * (p[:, 1:] - p[:, :1]).T / _NUDGE for p in (misses, slacks))
        hessian = by_miss.dot(by_miss.T) + np.diag(weights)
        hessian += self._damping * np.diag(hessian.diagonal())
        gradient = by_miss.dot(misses[:, 0]) + weights * (z - wanted)
        low, high = np.maximum(-1 - z, -_TRUST), np.minimum(1 - z, _TRUST)
        change = -np.linalg.solve(hessian, gradient)
        self.is_held_back = bool((slacks[:, 0] + change.dot(by_slack) < 0).any())
        if self.is_held_back or (change != np.clip(change, low, high)).any():
            found = self._program.solve((hessian, gradient), (low, high), slacks[:, 0], by_slack, 0)
            change = 0 * change if found is None else found
        # Toward a far goal these steps overshoot, and the inputs would swing from tick to tick.
        swings = change.dot(self._change) < 0
        self._damping = np.clip(self._damping * (4 if swings else 0.8), _DAMPING, _MOST_DAMPING)
        self._change = change
        self.knots = np.asarray(z + change).reshape(KNOTS, -1)
        return self.knots

    def _best_rival(self, state: Array, aim: Aim, z: Array) -> Array:
        """Return the cheapest of z, manoeuvres near it, and wholly new ones."""
        shape = KNOTS, self._sketch.m, (_FIRST_RIVALS if self.knots is None else _RIVALS) // 2
        near = z[:, None] + 0.5 * self._random.normal(size=shape).reshape(len(z), -1)
        fresh = 1.2 * self._random.uniform(-1, 1, shape)
        fresh[1:, :, ::2] = fresh[:1, :, ::2]
        every = np.column_stack([z, aim.inputs.ravel(), near, fresh.reshape(len(z), -1)])
        every = every.clip(-1, 1)
        misses, slacks = self._judge(state, aim, every)
        spans = np.ptp(slacks.reshape(STEPS, -1, every.shape[1]), axis=(0, 2)) + 1e-300
        broken = np.maximum(-slacks, 0) / np.tile(spans, STEPS)[:, None]
        effort = aim.weights.repeat(self._sketch.m).dot((every - aim.inputs.reshape(-1, 1)) ** 2)
        costs = (misses**2).sum(axis=0) + effort + _PENALTY * (broken**2).sum(axis=0)
        costs[0] *= _RIVAL_GAIN
        return every[:, costs.argmin()]

    def _judge(self, state: Array, aim: Aim, z: Array) -> tuple[Array, Array]:
        """Return residuals and slacks, by row and column. What is short now may stay as short."""
        sketch, count = self._sketch, z.shape[1]
        runs = self.roll_out(state.repeat(count, 1), z)
        states = np.concatenate([state, *runs], axis=1)
        with np.errstate(all="ignore"):
            slacks = aim.slacks(sketch.boxes(states, aim.padding))
        slacks = (slacks[1:] - np.minimum(slacks[0], 0)).reshape(STEPS, count, -1)
        rows = slacks.swapaxes(1, 2).reshape(-1, count)
        return _bounded(aim.misses(runs)), _bounded(np.nan_to_num(rows))


def _bounded(values: Array) -> Array:
    """Cut numbers off far out. NaN counts as the largest."""
    return np.asarray(np.maximum(np.fmin(values, _FAR), -_FAR))
