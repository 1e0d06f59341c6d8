"""Seeded samples of semi-algebraic sets. They guide searches; no proof rests on them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from sbc_ros.model.evaluation import evaluator
from sbc_ros.model.formula import Formula
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

# How far outside a set, in unit coordinates, a projected point may end and still count.
_ON_SURFACE = 1e-9


def unit_points(size: int, count: int, seed: int = 0) -> Array:
    """Return the centre of [−1, 1]^size, its corners (``count`` at most) and ``count`` more."""
    generator = np.random.default_rng(seed)
    if 2**size <= count:
        corners = np.array(list(product([-1.0, 1.0], repeat=size))).reshape(2**size, size)
    else:
        corners = generator.choice([-1.0, 1.0], (count, size))
    return np.vstack([np.zeros((1, size)), corners, generator.uniform(-1, 1, (count, size))])


def points_where(size: int, inequalities: Sequence[Formula], count: int, seed: int = 0) -> Array:
    """Return points of [−1, 1]^size where all ``inequalities`` are ≥ 0, many on the boundary.

    Points outside are moved in by Newton steps, which also finds sets without volume.
    """
    points = unit_points(size, count, seed)
    if not inequalities:
        return points
    values = evaluator(size, inequalities)
    found = np.zeros(len(points), dtype=bool)
    for _ in range(60):
        moving = np.flatnonzero(~found)
        slopes = values.jacobian(points[moving])
        lengths = np.maximum(np.linalg.norm(slopes, axis=-1), np.finfo(float).tiny ** 0.25)
        distances = -values(points[moving]) / lengths
        worst = (np.arange(len(moving)), distances.argmax(axis=1))
        found[moving] = distances[worst] <= _ON_SURFACE
        steps = slopes[worst] * (np.clip(distances[worst], 0, 2) / lengths[worst])[:, None]
        points[moving] = np.clip(points[moving] + steps, -1, 1)
        if found.all():
            break
    return points[found]


def points_in(box: Box, where: Sequence[Formula], count: int) -> Array:
    """Return points of ``box`` where all of ``where`` are ≥ 0, in the user's units."""
    points = _points_in(box, where, count)
    if where and len(points) and (np.ptp(points, axis=0) < box.radius).any():
        # A set that is small in its box was met at its boundary only: look again, closer.
        spare = 0.1 * np.ptp(points, axis=0)
        around = Box.between(points.min(axis=0) - spare, points.max(axis=0) + spare)
        closer = _points_in(around.intersection(box), where, count)
        return closer if len(closer) else points
    return points


def _points_in(box: Box, where: Sequence[Formula], count: int) -> Array:
    x = box.from_unit(Polynomial.variables(len(box)))
    unit = points_where(len(box), [inequality.compose(x) for inequality in where], count)
    return np.asarray(np.clip(box.centre + box.radius * unit, box.low, box.high))
