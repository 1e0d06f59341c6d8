"""The steps of a recording that can be checked, and what the true equations make of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_offline.fit.recording import Recording
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

# An ODE's disturbances and commands may change within a tick. They are held over this many parts.
_PARTS = 3
_MOST_PIECES = 6


class Slopes(NamedTuple):
    """Of each step's end: by its first state, and by each part's disturbances."""

    by_state: Array
    by_disturbance: Array


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps from the ``ticks`` of a recording to the next, and the commands that act in them."""

    problem: Problem
    recording: Recording
    ticks: NDArray[np.intp]
    commands: Array

    @classmethod
    def of(cls, problem: Problem, recording: Recording, delay: int) -> Steps:
        """Take every step for which both states and the commands are known."""
        commands = recording.acting(delay, _PARTS if problem.continuous else 1)
        known = np.asarray(np.isfinite(recording.states).all(axis=1))
        ticks = np.flatnonzero(known[:-1] & known[1:] & np.isfinite(commands).all(axis=(1, 2)))
        return cls(problem, recording, ticks, commands[ticks])

    def __len__(self) -> int:
        return len(self.ticks)

    def only(self, ticks: NDArray[np.intp]) -> Steps:
        kept = np.isin(self.ticks, ticks)
        return Steps(self.problem, self.recording, self.ticks[kept], self.commands[kept])

    @property
    def calm(self) -> Array:
        """The `anchors` as the disturbances of every part of every step."""
        return np.tile(anchors(self.problem), (*self.commands.shape[:2], 1))

    def ends(self, states: Array, disturbances: Array) -> Array:
        """Return where each step ends from these states. Both may have further axes in front."""
        parts = self.commands.shape[1]
        with np.errstate(all="ignore"):
            for part in range(parts):
                held = self.commands[:, part], disturbances[..., part, :]
                states = self.problem.step(states, *held, self.problem.dt / parts)
        return states

    def residuals(self) -> Array:
        """Return how far each logged state is from the one foreseen a tick before, in the calm."""
        states = self.recording.states
        steps = self
        if np.allclose(
            self.commands, self.commands[:, :1], 0, 1e-9 * self.problem.input_box.radius
        ):
            steps = replace(self, commands=self.commands[:, :1])
        return np.asarray(states[self.ticks + 1] - steps.ends(states[self.ticks], steps.calm))

    def slopes(self, states: Array, disturbances: Array) -> Slopes:
        """For an ODE these are close, not exact. They steer the search and decide nothing."""
        n, (_, parts, q) = states.shape[1], disturbances.shape
        slopes = np.tile(np.eye(n, n + parts * q), (len(self), 1, 1))
        with np.errstate(all="ignore"):
            for part in range(parts):
                for end, own in self._pieces(states, self.commands[:, part], disturbances[:, part]):
                    states = end
                    slopes = own[:, :, :n] @ slopes
                    slopes[:, :, n + part * q : n + (part + 1) * q] += own[:, :, n:]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        return Slopes(slopes[:, :, :n], slopes[:, :, n:].reshape(len(self), n, parts, q))

    def _pieces(self, states: Array, u: Array, w: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the end of each piece of a part, and its slopes by its start and by w.

        An ODE is linearised in the middle of each piece, and a faster one has more pieces.
        """
        problem, n = self.problem, states.shape[1]

        def jacobian(x: Array) -> Array:
            whole = problem.right_side_map.jacobian(np.hstack([x, u, w]))
            return np.nan_to_num(np.delete(whole, range(n, n + u.shape[1]), 2), posinf=0, neginf=0)

        if not problem.continuous:
            yield problem.step(states, u, w), jacobian(states)
            return
        some = jacobian(states)[:: 1 + len(states) // 64, :, :n]
        fastest = np.abs(np.linalg.eigvals(some)).max() * problem.dt / _PARTS
        count = int(np.clip(np.ceil(2 * fastest), 1, _MOST_PIECES))
        length = problem.dt / _PARTS / count
        for _ in range(count):
            middle = problem.step(states, u, w, length / 2)
            states = problem.step(middle, u, w, length / 2)
            rates = np.pad(jacobian(middle) * length, ((0, 0), (0, w.shape[1]), (0, 0)))
            yield states, _exponential(rates)[:, :n]

    def effects(self) -> Array:
        """Return how far a unit of each disturbance can move each state in each step."""
        slopes = self.slopes(self.recording.states[self.ticks], self.calm)
        return np.asarray(np.abs(slopes.by_disturbance).sum(axis=2))


def _exponential(matrices: Array) -> Array:
    """Return exp of each matrix to a few digits. SciPy's takes them one at a time, far slower."""
    halvings = int(np.clip(np.ceil(np.log2(1 + np.abs(matrices).sum(axis=2).max())), 0, 40)) + 2
    small, identity = matrices / 2.0**halvings, np.eye(matrices.shape[1])
    change = small
    for order in (6, 5, 4, 3, 2):
        change = small @ (identity + change / order)
    for _ in range(halvings):
        change = change @ (2 * identity + change)
    return np.asarray(identity + change)


def anchors(problem: Problem) -> Array:
    """Return the value that each bound is measured from: zero, or else the range's middle."""
    box = problem.disturbance_box
    return np.where((box.low <= 0) & (box.high >= 0), 0.0, box.centre)


def reaches(problem: Problem) -> Array:
    """Return the size of each disturbance as declared, or 1 for a range of a single value."""
    box, middle = problem.disturbance_box, anchors(problem)
    reach = np.maximum(box.high - middle, middle - box.low)
    return np.where(reach > 0, reach, 1.0)
