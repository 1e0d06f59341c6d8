"""The least change in closed form, where each input has limits of its own, as an arm's joints do.

For an affine plant in a box, whose blocks have one state each, all that the guard asks of a command
is linear. If each such row holds one input, the QP falls apart into a cut to an interval for each.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.guard.resting.linear import AffineMotion
from sbc_ros.guard.rule import Estimate, Vector
from sbc_ros.model.bounds import radii_of
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import UNBOUNDED
from sbc_ros.model.tape import Tape

_SPARE = 1e-6  # of each range: far more than the guard's rounding


class Clamp:
    """Each row bounds one input by ``offset`` − ``slopes`` · state − ``doubts`` · radii."""

    def __init__(self, sketch: Sketch, motion: AffineMotion, rows: Array, limits: Array) -> None:
        problem, n, m = sketch.problem, len(sketch.scales), sketch.m
        values, spread = motion.matrices(1)
        box = problem.disturbance_box
        by_state, by_input, rest = np.hsplit(rows @ values[:n], [n, n + m])
        carried, gusts = np.hsplit(np.abs(rows) @ spread[2 * n :, values.shape[1] + n :], [n])
        padding = np.maximum(sketch.standoff - sketch.error, 0) + _SPARE * problem.state_box.radius
        limits = limits - np.abs(rows) @ padding - gusts @ box.radius - rest @ [*box.centre, 1]
        self.applies = bool((np.count_nonzero(by_input, axis=1) <= 1).all())

        # By side (upper bounds of u, then of −u) and input, the rows that bind it.
        sides = np.hstack([by_input, -by_input]).T
        order = np.argsort(sides <= 0, axis=1, kind="stable")[
            :, : (sides > 0).sum(axis=1).max() + 1
        ]
        sizes = np.take_along_axis(sides, order, axis=1)
        scales = np.where(sizes > 0, 1 / np.where(sizes > 0, sizes, 1), 0.0)
        self._offset = np.where(sizes > 0, limits[order] * scales, np.inf)
        self._slopes, self._doubts = (p[order] * scales[..., None] for p in (by_state, carried))
        self._sketch, self._exact = sketch, [0.0] * n
        self._nearest = Tape(self._cut, n, n, m)

    @classmethod
    def of(cls, sketch: Sketch) -> Clamp | None:
        """Return the closed form, if the problem has one."""
        problem, motion, blocks = sketch.problem, sketch.motion, sketch.placer.blocks
        moved = [i for proved in blocks for i in (*proved.drifting, *proved.block.states)]
        if (
            not isinstance(motion, AffineMotion)
            or sketch.brakes
            or problem.opacity
            or problem.input_constraints
            or problem.angles
            or motion.count(1) > 1
            or len(set(moved)) < len(moved)
            or any(len(proved.block.states) > 1 for proved in blocks)
        ):
            return None
        rows = list(_rows(sketch))
        if not rows:
            return None
        clamp = cls(sketch, motion, *map(np.array, zip(*rows, strict=True)))
        return clamp if clamp.applies else None

    def nearest(self, estimate: Estimate, wanted: Vector) -> Vector:
        """Return the nearest allowed command."""
        radii = radii_of(estimate.doubt).tolist() if estimate.doubt.size else self._exact
        return self._nearest.at(estimate.state + radii + wanted)

    def _cut(self, state: Array, radii: Array, wanted: Array) -> list[Array]:
        """The policy's own command always counts as allowed, so a robot at rest is left there."""
        lost = self._slopes.dot(state - self._sketch.origin) + self._doubts.dot(radii)
        high, minus_low = np.split((self._offset[..., None] - lost).min(axis=1), 2)
        policy = self._sketch.placer.undelayed(state.T).T
        high, low = np.maximum(high, policy), np.minimum(-minus_low, policy)
        return [np.minimum(np.maximum(wanted, low), high)]


def _rows(sketch: Sketch) -> Iterator[tuple[Array, float]]:
    """Yield (a, limit) for a · (next state − origin) ≤ limit: its set is proved, and in the box."""
    placer, origin = sketch.placer, sketch.origin[:, 0]
    axes, rest = np.eye(len(origin)), placer.rest_state - origin
    extents = dict.fromkeys(range(len(origin)), (0, 0.0, 0.0, 0.0))
    for block, drifting, reach, _ in placer.blocks:
        (speed,), size = block.states, abs(float(block.shape[0][0]))
        for place, index in enumerate((*drifting, speed)):
            extents[index] = (
                speed,
                reach.shift[place, 0],
                reach.spread[place] * size,
                reach.floor[place],
            )
        for sign in (1, -1):
            yield sign * axes[speed], reach.greatest / size + sign * rest[speed]
    for index, bound in enumerate(sketch.problem.required.bounds):
        speed, shift, spread, floor = extents[index]
        own, start = (0, rest[index]) if placer.settling[index] else (1, 0.0)
        for sign, end in zip((-1, 1), bound or (), strict=False):
            for slope in {shift - spread, shift + spread} if abs(end) < UNBOUNDED else ():
                limit = sign * (float(end) - origin[index] - start + slope * rest[speed]) - floor
                yield sign * (own * axes[index] + slope * axes[speed]), limit
