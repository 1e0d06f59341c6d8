"""One tick of a block, enclosed by matrices, whatever the disturbance does within the tick.

A block's states z, its inputs v and the travel d that it causes in drifting states obey
(ḋ, ż) = J(t) · (z, v, 1), for some J(t) within a matrix of balls: the *slopes*. With v held and
y = (d, z, v, 1), that is ẏ = (M + Δ(t)) y, for the midpoints M and some |Δ| ≤ R. So y(t) is
Y(t) y(0), with

    |Y(t) − exp(M t)| ≤ exp((M♯ + R) t) − exp(M♯ t),

where M♯ is M with absolute values off its diagonal. This follows term by term from the series of Y
in powers of Δ, since |exp(M t)| ≤ exp(M♯ t).
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting import balls as b
from sbc_ros.certificate.resting.balls import Balls

# A tick is cut so that the fastest motion changes by about this share within one piece.
_SHARE = 1 / 8
_PIECES = range(4, 257)


class Tick(NamedTuple):
    """Matrices from (z, v, 1) at the start of a tick to (d, z), with d counted from that start.

    ``end`` gives them at the next tick. Until then they are in the convex hull of what the
    matrices of ``during`` give.
    """

    end: Balls
    during: Balls


def discrete_tick(slopes: Balls, drifting: int) -> Tick:
    """Enclose a step that changes (d, z) by ``slopes`` · (z, v, 1)."""
    start = b.identity(drifting + slopes.shape[1])[: len(slopes), drifting:]
    return Tick(start + slopes, start[None])


def continuous_tick(slopes: Balls, drifting: int, dt: Fraction) -> Tick:
    """Enclose the flow over ``dt``. The first ``drifting`` rows of ``slopes`` are those of d."""
    rows, order = len(slopes), drifting + slopes.shape[1]
    system = b.zeros(order, order)
    system[:rows, drifting:] = slopes
    centre, doubt, one = b.middle(system), b.radius(system), b.identity(order)
    majorant = np.where(np.eye(order, dtype=bool), centre, b.size(centre))

    count = _pieces(b.size(system), float(dt))
    step = b.ball(dt / count)
    factors = [b.exponential(matrix * step) for matrix in (centre, majorant + doubt, majorant)]
    # Within a piece y is within `nearby` · y(start), so it is y(start) + θ · `onward` · y(start)
    # for some θ in [0, 1].
    nearby = one + b.either_way(b.exponential(b.size(system) * step) - one)
    onward = b.product(system, nearby) * step

    powers, flow, during = [one] * 3, one, []
    for _ in range(count):
        during += [flow, flow + b.product(onward, flow)]
        powers = [b.product(*pair) for pair in zip(factors, powers, strict=True)]
        flow = powers[0] + b.either_way(powers[1] - powers[2])
    return Tick(flow[:rows, drifting:], np.array(during)[:, :rows, drifting:])


def _pieces(sizes: Balls, dt: float) -> int:
    doubles = np.nan_to_num(b.nearest(sizes), posinf=0.0)
    wanted = float(np.abs(np.linalg.eigvals(doubles)).max()) * dt / _SHARE
    return max(math.ceil(min(wanted, _PIECES[-1])), _PIECES[0])
