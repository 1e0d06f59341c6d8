"""The rule for sets that are placed at resting places.

The certificate proves a small set around any resting place, which its policy never leaves, and how
far that set extends. So inputs are certified if the boxes that hold every run under them, and under
some stages of braking after them, meet the requirements, and so does the extent of a set placed
around the last box. Robot and shadow each get a set, and opacity is asked of the two extents.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting.placer import Placer
from sbc_ros.guard.resting.braking import MOST_BRAKING_TICKS, full_braking
from sbc_ros.guard.resting.limits import Boxes
from sbc_ros.guard.resting.motion import Balls
from sbc_ros.guard.resting.runs import Braking, Runner
from sbc_ros.guard.rule import Certified, Estimate, Finding, Inputs, Vector, WayOn
from sbc_ros.model.bounds import box_generators, radii_of
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import nearest_turn

# A doubt that has outgrown all ranges is kept finite. No requirement is met on it.
_UNKNOWN = 1e6


class RestingRule:
    """A `Rule` for the robot alone, and for the pair whenever an estimate has a shadow."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self._problem, self._runner = problem, runner
        self.is_exact = not (problem.disturbances or any(problem.measurement_error))
        self.narrows = any(problem.measurement_error)
        self._full = full_braking(runner)
        self._unknown = _UNKNOWN * problem.state_box.radius

    def carry(self, estimate: Estimate, command: Vector) -> Estimate:
        runner = self._runner
        balls, wind = runner.start(estimate)
        (centre, radii), _ = runner.advance(balls, np.array([command]).T, wind, 1)
        state = (centre + runner.motion.origin)[:, 0]
        if not np.isfinite(state).all():
            return Estimate(estimate.state, np.diag(self._unknown))
        return Estimate(state.tolist(), box_generators(np.fmin(radii[:, 0], self._unknown)))

    def find(self, estimate: Estimate, inputs: Inputs | None = None) -> Finding:
        runner = self._runner
        balls, wind = runner.start(estimate)

        def is_met(*boxes: Array) -> bool:
            low, high = np.moveaxis(np.concatenate(boxes, axis=1), -1, 0)
            return bool((runner.slacks(Boxes(low, high), 1) > 0).all())

        swept = runner.advance(balls, _columns(estimate, inputs), wind, 1)[1] if inputs else []
        with np.errstate(all="ignore"):
            if is_met(runner.around(balls), *swept):
                return Finding.MET
            is_open = is_met(runner.around(Balls(balls.centre, 0 * balls.radii)))
        return Finding.OPEN if is_open else Finding.BROKEN

    def certify(self, estimate: Estimate, inputs: Inputs, plan: object) -> WayOn | None:
        stages, ticks = map(int, plan) if isinstance(plan, Braking) else Braking()
        if not (ticks > 0 and 0 <= stages * ticks <= 2 * MOST_BRAKING_TICKS):
            return None
        return self._way_on(estimate, _columns(estimate, inputs), Braking(stages, ticks))

    def vouch(self, estimate: Estimate) -> WayOn | None:
        return self._way_on(estimate, None, Braking()) or self._way_on(estimate, None, self._full)

    def start(self, state: Vector, shadow: Vector | None) -> WayOn:
        starts = zip(self._runner.placers, filter(None, (state, shadow)), strict=False)
        anchors = [placer.anchor(np.array(start)) for placer, start in starts]
        return _Stopping(self._runner.placers, [], 1, anchors, None)

    def _way_on(self, estimate: Estimate, inputs: Array | None, braking: Braking) -> WayOn | None:
        brakes, anchors, boxes, slacks = self._runner.run(estimate, inputs, braking)
        if not (slacks.min() > 0 and all(np.isfinite(brake).all() for brake in brakes)):
            return None
        extent = _Extent(boxes[0, -1], self._problem.angles)
        anchors = [anchor[:, 0] for anchor in anchors]
        return _Stopping(self._runner.placers, brakes, braking.ticks, anchors, extent)


class _Extent(NamedTuple):
    box: Array
    angles: tuple[int, ...]

    def may_hold(self, estimate: Estimate) -> bool:
        state, (low, high), angles = np.array(estimate.state), self.box.T, list(self.angles)
        state[angles] = nearest_turn(state[angles], (low + high)[angles] / 2)
        radii = radii_of(estimate.doubt)
        return bool(((low <= state + radii) & (state - radii <= high)).all())


class _Stopping(NamedTuple):
    """Braking that has been checked, from ``tick`` on, and then the policies for their anchors.

    ``extent`` is where the robot then stays. Finding it elsewhere shows that the model has failed
    by too little to notice in any one tick.
    """

    placers: list[Placer]
    brakes: list[Array]
    ticks: int
    anchors: list[Array]
    extent: _Extent | None
    tick: int = 0

    def follow(self, ahead: Estimate, measured: Vector, sent: list[Vector]) -> Certified | None:
        if (stage := self.tick // self.ticks) < len(self.brakes):
            inputs = Inputs(*self.brakes[stage].T.tolist())
            return Certified(inputs, self._replace(tick=self.tick + 1))
        if self.extent and not self.extent.may_hold(ahead):
            return None
        command, beside = self.placers[0].command(measured, sent, self.anchors[0]).tolist(), None
        if ahead.shadow:
            beside = self.placers[1].command(ahead.shadow, (), self.anchors[1]).tolist()
        return Certified(Inputs(command, beside), self)


def _columns(estimate: Estimate, inputs: Inputs) -> Array:
    return np.array(inputs if estimate.shadow else inputs[:1], dtype=float).T
