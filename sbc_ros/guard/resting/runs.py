"""All that can happen under a command, some braking, and then the proved policy for ever."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting.placer import Placer
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.guard.resting.limits import Boxes, Limits
from sbc_ros.guard.resting.linear import motion_of
from sbc_ros.guard.resting.motion import Balls, Disturbances
from sbc_ros.guard.rule import Estimate
from sbc_ros.model.bounds import radii_of
from sbc_ros.model.numeric import Array
from sbc_ros.model.rounding import rounding_of
from sbc_ros.model.tape import Tape
from sbc_ros.tolerances import PLAN_LEEWAY

# Beside a slanted obstacle, one box around a whole step would stand out into it.
_PIECES = 4
# Clearance on a map is looked up to this many ticks of travel, and as many cells.
_LOOKOUT = 4
_SHARES = np.linspace(1, 0, 17)  # of the way from the resting input to a brake that is not in U
_KEPT = 64  # recordings, one for each length of a stage


class Braking(NamedTuple):
    """A way on: brake for ``stages`` stages, holding each stage's input for ``ticks`` ticks."""

    stages: int = 0
    ticks: int = 1


class Runs(NamedTuple):
    """Columns of runs: the robot's, and then as many of the shadow's if there is one.

    ``brakes`` has the inputs of each stage. ``anchors`` has those of the sets that are placed after
    the last, for each body. ``boxes`` hold the runs, by column, instant, state and low or high end,
    and the last instant stands for all the time after. ``slacks`` has a row for each of the robot's
    columns. Its run is certified if all are positive.
    """

    brakes: list[Array]
    anchors: list[Array]
    boxes: Array
    slacks: Array


