"""All that can happen under a command, some braking, and then the proved policy for ever."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting.placer import Extents
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.guard.resting.limits import Boxes, Limits
from sbc_ros.guard.resting.linear import motion_of
from sbc_ros.guard.resting.motion import Balls, Disturbances, Step
from sbc_ros.guard.rule import Estimate
from sbc_ros.model.bounds import radii_of
from sbc_ros.model.numeric import Array
from sbc_ros.model.rounding import rounding_of
from sbc_ros.tolerances import PLAN_LEEWAY

# Beside a slanted obstacle, one box around a whole step would stand out into it.
_PIECES = 4
# Clearance on a map is looked up to this many ticks of travel, and as many cells.
_LOOKOUT = 4
# Full braking has at most this many stages, and ends at this share of each top speed.
_STAGES = 8
_SLOW = 0.1
MOST_BRAKING_TICKS = 2000
_SHARES = np.linspace(1, 0, 17)  # of the way from the resting input to a brake that is not in U


class Braking(NamedTuple):
    """A way on: brake for ``stages`` stages, holding each stage's input for ``ticks`` ticks."""

    stages: int = 0
    ticks: int = 1


class Runs(NamedTuple):
    """Columns of runs: the robot's, and then as many of the shadow's if there is one.

    ``brakes`` has the inputs of each stage, and ``extents`` the sets placed after the last.
    ``slacks`` has a row for each of the robot's columns. Its run is certified if all are positive.
    """

    brakes: list[Array]
    extents: list[Extents]
    slacks: Array


