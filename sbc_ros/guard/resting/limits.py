"""The problem's requirements on boxes of states: rows of numbers that must all be positive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting import room
from sbc_ros.model.balls import BallMap
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import UNBOUNDED, Region
from sbc_ros.model.tape import Tape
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

        # A region with a function in it is bounded in Arb, which no tape can record.
        plain = all(isinstance(g, Polynomial) for region in problem.regions for g in region.where)

        def quick(slacks: Callable[..., Array], ends: int = 2) -> Callable[..., Array]:
            if not plain:
                return np.errstate(all="ignore")(slacks)
            sizes = [len(problem.states)] * ends
            tape = Tape(lambda *columns: [slacks(*(end.T for end in columns)).T], *sizes)
            return lambda *rows: tape(*[end.T for end in rows])[0].T

        self._of_robot = quick(self._safety)
        if self._opacity:
            self._of_shadow, self._of_pair = quick(self._shadow), quick(self._pair, 4)
            self._hidden = quick(self._innocence)

    def slacks(self, robot: Boxes, shadow: Boxes | None) -> Array:
        """Return those of safety, and with a shadow at the same instants those of opacity too."""
        if shadow is None or self._opacity is None:
            return self.safety(robot)
        bodies = [robot, shadow] if self._opacity.safe_shadow else [robot]
        return self._with_map(self._of_pair(*robot, *shadow), *bodies)

    def safety(self, boxes: Boxes) -> Array:
        return self._with_map(self._of_robot(*boxes), boxes)

    def shadow(self, boxes: Boxes) -> Array:
        """Return those of a shadow that stays out of the secret, wherever the robot is."""
        slacks = self._of_shadow(*boxes)
        return (
            self._with_map(slacks, boxes) if self._opacity and self._opacity.safe_shadow else slacks
        )

    def innocence(self, boxes: Boxes) -> Array:
        """Return one column, which is positive outside the infinite-step secret."""
        return self._hidden(*boxes)

    def _with_map(self, slacks: Array, *bodies: Boxes) -> Array:
        if self._map is None:
            return slacks
        low, high = self._map.locate(bodies).swapaxes(0, 1)
        return np.concatenate([slacks, self._map.clearance(low, high, self._reach).T], axis=1)

    def _safety(self, low: Array, high: Array) -> Array:
        outside = (each.slack(low, high) for each in self._obstacles)
        return np.column_stack([self._safe(Boxes(low, high)), *outside])

    def _innocence(self, low: Array, high: Array) -> Array:
        return room.least_slack(self._secrets, low, high)[:, None]

    def _allowed(self, low: Array, high: Array) -> list[Array]:
        """Return what is asked of a shadow at all times."""
        safe = self._opacity and self._opacity.safe_shadow
        return [self._ranges(Boxes(low, high)), *([self._safety(low, high)] if safe else [])]

    def _shadow(self, low: Array, high: Array) -> Array:
        return np.hstack([*self._allowed(low, high), self._innocence(low, high)])

    def _pair(self, *ends: Array) -> Array:
        robot, shadow = Boxes(*ends[:2]), Boxes(*ends[2:])
        columns = [self._safety(*robot), *self._allowed(*shadow), self._gap(robot, shadow)]
        if self._secrets:
            columns.append(np.maximum(self._innocence(*robot), self._innocence(*shadow)))
        return np.hstack(columns)

    def _gap(self, robot: Boxes, shadow: Boxes) -> Array:
        assert self._opacity is not None
        (seen, blur), (other, other_blur) = map(self._seen, (robot, shadow))
        gaps = np.abs(seen - other) + blur + other_blur
        shares: Array = np.hypot.reduce(gaps, axis=0) / float(self._opacity.delta)
        return 1 - MARGIN - shares[:, None]

    def _seen(self, boxes: Boxes) -> tuple[Array, Array]:
        low, high = (boxes.low - self._origin).T, (boxes.high - self._origin).T
        return self._outputs((low + high) / 2, (high - low) / 2)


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
