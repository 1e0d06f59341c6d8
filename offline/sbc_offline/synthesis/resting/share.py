"""The room that resting sets give, as a robot's user thinks of it."""

import math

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


def describe_room(sets: RestingSets) -> str:
    """Return what `sbc synth` says of the room. The share is rounded down."""
    share = certified_share(sets)
    text = "proved with sets that are placed at resting places"
    if share is None:
        return f"{text}."
    return (
        f"{text}. They certify about {math.floor(1000 * share) / 10:g}% of the safe resting places."
    )
