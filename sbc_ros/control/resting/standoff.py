"""The distance from every limit that the planners keep, beyond what the guard asks.

A robot that stops closer than its measurement error might not be certified to move again. So the
place where it would stop keeps a standoff, or at least loses none. That alone would close every
narrow passage, and shut in a robot that has rolled through one. So the standoff is *narrowed* while
the robot's command, if it lasts, leads through to where there is room again.
"""

from __future__ import annotations

import numpy as np

from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.guard.rule import Estimate
from sbc_ros.model.numeric import Array

# Turning on the spot seems to move a robot a little, since its speed is measured with error.
GIVE = 0.01
_CLEAR_TICKS = 2
# As shares of the standoff: what a passage must leave, and what is kept within it.
_PASSAGE, _NARROWED = 0.3, 0.2
# A course is followed in legs of some steps each, whose lengths are shares of a manoeuvre's time.
_STEPS = 8
_LEGS = (1 / 12, 1 / 6, 1 / 3)


class Standoff:
    """For one body, or for ``bodies`` = 2. The shadow's columns come after the robot's."""

    def __init__(self, sketch: Sketch, bodies: int) -> None:
        self._sketch, self._runner, self._bodies = sketch, sketch.runner, bodies
        self._paddings = {
            is_narrowed: np.array([share * sketch.standoff, sketch.stride / 6][:bodies])
            for is_narrowed, share in ((False, 1.0), (True, _NARROWED))
        }
        self._legs = [max(1, round(share * sketch.seconds / sketch.problem.dt)) for share in _LEGS]
        self.forget()

    def forget(self) -> None:
        self.is_narrowed = False
        self._clear_for = 0

    def is_ample(self) -> bool:
        """Let a tick pass. Say whether the last look found so much room that none is needed now."""
        self._clear_for -= 1
        return self._clear_for >= 0

    def is_kept(self, estimate: Estimate, inputs: Array) -> bool:
        kept, amply = self._rows(estimate, inputs, GIVE).min(axis=1) >= 0
        self._clear_for = _CLEAR_TICKS if amply and not self.is_narrowed else 0
        return bool(kept)

    def spare(self, estimate: Estimate, inputs: Array, give: float) -> Array:
        """Return a row for each of the robot's columns: how much more it keeps than it has to."""
        return self._rows(estimate, inputs, give)[:-1]

    def leads_through(self, estimate: Estimate, command: Array) -> bool:
        """Say whether a lasting command takes the robot through a narrow place to a roomy one."""
        sketch, limits = self._sketch, self._runner.limits
        if limits.is_box:
            return False
        course = [sketch.column(estimate.state)]
        for ticks in self._legs:
            for _ in range(_STEPS):
                course.append(sketch.advance(course[-1], command, ticks))
            places = sketch.at_rest(np.concatenate(course * 2, axis=1))
            paddings = np.multiply.outer(np.repeat([1, _PASSAGE], len(course)), sketch.standoff)
            with np.errstate(all="ignore"):
                slacks = limits.safety(sketch.boxes(places, paddings))
            full, least = slacks[: len(course)], slacks[len(course) :]
            has_been_narrow = False
            roomy, passable = full.min(axis=1) > 0, (least >= np.minimum(least[0], 0)).all(axis=1)
            for is_roomy, is_passable in zip(roomy[1:], passable[1:], strict=True):
                if not is_passable or (is_roomy and has_been_narrow):
                    return bool(is_passable)
                has_been_narrow = not is_roomy
        return False

    def _rows(self, estimate: Estimate, inputs: Array, give: float) -> Array:
        """Do `spare`. A last row is for the first column, with room for some ticks' travel more."""
        sketch, count = self._sketch, inputs.shape[1] // self._bodies
        states = sketch.columns(estimate, count + 2)
        columns = self._runner.brake(states, 1)
        by_body = columns.reshape(sketch.m, self._bodies, -1)
        by_body[..., :count] = inputs.reshape(sketch.m, self._bodies, -1)
        by_body[..., count] = by_body[..., 0]
        padding = self._paddings[self.is_narrowed][:, None].repeat(count + 2, 1)
        padding[:, count] += _CLEAR_TICKS * sketch.stride
        padding[:, -1] *= 1 + give
        with np.errstate(all="ignore"):
            stops = sketch.stops(states, by_body.reshape(sketch.m, -1), estimate)
            boxes = sketch.boxes(stops.T[..., None], padding.reshape(-1, 1, len(states)))
            slacks = self._runner.slacks(boxes, count + 2)
        slacks[:count] -= np.minimum(slacks[-1], 0)
        return slacks[:-1]
