"""How a run starts: whether in the initial set, and beside which shadow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.system import System, Vector
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import in_union

# Starts drawn from each initial region, where the certificate pairs the state with none.
_SAMPLES = 256


def may_be_initial(problem: Problem, x: Vector, rounding: float = 0.0) -> bool:
    """Say whether a state of X₀ is found within the measurement error, and rounding, of x."""
    error = np.array(problem.measurement_error, dtype=float)
    reach = error + 4 * np.spacing(error + np.abs(x)) * (error > 0) + rounding * np.abs(x)
    nearby = x + np.vstack([np.zeros(len(x)), np.diag(reach), -np.diag(reach)])
    for region in problem.initial:
        box = region.box(problem.state_box)
        inside = np.clip(nearby, box.low, box.high)
        within = ((inside >= x - reach) & (inside <= x + reach)).all(axis=1)
        if (within & region.contains(inside)).any():
            return True
    return False


def is_innocent(problem: Problem, starts: Array) -> NDArray[np.bool_]:
    """Say for a start, or for each row, whether it is in X₀ and not a secret start."""
    secret = problem.opacity.initial_state_secret if problem.opacity else ()
    return np.asarray(problem.is_initial(starts) & ~in_union(secret, starts))


def is_own_shadow(problem: Problem, x: Vector) -> bool:
    """Say whether the run from x has no secret to keep, being an innocent run of the model."""
    return (
        problem.opacity is not None
        and not problem.opacity.infinite_step_secret
        and not problem.disturbances
        and not any(problem.measurement_error)
        and bool(is_innocent(problem, np.array(x)))
    )


def nearest_shadow(certificate: Certificate, pair: System, x: Vector) -> Vector:
    """Search X₀ for the innocent start that is deepest in the certified set beside x.

    Return an empty list if none of those tried is in it.
    """
    starts = np.vstack(list(_candidates(certificate, x)))
    starts = starts[is_innocent(certificate.problem, starts)]
    if not len(starts):
        return []
    points = np.column_stack([np.tile([1.0, *x], (len(starts), 1)), starts])
    values = pair.certified.values(pair.frame.dot(points.T))
    inside = values.max(axis=0) <= 0
    depth = np.where(inside, values[1], np.inf)  # the augmented barrier
    return list(starts[depth.argmin()].tolist()) if inside.any() else []


def _candidates(certificate: Certificate, x: Vector) -> Iterator[Array]:
    problem = certificate.problem
    random = np.random.default_rng(0)
    for region in problem.initial:
        box = region.box(problem.state_box)
        nearest = np.clip(x, box.low, box.high)
        yield nearest
        if (paired := certificate.shadow_start(nearest)) is not None:
            yield paired
        spots = box.centre + box.radius * random.uniform(-1.2, 1.2, (_SAMPLES, len(x)))
        yield np.clip(spots, box.low, box.high)