class Runner:
    """Encloses runs of the robot, and of its shadow, which meets the nominal disturbance only."""

    def __init__(self, sets: RestingSets) -> None:
        self.problem = problem = sets.problem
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
        wind = np.array([[box.centre, calm], [gusts, 0 * gusts]]).swapaxes(1, 2)
        self._winds = Disturbances(*wind[..., :1]), Disturbances(*wind)  # alone, and as a pair
        pieces = 1 if self.limits.is_box or not problem.continuous else _PIECES
        self._shares = np.linspace(0, 1, pieces + 1)[:, None, None]
        n = len(problem.states)
        self._step = lru_cache(_KEPT)(self._recorded_step)
        self._brake = Tape(self._braking_inputs, n, 1)
        self._place = [Tape(partial(self._placed, placer), n, n) for placer in self.placers]
        # Whatever is recorded at its first use is so now, and not within a tick.
        self._step(1)
        problem.predict(problem.safe_box.centre.tolist(), self.placers[0].rest_input.tolist())

    def start(self, estimate: Estimate, count: int = 1) -> tuple[Balls, Disturbances]:
        """Return ``count`` columns of the robot's states, then of the shadow's, with their wind."""
        state, doubt, shadow = estimate
        centre = np.array([state, shadow] if shadow else [state]).T - self.motion.origin
        radii = np.zeros(centre.shape)
        if doubt.size:
            radii[:, 0] = radii_of(doubt)
        parts = [centre, radii, *self._winds[bool(shadow)]]
        centre, radii, *wind = (part.repeat(count, 1) for part in parts) if count > 1 else parts
        return Balls(centre, radii), Disturbances(*wind)

    def run(
        self, estimate: Estimate, inputs: Array | None, braking: Braking, count: int = 1
    ) -> Runs:
        """Apply columns of inputs for a tick, if any are given, and then the way on."""
        balls, wind = self.start(estimate, count)
        brakes: list[Array] = []
        boxes: list[Array] = []
        if inputs is not None:
            balls, boxes = self.advance(balls, inputs, wind, 1)
        for _ in range(braking.stages):
            brakes.append(self.brake(balls.centre, braking.ticks))
            balls, swept = self.advance(balls, brakes[-1], wind, braking.ticks)
            boxes += swept
        anchor, extent, spare = self._place[0](balls.centre[:, :count], balls.radii[:, :count])
        anchors = [anchor]
        if estimate.shadow:
            anchor, *own = self._place[1](balls.centre[:, count:], balls.radii[:, count:])
            anchors.append(anchor)
            extent, spare = np.concatenate([extent, own[0]], -1), np.concatenate([spare, own[1]])
        every = np.concatenate([*boxes, extent.T], axis=1)
        slacks = self.slacks(Boxes(every[..., 0], every[..., 1]), count)
        return Runs(brakes, anchors, every, np.concatenate([slacks, spare.T], axis=1))

    def advance(
        self, balls: Balls, inputs: Array, wind: Disturbances, ticks: int
    ) -> tuple[Balls, list[Array]]:
        """Return where held inputs lead, and `Runs.boxes` for each step of the way there."""
        step, boxes = self._step(ticks), []
        for _ in range(self.motion.count(ticks)):
            centre, radii, swept = step(*balls, inputs, *wind)
            balls = Balls(centre, radii)
            boxes.append(swept.T)
        return balls, boxes

    def extent(self, states: Array) -> Boxes:
        """Return, by row, the extents of the robot's sets when placed at columns of states."""
        return Boxes(*self._place[0](states, np.zeros(states.shape))[1][:, :, 0].swapaxes(1, 2))

    def spare(self, balls: Balls) -> Array:
        """Return the share of the robot's proved level that columns of balls leave."""
        return self._place[0](*balls)[2][0, :]

    def brake(self, states: Array, ticks: int) -> Array:
        """Return inputs of U that slow columns of states down when held for so many ticks."""
        placer, inputs = self.placers[0], self._brake(states, np.array([[ticks]]))[0].T
        if self.problem.input_constraints:
            line = placer.rest_input + _SHARES[:, None, None] * (inputs - placer.rest_input)
            with np.errstate(all="ignore"):
                admitted = self.problem.input_region.contains(line)
            inputs = line[admitted.argmax(axis=0), np.arange(len(inputs))]
            inputs[~admitted.any(axis=0)] = np.nan
        return inputs.T

    def slacks(self, boxes: Boxes, count: int) -> Array:
        """From boxes by column, instant and state, return a row for each of the robot's columns."""
        size, rows = boxes.low.shape[-1], count * boxes.low.shape[1]
        low, high = boxes.low.reshape(-1, size), boxes.high.reshape(-1, size)
        shadow = Boxes(low[rows:], high[rows:]) if len(low) > rows else None
        return self.limits.slacks(Boxes(low[:rows], high[:rows]), shadow).reshape(count, -1)

    def around(self, balls: Balls) -> Array:
        """Return `Runs.boxes` for one instant."""
        centres, radii = (balls.centre + self.motion.origin).T, balls.radii.T + self._padding
        return np.stack([centres - radii, centres + radii], axis=-1)[:, None]

    def _recorded_step(self, ticks: int) -> Tape:
        def step(c: Array, r: Array, inputs: Array, w: Array, gusts: Array) -> list[Array]:
            first, last, end = self.motion.step(Balls(c, r), inputs, Disturbances(w, gusts), ticks)
            centres = first.centre + self._shares * (last.centre - first.centre)
            radii = first.radii + self._shares * (last.radii - first.radii)
            centres, radii = centres + self.motion.origin, radii + self._padding[:, None]
            low, high = (centres - radii).swapaxes(0, 1), (centres + radii).swapaxes(0, 1)
            low, high = np.minimum(low[:, 1:], low[:, :-1]), np.maximum(high[:, 1:], high[:, :-1])
            return [*end, np.stack([low, high])]

        n, winds = len(self.problem.states), len(self.problem.disturbances)
        return Tape(step, n, n, len(self.problem.inputs), winds, winds)

    def _placed(self, placer: Placer, centre: Array, radii: Array) -> list[Array]:
        """Return the anchors, the sets' extents, and the share of the proved level to spare."""
        found = placer.extents((centre + self.motion.origin).T, radii.T + self._padding)
        return [
            found.anchor.T,
            np.stack([found.low.T, found.high.T])[:, :, None],
            1 - found.load[None],
        ]

    def _braking_inputs(self, states: Array, ticks: Array) -> list[Array]:
        placer, rows = self.placers[0], (states + self.motion.origin).T
        anchors = placer.anchor(rows)
        return [placer.brake(anchors + (rows - anchors) / ticks.T).T]
