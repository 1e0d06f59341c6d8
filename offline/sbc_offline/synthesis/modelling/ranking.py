"""Which of the possible models to search first: narrower boxes give smaller remainders."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.diagnosis import explanation
from sbc_offline.synthesis.first_set.ellipsoid import NoFirstSet, first_set
from sbc_offline.synthesis.modelling.choice import (
    Model,
    curved_states,
    models_on,
    narrowed,
    whole_box,
)
from sbc_offline.synthesis.rounding import short_box
from sbc_offline.synthesis.task import safety_task
from sbc_ros.certificate.sampling.statement import Unsampled
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, nearest_turn

# How much of their room the states that enter nonlinearly keep. Less makes the remainders smaller.
_SHARES = (1.0, 0.75, 0.55, 0.4, 0.25, 0.12, 0.04)
_ROOM_TO_GROW = 0.5  # what the box counts for, beside the first set
_NONLINEAR_GAIN = 1.25  # a nonlinear model slows every later step, and must gain this much for it
_UNCOVERED = -1e6  # the promise of a set that misses some starts is below this


def ranked_models(problem: Problem, solver: Solver) -> Iterator[Model]:
    """Yield models, the most promising first, or raise `SynthesisFailure` if there is none."""
    whole, curved = whole_box(problem), curved_states(problem)
    starts, failures = _hull_of_starts(problem, whole), []
    waiting: list[tuple[float, Model]] = []
    best, tried = -math.inf, False
    for share in _SHARES if curved else _SHARES[:1]:
        shares = [share if index in curved else 1.0 for index in range(len(whole))]
        try:
            models = list(models_on(problem, narrowed(whole, starts, shares)))
        except Unsampled as failure:
            failures.append(failure)
            continue
        if models[0].is_close and not waiting:  # no narrower box could gain much
            tried = True
            yield models[0]
            continue
        scored = [(_promise(model, solver), model) for model in models]
        waiting = sorted([*waiting, *scored], key=lambda pair: -pair[0])
        if best > _UNCOVERED and max(score for score, _ in scored) < best:
            tried = True
            yield waiting.pop(0)[1]
        best = max((score for score, _ in waiting), default=-math.inf)
    if not (waiting or tried):
        raise explanation.no_model(problem, failures[0])
    hopeful = [model for score, model in waiting if score > -math.inf]
    yield from hopeful or [model for _, model in waiting[: not tried]]


def _promise(model: Model, solver: Solver) -> float:
    """Return about the log volume that a search on the model can reach."""
    problem = model.problem
    if problem.stand_in.clips:  # it has no first set
        return float(np.log(problem.safe_box.radius).sum())
    task = safety_task(problem, short_box(problem.safe_box.centre, 1.2 * problem.safe_box.radius))
    try:
        first = first_set(task, solver, 0)
    except NoFirstSet:
        return -math.inf
    if first.start_level >= 1:
        return _UNCOVERED - first.start_level
    is_curved = any(f.degree() > 1 for f in problem.dynamics)
    volume = np.linalg.slogdet(first.shape)[1] / 2 + np.log(task.box.radius).sum()
    room = np.log(problem.safe_box.radius).sum()
    return float(volume + _ROOM_TO_GROW * room) - is_curved * math.log(_NONLINEAR_GAIN)


def _hull_of_starts(problem: Problem, whole: Box) -> Box:
    boxes, angles = [region.box(problem.state_box) for region in problem.initial], problem.angles
    centres, radii = np.array([box.centre for box in boxes]), np.array([b.radius for b in boxes])
    centres[:, angles] = nearest_turn(centres, whole.centre)[:, angles]
    return Box.between(
        (centres - radii).min(axis=0).tolist(), (centres + radii).max(axis=0).tolist()
    )
