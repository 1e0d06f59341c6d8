"""Notices when steering back takes an unsafe robot further out, as with a reversed motor."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

# Distances are in half-ranges of the states. A change below this one is no evidence.
_LEAST_CHANGE = 1e-3
# The way out is found to within this share of its length.
_SEARCH_ERROR = 0.02
_COARSE, _FINE = np.geomspace(1e-4, 2, 48), np.linspace(0, 1, 33)


class _Depth(NamedTuple):
    """How far a state is from a safe one, and by how much two readings of that may differ."""

    value: float
    noise: float


class Backfire:
    """Compares an unsafe plant with two runs of the model from a recent state.

    One run gets the commands that were sent, and one gets ``last_resort``. Getting worse is no
    evidence by itself, since a plant that brakes does so too. It is a strike to end up deeper than
    at the outset and than both runs: the plant disobeys, and giving up would have done better. The
    runs then begin anew, so one shove is one strike. Strikes that go on for ``patience`` seconds
    are the verdict.
    """

    def __init__(self, problem: Problem, last_resort: Sequence[float], patience: float) -> None:
        self._problem = problem
        self._last_resort = last_resort
        self._patience = patience
        self._scale = problem.state_box.radius
        self._error = np.array(problem.measurement_error, dtype=float) / self._scale
        self._bounds = np.array(
            [
                (-np.inf, np.inf) if bound is None or index in problem.angles else bound
                for index, bound in enumerate(problem.required.bounds)
            ],
            dtype=float,
        ).T
        idle = [float(u) for u in problem.idle_input]
        self._sent = deque([idle] * problem.input_delay, maxlen=problem.input_delay + 1)
        self._runs: Array | None = None  # the run that obeys, and the run that gives up
        self._outset = 0.0
        self._strikes = self._ticks = 0

    @property
    def is_watching(self) -> bool:
        return self._runs is not None

    def judge(self, measured: Sequence[float]) -> bool:
        """Take a state that has no guarantee, and say whether to give up."""
        state = np.array(measured)
        if not self._patience or self._problem.is_safe(state):
            self.clear()
            return False
        depth = self._depth(state)
        if self._runs is not None:
            obeying, giving_up = (self._depth(run).value for run in self._runs)
            if depth.value - depth.noise > max(self._outset, obeying, giving_up):
                self._strikes += 1
            elif depth.value + depth.noise < max(self._outset, giving_up):
                self._strikes = self._ticks = 0
            else:
                return False
        self._runs, self._outset = np.array([state, state]), depth.value
        return self._strikes > 1 and round(self._ticks * self._problem.dt, 9) >= self._patience

    def follow(self, command: list[float]) -> None:
        """Take the command of a tick."""
        self._sent.append(command)
        if self._runs is not None:
            self._ticks += 1
            with np.errstate(all="ignore"):
                self._runs = self._problem.step(self._runs, [self._sent[0], self._last_resort])

    def clear(self) -> None:
        self._runs, self._strikes, self._ticks = None, 0, 0

    def _depth(self, state: Array) -> _Depth:
        """Go to the safe set's bounds, and from there along one state until it is safe."""
        with np.errstate(all="ignore"):
            inside = np.clip(state, *self._bounds)
            way = (inside - state) / self._scale + self._way_out(inside)
            depth = float(np.linalg.norm(way))
        error = float(np.linalg.norm(self._error[way != 0]))
        return _Depth(depth, 2 * error + _LEAST_CHANGE + _SEARCH_ERROR * depth)

    def _way_out(self, state: Array) -> Array:
        """Return the shortest move of one state that makes it safe, or none if there is none."""
        if self._problem.is_safe(state):
            return np.zeros(len(state))
        rays = np.concatenate([np.eye(len(state)), -np.eye(len(state))])
        lengths = _COARSE
        for _ in range(2):
            moves = lengths[:, None, None] * rays
            points = (state + moves * self._scale).reshape(-1, len(state))
            found = np.flatnonzero(self._problem.is_safe(points))
            if not found.size:
                return np.zeros(len(state))
            step, ray = divmod(int(found[0]), len(rays))
            shorter = lengths[step - 1] if step else 0.0
            lengths = shorter * (1 - _FINE) + lengths[step] * _FINE
        return np.asarray(moves[step, ray])
