"""The room that resting sets give, as a robot's user thinks of it."""

import numpy as np

from sbc_offline.synthesis.resting.rest import rest_points
from sbc_ros.certificate.resting.sets import RestingSets

_SAMPLES = 20_000


def certified_share(sets: RestingSets) -> float | None:
    """Estimate the share of safe resting places at which a measured robot is certified.

    Return None if no sample is safe.
    """
    problem = sets.problem
    points = rest_points(problem, sets.part, _SAMPLES)
    points = points[problem.is_safe(points)]
    error = np.array(problem.measurement_error, dtype=float)
    return float((sets.barrier(points, error) < 0).mean()) if len(points) else None
