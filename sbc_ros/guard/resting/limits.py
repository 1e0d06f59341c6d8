"""The problem's requirements on boxes of states: rows of numbers that must all be positive."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting import room
from sbc_ros.model.balls import BallMap
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import UNBOUNDED, Region
from sbc_ros.tolerances import MARGIN


class Boxes(NamedTuple):
    """A box of states in each row, in the user's units."""

    low: Array
    high: Array


class Limits:
    """Each method gives a row for each box and a column for each requirement: its *slack*.

    A positive slack proves the requirement on that box. NaN does not. Clearance on a map counts up
    to ``reach``. The boxes must be wider than the states by a few spacings of doubles.
    """

    def __init__(self, problem: Problem, reach: float) -> None:
        self._map, self._reach, self._opacity = problem.map, reach, problem.opacity
        if self._map:
            self._map.prepare()
        self._safe, self._ranges = (_Inside(problem, r) for r in (problem.required, problem.ranges))
        self._obstacles = [room.outside(problem, region, "") for region in problem.unsafe]
        self._secrets = room.secrecy(problem)
        self.is_box = not (self._map or self._obstacles or self._safe.others or self._secrets)
        self._origin = np.array(problem.state_box.frame.origin)
        outputs = self._opacity.output if self._opacity else ()
        self._outputs = BallMap(outputs, self._origin.tolist())

    def slacks(self, robot: Boxes, shadow: Boxes | None) -> Array:
        """Return those of safety, and with a shadow at the same instants those of opacity too."""
        if shadow is None or self._opacity is None:
            return self.safety(robot)
        both, count = Boxes(*map(np.concatenate, zip(robot, shadow, strict=True))), len(robot.low)
        safe = self.safety(both if self._opacity.safe_shadow else robot)
        columns = [safe[:count], self._ranges(shadow), self._gap(both, count)]
        if self._opacity.safe_shadow:
            columns.append(safe[count:])
        if self._secrets:
            hidden = self.innocence(both)
            columns.append(np.maximum(hidden[:count], hidden[count:]))
        return np.concatenate(columns, axis=1)

    def safety(self, boxes: Boxes) -> Array:
        columns = [self._safe(boxes), *(each.slack(*boxes)[:, None] for each in self._obstacles)]
        if floor := self._map:
            low, high = map(floor.locate, boxes)
            columns.append(floor.clearance(low, high, self._reach)[:, None])
        return np.concatenate(columns, axis=1) if len(columns) > 1 else columns[0]

    def shadow(self, boxes: Boxes) -> Array:
        """Return those of a shadow that stays out of the secret, wherever the robot is."""
        columns = [self._ranges(boxes), self.innocence(boxes)]
        if self._opacity and self._opacity.safe_shadow:
            columns.append(self.safety(boxes))
        return np.concatenate(columns, axis=1)

    def innocence(self, boxes: Boxes) -> Array:
        """Return one column, which is positive outside the infinite-step secret."""
        return room.least_slack(self._secrets, *boxes)[:, None]

    def _gap(self, both: Boxes, count: int) -> Array:
        assert self._opacity is not None
        low, high = (both.low - self._origin).T, (both.high - self._origin).T
        centres, radii = self._outputs((low + high) / 2, (high - low) / 2)
        gaps = np.abs(centres[:, :count] - centres[:, count:]) + radii[:, :count] + radii[:, count:]
        shares = np.hypot.reduce(gaps, axis=0) / float(self._opacity.delta)
        return np.asarray(1 - MARGIN - shares)[:, None]


class _Inside:
    """The slacks of a region: one for each end of a plain bound, in one step, and then the rest."""

    def __init__(self, problem: Problem, region: Region) -> None:
        plain = [i for i, bound in enumerate(region.bounds) if bound and i not in problem.angles]
        ends = [(i, side, end) for i in plain for side, end in enumerate(region.bounds[i] or ())]
        ends = [(i, side, end) for i, side, end in ends if abs(end) < UNBOUNDED]
        self._places = np.array([i + side * len(region.bounds) for i, side, _ in ends], np.intp)
        self._ends = np.array([end for _, _, end in ends], dtype=float)
        self._scales = np.array(
            [(1 - 2 * side) / problem.state_box.radius[i] for i, side, _ in ends]
        )
        bounds = tuple(None if i in plain else bound for i, bound in enumerate(region.bounds))
        self.others = list(room.inside(problem, replace(region, bounds=bounds)))

    def __call__(self, boxes: Boxes) -> Array:
        sides: Array = (np.concatenate(boxes, 1).take(self._places, 1) - self._ends) * self._scales
        if not self.others:
            return sides
        return np.column_stack([sides, *(each.slack(*boxes) for each in self.others)])
