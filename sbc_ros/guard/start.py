"""How a run starts: whether in the initial set, and whether a shadow's start is innocent."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import in_union, nearest_turn


def may_be_initial(problem: Problem, x: Vector, rounding: Array | float = 0.0) -> bool:
    """Say whether a state of X₀ is found within the measurement error, and rounding, of x."""
    error = np.array(problem.measurement_error, dtype=float)
    reach = error + 4 * np.spacing(error + np.abs(x)) * (error > 0) + rounding
    offsets = np.vstack([np.zeros(len(x)), np.diag(reach), -np.diag(reach)])
    for region in problem.initial:
        box, turned, angles = region.box(problem.state_box), np.array(x), list(problem.angles)
        turned[angles] = nearest_turn(turned[angles], box.centre[angles])
        inside = np.clip(turned + offsets, box.low, box.high)
        within = ((inside >= turned - reach) & (inside <= turned + reach)).all(axis=1)
        if (within & region.contains(inside)).any():
            return True
    return False


def is_innocent(problem: Problem, starts: Array) -> NDArray[np.bool_]:
    """Say for a start, or for each row, whether it is in X₀ and not a secret start."""
    secret = problem.opacity.initial_state_secret if problem.opacity else ()
    return np.asarray(problem.is_initial(starts) & ~in_union(secret, starts))
