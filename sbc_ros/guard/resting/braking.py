"""How long to brake. This is a choice, and no guarantee rests on it: every way on is checked."""

from __future__ import annotations

import numpy as np

from sbc_ros.guard.resting.motion import Balls
from sbc_ros.guard.resting.runs import Braking, Runner
from sbc_ros.guard.rule import Estimate

MOST_BRAKING_TICKS = 2000
# Full braking has at most this many stages, and ends at this share of each top speed.
_STAGES = 8
_SLOW = 0.1
_SPARE = 0.1  # of the proved level is left after the last stage, for what remains of the speeds


def full_braking(runner: Runner) -> Braking:
    """Return braking that takes the robot from its top speeds to nearly rest, if it helps."""
    problem, motion, placer = runner.problem, runner.motion, runner.placers[0]
    box, settling = problem.safe_box, placer.settling
    ends = np.where(settling, [box.low, box.high], box.centre).T - motion.origin
    wind = problem.disturbance_box.centre[:, None].repeat(2, 1)
    rest, ticks = placer.rest_state[:, None] - motion.origin, 0
    while (
        ticks < MOST_BRAKING_TICKS
        and not (np.abs(ends - rest)[settling] <= _SLOW * box.radius[settling, None]).all()
    ):
        stage = 1 + ticks // _STAGES
        ends = motion.centres(ends, np.concatenate([runner.brake(ends, stage), wind]), stage)
        ticks += stage
    stage = max(1, -(-ticks // _STAGES))
    return _of_use(runner, Braking(-(-ticks // stage), stage))


def _of_use(runner: Runner, braking: Braking) -> Braking:
    """Keep the stages after which a set can still be placed.

    They are open loop, so a push widens their boxes. Around a swing those grow too fast for any.
    """
    placer, box = runner.placers[0], runner.problem.safe_box
    state = np.where(placer.settling, (placer.rest_state + box.high) / 2, box.centre)
    error = np.array(runner.problem.measurement_error, dtype=float)
    balls, wind = runner.start(Estimate(state.tolist(), np.diag(error)))
    balls = runner.advance(balls, placer.rest_input[:, None], wind, 1)[0]
    radii = [balls.radii]
    for _ in range(braking.stages):
        inputs = runner.brake(balls.centre, braking.ticks)
        balls = runner.advance(balls, inputs, wind, braking.ticks)[0]
        radii.append(balls.radii)
    if not (balls.radii[:, 0] < box.radius)[placer.settling].all():
        return Braking()
    rest = placer.anchor(state)[:, None] - runner.motion.origin
    first, *later = runner.spare(Balls(rest.repeat(len(radii), 1), np.hstack(radii)))
    fits = np.logical_and.accumulate(np.greater(later, _SPARE * first))
    return braking._replace(stages=int(fits.sum()))