class Runner:
    """Encloses runs of the robot, and of its shadow, which meets the nominal disturbance only."""

    def __init__(self, sets: RestingSets) -> None:
        self._problem = problem = sets.problem
        self.motion = motion = motion_of(problem)
        self.placers = [sets.robot, sets.shadow] if problem.opacity else [sets.robot]
        reach = 0.0
        if floor := problem.map:
            error = max(float(problem.measurement_error[index]) for index in floor.position)
            stride = problem.dt * float(floor.locate(motion.fastest).max())
            reach = _LOOKOUT * max(stride, floor.floor.resolution, error)
        self.limits = Limits(problem, reach)
        self._padding = PLAN_LEEWAY * rounding_of(problem).total
        box, calm = problem.disturbance_box, np.array(problem.nominal_disturbance, float)
        gusts = box.radius + 2 * np.spacing(np.abs(box.centre) + box.radius) * (box.radius > 0)
        self._wind = Disturbances(np.array([box.centre, calm]).T, np.array([gusts, 0 * gusts]).T)
        pieces = 1 if self.limits.is_box or not problem.continuous else _PIECES
        self._shares = np.linspace(0, 1, pieces + 1)[:, None, None]

    def start(self, estimate: Estimate, count: int = 1) -> tuple[Balls, Disturbances]:
        """Return ``count`` columns of the robot's states, then of the shadow's, with their wind."""
        state, doubt, shadow = estimate
        centre = np.array([state, shadow] if shadow else [state]).T - self.motion.origin
        radii = np.zeros_like(centre)
        radii[:, 0] = radii_of(doubt)
        parts = [centre, radii, *(part[:, : centre.shape[1]] for part in self._wind)]
        centre, radii, *wind = (part.repeat(count, 1) for part in parts) if count > 1 else parts
        return Balls(centre, radii), Disturbances(*wind)

    def run(
        self, estimate: Estimate, inputs: Array | None, braking: Braking, count: int = 1
    ) -> Runs:
        """Apply columns of inputs for a tick, if any are given, and then the way on."""
        motion, steps, brakes = self.motion, [], []
        balls, wind = self.start(estimate, count)
        with np.errstate(all="ignore"):
            if inputs is not None:
                steps += motion.steps(balls, inputs, wind, 1)
            for _ in range(braking.stages):
                balls = steps[-1].end if steps else balls
                brakes.append(self.brake(balls.centre, braking.ticks))
                steps += motion.steps(balls, brakes[-1], wind, braking.ticks)
            balls = steps[-1].end if steps else balls
            centres, radii = (balls.centre + motion.origin).T, balls.radii.T + self._padding
            extents = [
                placer.extents(centres[first : first + count], radii[first : first + count])
                for placer, first in zip(self.placers, range(0, len(centres), count), strict=False)
            ]
            low, high = self.swept(steps) if steps else np.empty((2, 0, *centres.shape))
            low = np.concatenate([low, np.concatenate([each.low for each in extents])[None]])
            high = np.concatenate([high, np.concatenate([each.high for each in extents])[None]])
            loads = [1 - each.load[:, None] for each in extents]
            slacks = np.concatenate([self.slacks(Boxes(low, high), count), *loads], axis=1)
        return Runs(brakes, extents, slacks)

    def brake(self, states: Array, ticks: int) -> Array:
        """Return inputs of U that slow columns of states down when held for so many ticks."""
        placer, rows = self.placers[0], (states + self.motion.origin).T
        if ticks > 1:
            anchors = placer.anchor(rows)
            rows = anchors + (rows - anchors) / ticks
        inputs = placer.brake(rows)
        if self._problem.input_constraints:
            line = placer.rest_input + _SHARES[:, None, None] * (inputs - placer.rest_input)
            admitted = self._problem.input_region.contains(line)
            inputs = line[admitted.argmax(axis=0), np.arange(len(inputs))]
            inputs[~admitted.any(axis=0)] = np.nan
        return inputs.T

    def swept(self, steps: list[Step]) -> Boxes:
        """Return boxes that hold the steps' runs at every instant, by piece, column and state."""
        ends = np.array([(*step.first, *step.last) for step in steps]).swapaxes(-1, -2)[:, :, None]
        centres = ends[:, 0] + self._shares * (ends[:, 2] - ends[:, 0]) + self.motion.origin.T
        radii = ends[:, 1] + self._shares * (ends[:, 3] - ends[:, 1]) + self._padding
        low, high, shape = centres - radii, centres + radii, (-1, *centres.shape[2:])
        low, high = np.minimum(low[:, 1:], low[:, :-1]), np.maximum(high[:, 1:], high[:, :-1])
        return Boxes(low.reshape(shape), high.reshape(shape))

    def slacks(self, boxes: Boxes, count: int) -> Array:
        """From boxes by instant, column and state, return a row for each of the robot's columns."""
        (low, high), (instants, columns, size) = boxes, boxes.low.shape
        robot, *shadow = (
            Boxes(*(end[:, first : first + count].reshape(-1, size) for end in (low, high)))
            for first in range(0, columns, count)
        )
        slacks = self.limits.slacks(robot, shadow[0] if shadow else None)
        return slacks.reshape(instants, count, -1).swapaxes(0, 1).reshape(count, -1)

    def around(self, balls: Balls) -> Boxes:
        """Return the boxes of one instant."""
        centres, radii = (balls.centre + self.motion.origin).T, balls.radii.T + self._padding
        return Boxes((centres - radii)[None], (centres + radii)[None])

    def full_braking(self) -> Braking:
        """Return braking that takes the robot from its top speeds to nearly rest, or none."""
        problem, placer = self._problem, self.placers[0]
        box, settling = problem.safe_box, placer.settling
        ends = np.where(settling, [box.low, box.high], box.centre).T - self.motion.origin
        held = self._wind.centre[:, :1].repeat(2, 1)
        rest, ticks = placer.rest_state[:, None] - self.motion.origin, 0
        while (
            ticks < MOST_BRAKING_TICKS
            and not (np.abs(ends - rest)[settling] <= _SLOW * box.radius[settling, None]).all()
        ):
            stage = 1 + ticks // _STAGES
            ends = self.motion.centres(ends, np.concatenate([self.brake(ends, stage), held]), stage)
            ticks += stage
        stage = max(1, -(-ticks // _STAGES))
        braking = Braking(-(-ticks // stage), stage)
        return braking if self._stays_narrow(braking) else Braking()

    def _stays_narrow(self, braking: Braking) -> bool:
        """Say whether braking can be enclosed to any use. Around a swing, boxes grow too fast."""
        placer, box = self.placers[0], self._problem.safe_box
        state = np.where(placer.settling, (placer.rest_state + box.high) / 2, box.centre)
        error = np.array(self._problem.measurement_error, dtype=float)
        balls, wind = self.start(Estimate(state.tolist(), np.diag(error)))
        with np.errstate(all="ignore"):
            for _ in range(braking.stages):
                inputs = self.brake(balls.centre, braking.ticks)
                balls = self.motion.steps(balls, inputs, wind, braking.ticks)[-1].end
        return bool((balls.radii[:, 0] < box.radius)[placer.settling].all())
