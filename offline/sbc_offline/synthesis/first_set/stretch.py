"""A pair's first set that is stretched along a line of resting places, into a secret at its end.

The plain first set keeps the shadow on top of the robot, and so stops both short of the secret. A
costly pair cannot afford the steps that would mend that, so it starts with the shadow lagging.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.expansion.volume import resting_places
from sbc_offline.synthesis.first_set.ellipsoid import FirstSet, first_set_through
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.condition import BARRIER
from sbc_ros.model.numeric import Array, PolynomialMap

_FILL = 0.92  # of the way to the free end
_LAG = 0.55  # the shadow stays behind the robot by this share of the most that it may
_DEPTHS = (0.3, 0.0)  # how far into the secret the robot is to rest, as shares of that lag


def stretched(task: Task, first: FirstSet, solver: Solver) -> FirstSet:
    """Return a set that reaches further than ``first``, or that one if there is none."""
    n = len(task.problem.states)
    centre = first.centre[:n]
    places = resting_places(task, centre) - centre
    if not len(places) or np.linalg.matrix_rank(places, 1e-6) != 1:
        return first
    axis = places[np.linalg.norm(places, axis=1).argmax()]
    steps = np.linspace(-1, 1, 801)
    line, still = centre + np.outer(steps, axis), np.zeros((len(steps), n))
    safe = PolynomialMap(n, [task.fixed[BARRIER]])(line)[:, 0] <= 0
    free = safe & _is_allowed(task, np.hstack([line, still]))
    behind = axis * task.box.radius[:n] / task.box.radius[n:]
    lags = _is_allowed(task, np.hstack([centre + still, np.outer(steps, behind)]))
    if not (free[400] and lags[400]):
        return first
    ends, limits = _around_zero(steps, free), _around_zero(steps, safe)
    side = int(np.abs(limits - ends).argmax())
    if limits[side] == ends[side]:
        return first
    lag = _LAG * _around_zero(steps, lags)[side]
    for depth in _DEPTHS:
        tip = ends[side] + depth * lag
        middle = np.concatenate([centre + axis * (tip + _FILL * ends[1 - side]) / 2, np.zeros(n)])
        found = first_set_through(
            task, middle, np.concatenate([centre + axis * tip, behind * lag]), solver
        )
        if found and found.start_level < 1:
            return found
    return first


def _is_allowed(task: Task, points: Array) -> NDArray[np.bool_]:
    inside = (
        PolynomialMap(task.size, region)(points).min(axis=1) >= 0 for region in task.forbidden
    )
    return np.asarray(~np.any([np.abs(points).max(axis=1) > 1, *inside], axis=0))


def _around_zero(steps: Array, good: NDArray[np.bool_]) -> Array:
    """Return the ends of the run of good steps that holds zero."""
    low, high = (
        steps[~good & (steps < 0)].max(initial=-1),
        steps[~good & (steps > 0)].min(initial=1),
    )
    return np.array([low, high])
