"""What the intruder knows, the model and the outputs, in coordinates that suit a solver.

A *stage* is one tick's state, input and disturbance, scaled so that X × U × W is [−1, 1]ⁿ. Angles
and unbounded states may go beyond. Input and disturbance together are the *controls*: the intruder
knows neither.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_offline.audit.intruder.motion import motion_of
from sbc_offline.audit.intruder.stage_map import ROUNDING, Flags, StageMap, as_centres, normalised
from sbc_offline.report.run.outputs import outputs_of
from sbc_ros.model.formula import Formula
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import UNBOUNDED, Box, Region, nearest_turn

Ticks = NDArray[np.intp]

# An output that is this many δ from all that the working range gives is still a number to a solver.
_FARTHEST = 1e100


class Start(NamedTuple):
    """One region of X₀. Its equations are apart from its limits, since they leave no margin.

    ``low`` and ``high`` are ``box`` in unit coordinates.
    """

    box: Box
    low: Array
    high: Array
    limits: StageMap
    equations: StageMap


class Evidence:
    """A problem with the outputs of a log's states. A row with NaN is a tick that was not seen.

    Every run that explains the log has its stages between ``low`` and ``high``, give or take whole
    turns of its angles. ``rounding`` is the most that doubles can add to a state in one step.
    """

    def __init__(self, problem: Problem, opacity: Opacity, states: Array) -> None:
        self.problem, self.opacity, self.states = problem, opacity, states
        self.outputs = outputs_of(problem, states)
        self.seen = np.asarray(np.isfinite(self.outputs).all(axis=1))
        self.box, self.angles = problem.variable_box, list(problem.angles)
        self.n, self.size = len(problem.states), len(self.box)
        self._scale = np.where(self.box.radius > 0, self.box.radius, 1.0)
        self.rounding = 2 * sys.float_info.epsilon * (4 + np.abs(self.box.centre) / self._scale)
        self.rounding[self.n :] = 0
        unit = Polynomial.variables(self.size)
        self._physical = self.box.from_unit(unit)
        self.dynamics = motion_of(problem, self._physical)
        self._faces: dict[int, StageMap] = {}

        self.allowed = problem.ranges
        if opacity.safe_shadow:
            self.allowed = _within(problem.safe, problem.ranges)
        self.allowed_box = _box(self.allowed)
        self.map = problem.map if opacity.safe_shadow else None
        self.state_limits = self.limits(self.allowed.inequalities())
        sides = [1 + sign * v for v in unit[self.n :] for sign in (1, -1)]
        inputs = self._physical[self.n : self.n + len(problem.inputs)]
        further = [normalised(g.compose(inputs)) for g in problem.input_constraints]
        self.control_limits = StageMap(self.size, [*sides, *further])
        self.starts = [self._start(region) for region in problem.initial]
        self._floor, self._roof = self._stage_bounds(problem.ranges)

        self.output, self.targets, self.reach = self._sight()
        self.low, self.high = self._tick_boxes()
        maps = (self.output, self.state_limits, self.control_limits)
        at_start = [m for start in self.starts for m in (start.limits, start.equations)]
        curved = self.dynamics.curved.any() or any(m.curved.any() for m in (*maps, *at_start))
        self.is_convex = not curved and self.map is None

    def limits(self, inequalities: Iterable[Formula]) -> StageMap:
        """Restate inequalities on the state for a stage, each varying by about 1 over X."""
        state = self._physical[: self.n]
        return StageMap(self.size, [normalised(g.compose(state)) for g in inequalities])

    def sides(self, region: Region) -> StageMap:
        """Return `limits` for the inequalities of one of the problem's regions."""
        if id(region) not in self._faces:
            self._faces[id(region)] = self.limits(region.inequalities())
        return self._faces[id(region)]

    def touches(
        self, regions: Sequence[Region], states: Array, drift: Array | None = None
    ) -> Flags:
        """Say for each row whether it is in a region, or may be outside by rounding alone.

        ``drift`` bounds the error of each row, in unit coordinates. By default it is a few steps'.
        """
        stages = np.zeros((len(states), self.size))
        stages[:, : self.n] = self.to_unit(states)
        errors = 4 * self.rounding[: self.n] if drift is None else drift
        touched = np.zeros(len(states), dtype=bool)
        for region in regions:
            sides = self.sides(region)
            slopes = np.abs(sides.jacobian(stages)[:, :, : self.n])
            doubt = 4 * ROUNDING + (slopes * errors[..., None, :]).sum(axis=2)
            touched |= region.contains(states) | ~(sides(stages) < -doubt).any(axis=1)
        return touched

    def to_unit(self, values: Array) -> Array:
        """Scale states, or whole stages."""
        width = values.shape[-1]
        return np.asarray((values - self.box.centre[:width]) / self._scale[:width])

    def from_unit(self, stages: Array) -> Array:
        return np.asarray(self.box.centre + self.box.radius * stages)

    def difference(self, state: Array, other: Array) -> Array:
        """Return one state less another, the angles by the shorter way round."""
        apart = state - other
        if self.angles:
            apart[self.angles] = nearest_turn(apart[self.angles], 0.0)
        return apart

    def confined(self, stages: Array) -> Array:
        """Return the nearest stages in X × U × W."""
        return np.asarray(np.clip(stages, self._floor, self._roof))

    def start_bounds(self, start: Start, near: Array) -> tuple[Array, Array]:
        """Return a start's ``low`` and ``high``, with its angles in the turn of a stage."""
        bounded = np.isin(np.arange(self.n), self.angles) & np.isfinite(start.low)
        middle = (np.where(bounded, start.low, 0) + np.where(bounded, start.high, 0)) / 2
        turns = 2 * np.round((near[: self.n] - middle) / 2) * bounded
        return start.low + turns, start.high + turns

    def boxes(self, ticks: Ticks, start: int | None) -> tuple[Array, Array]:
        """Return the centres and radii of the ticks' boxes, the first within an initial region."""
        low, high = self.low[ticks], self.high[ticks]
        if start is not None:
            first = self.starts[start]
            own = np.isin(np.arange(self.n), self.angles) & np.isfinite(first.low)
            for side, bound in ((low, first.low), (high, first.high)):
                side[0, : self.n] = np.clip(side[0, : self.n], first.low, first.high)
                side[0, : self.n][own] = bound[own]
        return as_centres(low, high)

    def guess(self, ticks: Ticks, state: Array | None, hint: Array | None = None) -> Array:
        """Return stages that go on from ``state``, and roughly show the outputs of these ticks.

        Where the rows of ``hint``, which are like a run's, have numbers, those are taken instead.
        """
        stages = np.zeros((len(ticks), self.size))
        if state is None:
            state = self.starts[0].box.intersection(self.problem.state_box).centre
        stages[:, : self.n] = self.to_unit(state)
        for _ in range(8 if self.output.curved.any() else 1):
            miss = np.nan_to_num(self.targets[ticks] - self.output(stages))
            step = np.linalg.pinv(np.nan_to_num(self.output.jacobian(stages))) @ miss[..., None]
            stages = self.confined(stages + step[..., 0])
        if hint is None:
            return stages
        rows = hint[ticks]
        if ticks[0]:
            turned = nearest_turn(rows[0, self.angles], state[self.angles])
            rows[:, self.angles] += turned - rows[0, self.angles]
        return self.confined(np.where(np.isfinite(rows), self.to_unit(rows), stages))

    def _start(self, region: Region) -> Start:
        where, box = region.where, _box(_within(region, self.allowed))
        return Start(
            box,
            *self._unit_bounds(box),
            self.limits(g for g in where if -g not in where),
            self.limits(g for index, g in enumerate(where) if -g in where[:index]),
        )

    def _unit_bounds(self, box: Box) -> tuple[Array, Array]:
        """Scale a box of states exactly, and round once."""
        scaled = [
            [
                float((2 * side - low - high) / (high - low)) if abs(side) < UNBOUNDED else end
                for side, end in zip(interval, (-np.inf, np.inf), strict=True)
            ]
            for interval, (low, high) in zip(box.intervals, self.box.intervals, strict=False)
        ]
        lows, highs = np.array(scaled).T
        return lows, highs

    def _stage_bounds(self, region: Region) -> tuple[Array, Array]:
        low, high = -np.ones(self.size), np.ones(self.size)
        low[: self.n], high[: self.n] = self._unit_bounds(_box(region))
        return low, high

    def _sight(self) -> tuple[StageMap, Array, Array]:
        """Return the output and the log's outputs, both in units of δ and less an offset; then
        the radius of a ball around each of the latter that rounding cannot have cut."""
        opacity, delta = self.opacity, float(self.opacity.delta)
        offset = np.nan_to_num(opacity.observe(self.problem.state_box.centre), posinf=0, neginf=0)
        shown = [h.compose(self._physical[: self.n]) for h in opacity.output]
        pairs = zip(shown, offset.tolist(), strict=True)
        output = StageMap(
            self.size, [(h - Fraction(middle)) / opacity.delta for h, middle in pairs]
        )
        whole = np.zeros((1, self.size)), np.ones((1, self.size))
        largest = np.abs(output.bounds(*whole)).max(axis=0)[0]
        endless = np.isinf(self._roof - self._floor)
        endless[self.angles] = False
        # A wild output is moved to where it is still out of every state's reach, for the solver.
        wild = np.fmin(np.where(output.uses @ endless, np.inf, 3 + 2 * largest), _FARTHEST)
        targets = np.clip(self.outputs - offset, -wild * delta, wild * delta) / delta
        cancelled = np.where(np.isfinite(largest), largest, 0.0)
        doubt = ROUNDING * (np.abs(targets) + cancelled) + self.rounding.max() * cancelled
        doubt += 4 * sys.float_info.epsilon * np.abs(offset) / delta
        return output, targets, 1 + doubt.sum(axis=1)

    def _tick_boxes(self) -> tuple[Array, Array]:
        """Bound each tick's stage by what is allowed, and by each affine output alone."""
        bottom, top = self._stage_bounds(self.allowed)
        whole_turn = [index for index in self.angles if np.isinf(top[index])]
        bottom[whole_turn], top[whole_turn] = -1, 1
        low, high = (np.tile(side, (len(self.outputs), 1)) for side in (bottom, top))
        origin, largest = np.zeros(self.size), np.maximum(1, np.maximum(-bottom, top))
        at_origin, slopes = self.output(origin), self.output.jacobian(origin)
        for row in np.flatnonzero(~self.output.curved):
            slope, used = slopes[row], np.flatnonzero(slopes[row])
            for index in used:
                others = used[used != index]
                spread = np.abs(slope[others]) @ largest[others]
                miss = self.targets[:, row] - at_origin[row]
                middle = np.where(self.seen, miss / slope[index], np.nan)
                half = (self.reach + spread) / abs(slope[index]) + ROUNDING * (1 + np.abs(middle))
                low[:, index] = np.fmin(np.fmax(low[:, index], middle - half), high[:, index])
                high[:, index] = np.fmax(np.fmin(high[:, index], middle + half), low[:, index])
        return low, high


def _within(region: Region, outer: Region) -> Region:
    """Narrow a region's bounds to those of ``outer``. An angle keeps its own, if it has any."""
    bounds = []
    for index, (own, other) in enumerate(zip(region.bounds, outer.bounds, strict=True)):
        both = own and other and (max(own[0], other[0]), min(own[1], other[1]))
        bounds.append((own if index in region.angles else both) or own or other)
    return replace(region, bounds=tuple(bounds))


def _box(region: Region) -> Box:
    return Box(tuple(bound or (-UNBOUNDED, UNBOUNDED) for bound in region.bounds))
