"""The proved sets at the pace of a tick: where a robot can still go, and under which policy."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.certificate.resting.design import Block, RestingPart, Role
from sbc_ros.certificate.resting.reach import Reach
from sbc_ros.certificate.resting.slopes import true_ranges
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

# A block whose level shrinks to this share in a tick needs no harder braking than its policy's.
_QUICK = 0.7
_NUDGE = 1e-4  # of a range, for the differences from which the harder braking is worked out


class Placement(NamedTuple):
    """Under the policy for ``anchor``, the state stays between ``low`` and ``high`` for ever."""

    anchor: Array
    low: Array
    high: Array


class Extents(NamedTuple):
    """Placements by row. One holds only if its ``load``, the share of the proved level, is ≤ 1."""

    anchor: Array
    low: Array
    high: Array
    load: Array


class Proved(NamedTuple):
    """A block with its reach, whose rows are ``drifting`` and then its own states."""

    block: Block
    drifting: tuple[int, ...]
    reach: Reach
    model: Array  # (A B)


class Placer:
    """All blocks of one plant as plain matrices, in the user's units.

    A placement is about the true states at the tick when the policy's first command acts. Commands
    before that one may be any of U. It holds at every instant, for all disturbances and errors of
    measurement, provided that the states so far and the placement itself are within their ranges.

    The policy is ``rest_input`` + ``state_gain`` · (measured − anchor) + Σ ``flight_gain``[j] ·
    (in_flight[j] − ``rest_input``), with the oldest command in flight first. It carries the raw
    measurement over the delay by itself.
    """

    def __init__(self, problem: Problem, part: RestingPart, blocks: Sequence[Proved]) -> None:
        n, m = len(problem.states), len(problem.inputs)
        self.blocks = tuple(blocks)
        self.settling = np.array([role is Role.SETTLING for role in part.roles])
        self.held = np.array([role is Role.HELD for role in part.roles])
        self.rest_state = np.array(part.rest_state, dtype=float) * self.settling
        self.rest_input = np.array(part.rest_input, dtype=float)
        self.state_gain = np.zeros((m, n))
        self.gain = np.zeros((m, n))  # K: the policy if there were no delay
        self.flight_gain = np.zeros((problem.input_delay, m, m))
        self.ahead = np.zeros((n, n))  # from the settling states to where the held ones anchor
        self._problem, self._inputs = problem, problem.input_box
        self._shape, self._members = np.zeros((n, n)), np.zeros((n, len(blocks)))
        self._shift = np.diag([float(role is Role.DRIFTING) for role in part.roles])
        self._spread, self._floor = np.zeros((len(blocks), n)), np.zeros(n)
        self._least = np.array([proved.reach.least for proved in blocks])
        self._greatest = np.array([proved.reach.greatest for proved in blocks])
        self._free = part.having(Role.FREE)
        ranges = true_ranges(problem)
        self._free_range = ranges.low[self._free], ranges.high[self._free]
        self._angles = [i for i in problem.angles if self.settling[i] or self.held[i]]
        # Each result comes from a few sums of at most n + len(blocks) products.
        self.rounding = 8 * (n + len(blocks) + 4) * sys.float_info.epsilon
        for number, proved in enumerate(blocks):
            self._add_reach(number, proved)
            self._add_policy(proved)
        self._shape_size, self._shift_size = np.abs(self._shape), np.abs(self._shift)
        self._leads = bool(self.ahead.any())

    def place(
        self,
        centre: Array,
        radii: Array | None = None,
        generators: Array | None = None,
        anchor: Array | None = None,
    ) -> Placement | None:
        """Place the sets around the states ``centre`` ± ``radii`` + ``generators`` · [−1, 1].

        Return None if they are too fast for the proof, or too far from a given ``anchor``.
        """
        anchor, low, high, load = self.extents(centre, radii, generators, anchor)
        return Placement(anchor, low, high) if load <= 1 else None

    def extents(
        self,
        centre: Array,
        radii: Array | None = None,
        generators: Array | None = None,
        anchor: Array | None = None,
    ) -> Extents:
        """Do what `place` does, for one centre or for rows. The load of a NaN is NaN."""
        anchor = self.anchor(centre) if anchor is None else anchor
        offset = self._offset(centre, anchor)
        doubt = self.rounding * (np.abs(centre) + np.abs(anchor))
        if radii is not None:
            doubt = doubt + radii
        scaled = np.abs(offset.dot(self._shape)) + doubt.dot(self._shape_size)
        radius = doubt.dot(self._shift_size) + self._floor
        if generators is not None:
            across = np.swapaxes(generators, -1, -2)
            across_size = self.rounding * np.abs(across).sum(axis=-2)
            scaled += np.abs(across @ self._shape).sum(axis=-2)
            scaled += across_size.dot(self._shape_size)
            radius += np.abs(across @ self._shift).sum(axis=-2)
            radius += across_size.dot(self._shift_size)
        grown = 1 + self.rounding
        levels = np.maximum(np.sqrt((scaled * scaled).dot(self._members)) * grown, self._least)
        middle = anchor + offset.dot(self._shift)
        radius = (radius + levels.dot(self._spread)) * grown + self.rounding * np.abs(middle)
        low, high = middle - radius, middle + radius
        load = (levels / self._greatest).max(axis=-1, initial=0.0) + (middle - middle).sum(axis=-1)
        if self._free:
            low[..., self._free], high[..., self._free] = self._free_range
        return Extents(anchor, low, high, load)

    def anchor(self, state: Array) -> Array:
        """Return the resting state that gives ``state`` its lowest level. It is affine in it."""
        if self._leads:
            state = state + self._offset(state, self.rest_state).dot(self.ahead)
        return np.asanyarray(np.where(self.settling, self.rest_state, state))

    def command(
        self, measured: ArrayLike, in_flight: ArrayLike = (), anchor: Array | None = None
    ) -> Array:
        """Return the policy's command. Without an anchor, it is that of the measured state.

        Within a placement, the cut to the inputs' bounds undoes rounding only.
        """
        state = np.asarray(measured, dtype=float)
        offset = self._offset(state, self.anchor(state) if anchor is None else anchor)
        command = self.rest_input + offset.dot(self.state_gain.T)
        for gain, sent in zip(self.flight_gain, np.asarray(in_flight, dtype=float), strict=True):
            command = command + (sent - self.rest_input).dot(gain.T)
        return self._allowed(command)

    def undelayed(self, state: Array) -> Array:
        """Return the policy's input for states, in rows, as if it acted on them at once."""
        offset = self._offset(state, self.anchor(state))
        return self._allowed(self.rest_input + offset.dot(self.gain.T))

    def brake(self, state: Array) -> Array:
        """Return a command within the inputs' bounds that slows down hard. It proves nothing."""
        offset = self._offset(state, self.anchor(state))
        return self._allowed(self.rest_input + offset.dot(self._brake_gain.T))

    @cached_property
    def _brake_gain(self) -> Array:
        """The gain that stops the slow blocks within a tick, if the inputs can; else K."""
        problem, n = self._problem, len(self.settling)
        slow = [i for p in self.blocks if p.reach.rate > _QUICK for i in p.block.states]
        speeds = [i for i in slow if self.settling[i]]
        scale = np.append(problem.state_box.radius, self._inputs.radius)
        rest = np.append(self.anchor(problem.state_box.centre), self.rest_input)
        nudged = [rest + np.diag(nudge * scale) for nudge in (_NUDGE, -_NUDGE)]
        ends = [problem.step(points[:, :n], points[:, n:]) for points in nudged]
        own, steered = np.hsplit(((ends[0] - ends[1]) / (2 * _NUDGE * scale[:n])).T[speeds], [n])
        if not speeds or np.linalg.matrix_rank(steered, 1e-3 * np.abs(steered).max()) < len(speeds):
            return self.gain
        gain = -np.linalg.pinv(steered) @ (own * self.settling) * scale[n:, None] / scale[:n]
        return np.where(np.abs(steered).sum(axis=0)[:, None] > 0, gain, self.gain)

    def _allowed(self, command: Array) -> Array:
        return np.asanyarray(np.minimum(np.maximum(command, self._inputs.low), self._inputs.high))

    def _offset(self, state: Array, anchor: Array) -> Array:
        offset: Array = state - anchor
        if self._angles:
            offset[..., self._angles] -= math.tau * np.rint(offset[..., self._angles] / math.tau)
        return offset

    def _add_reach(self, number: int, proved: Proved) -> None:
        """These matrices are stored transposed, to multiply one state or rows from the right."""
        block, reach = proved.block, proved.reach
        states, rows = list(block.states), [*proved.drifting, *block.states]
        self._shape[np.ix_(states, states)] = np.array(block.shape, dtype=float).T
        self._members[states, number] = 1.0
        self._shift[np.ix_(states, rows)] = reach.shift.T
        self._spread[number, rows] = reach.spread
        self._floor[rows] += reach.floor
        held = [i for i in states if not self.settling[i]]
        speeds = [i for i in states if self.settling[i]]
        self.ahead[np.ix_(speeds, held)] = self._shape[speeds] @ np.linalg.pinv(self._shape[held])

    def _add_policy(self, proved: Proved) -> None:
        states, inputs = list(proved.block.states), list(proved.block.inputs)
        own, steered = np.hsplit(proved.model, [len(states)])
        gain = np.array(proved.block.gain, dtype=float).reshape(len(inputs), len(states))
        self.gain[np.ix_(inputs, states)] = carried = gain
        for ago in range(len(self.flight_gain)):
            self.flight_gain[-1 - ago][np.ix_(inputs, inputs)] = carried @ steered
            carried = carried @ own
        self.state_gain[np.ix_(inputs, states)] = carried
