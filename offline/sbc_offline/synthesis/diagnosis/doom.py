"""Starts from which a steady disturbance makes the plant unsafe, whatever the inputs do.

All runs that are still safe are followed in interval arithmetic, until none is left.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbc_offline.synthesis.sampling import unit_points
from sbc_ros.certificate.sampling.remainders import Scaled
from sbc_ros.model.intervals import Intervals, enclose
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import UNBOUNDED, Box, Region

Point = tuple[Fraction, ...]

_TICKS = 60
_CORNERS = 8


class Doom(NamedTuple):
    """``disturbance`` is empty if the nominal one is enough."""

    start: Point
    disturbance: Point
    tick: int


def find_doom(problem: Problem, starts: Sequence[Point]) -> Doom | None:
    if not starts:
        return None
    box, pushes = problem.state_box, problem.disturbance_box
    scaled, n = Scaled(problem, box, ()), len(box)
    winds = [problem.nominal_disturbance]
    for signs in unit_points(len(pushes), _CORNERS)[1 : 1 + min(_CORNERS, 2 ** len(pushes))]:
        winds.append(
            tuple(ends[bool(s > 0)] for ends, s in zip(pushes.intervals, signs, strict=True))
        )
    cases = [(start, wind) for wind in dict.fromkeys(winds) for start in starts]
    reach = _unit(box, [start for start, _ in cases])
    wind, inputs = _unit(pushes, [w for _, w in cases]), np.ones((len(cases), len(problem.inputs)))
    allowed, assumed = _limits(problem, problem.required), _limits(problem, problem.assumptions)
    states = Polynomial.variables(scaled.size)
    rates = (
        scaled.rates
        if problem.continuous
        else [r + t for r, t in zip(scaled.rates, states, strict=False)]
    )

    def over(x: Intervals) -> Intervals:
        low, high = np.hstack([x.low, -inputs, wind.low]), np.hstack([x.high, inputs, wind.high])
        values = enclose(rates, low, high)
        return Intervals(
            *(np.column_stack([getattr(v, end) for v in values]) for end in ("low", "high"))
        )

    anywhere = _common(
        Intervals(*np.multiply.outer([-np.inf, np.inf], np.ones((len(cases), n)))), allowed
    )
    share = Intervals(np.zeros(n), np.ones(n))
    is_open = np.ones(len(cases), dtype=bool)
    with np.errstate(all="ignore"):
        for tick in range(1, _TICKS + 1):
            during = anywhere if problem.continuous else reach
            for _ in range(2 * problem.continuous):
                during = _common(reach + share * over(during), allowed)
            before, reach = reach, reach + over(during) if problem.continuous else over(reach)
            for x in (during, reach):  # past an assumed range, nothing is asked
                is_open &= ((x.low >= assumed.low) & (x.high <= assumed.high)).all(axis=1)
            reach = _common(reach, allowed)
            if (doomed := is_open & (reach.low > reach.high).any(axis=1)).any():
                start, push = cases[int(doomed.argmax())]
                return Doom(start, () if push == problem.nominal_disturbance else push, tick)
            # Bounds that hold the earlier ones will hold all later ones too.
            is_open &= ~((reach.low <= before.low) & (reach.high >= before.high)).all(axis=1)
            if not is_open.any():
                break
    return None


def _common(a: Intervals, b: Intervals) -> Intervals:
    return Intervals(np.maximum(a.low, b.low), np.minimum(a.high, b.high))


def _unit(box: Box, points: Sequence[Point]) -> Intervals:
    values: Array = np.array(
        [
            [
                float((2 * x - low - high) / (high - low or 1))
                for x, (low, high) in zip(point, box.intervals, strict=True)
            ]
            for point in points
        ]
    ).reshape(len(points), len(box))
    return Intervals.outward(values, values)


def _limits(problem: Problem, region: Region) -> Intervals:
    """Return a region's bounds in unit coordinates, outward for `required`. Angles have none."""
    none = (-UNBOUNDED, UNBOUNDED)
    bounds = [none if i in problem.angles else b or none for i, b in enumerate(region.bounds)]
    ends = _unit(problem.state_box, list(zip(*bounds, strict=True)))
    low, high = ends.low[0], ends.high[1]
    return Intervals(np.where(low < -1e50, -np.inf, low), np.where(high > 1e50, np.inf, high))
