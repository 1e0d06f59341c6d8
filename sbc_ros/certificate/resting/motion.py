"""One tick of a block, enclosed by matrices, whatever the disturbance does within the tick.

A block's states z, its inputs v and the travel d that it causes in drifting states obey
(ḋ, ż) = J(t) · (z, v, 1), for some J(t) within a matrix of balls: the *slopes*. With v held and
y = (d, z, v, 1), that is ẏ = (M + Δ(t)) y, for the midpoints M and some |Δ| ≤ R. So y(t) is
Y(t) y(0), with

    |Y(t) − exp(M t)| ≤ exp((M♯ + R) t) − exp(M♯ t),

where M♯ is M with absolute values off its diagonal. This follows term by term from the series of Y
in powers of Δ, since |exp(M t)| ≤ exp(M♯ t). It is used on short pieces of the tick.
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
    plain, most, least = (b.exponential(m * step) for m in (centre, majorant + doubt, majorant))
    flows = [one, plain + b.either_way(most - least)]
    for pieces in range(2, count + 1):  # by halves, as each product widens a swing's bounds
        flows.append(b.product(flows[pieces // 2], flows[pieces - pieces // 2]))

    # Within a piece y is within `nearby` · y(start), so it is y(start) + θ · `onward` · y(start)
    # for some θ in [0, 1].
    nearby = one + b.either_way(b.exponential(b.size(system) * step) - one)
    onward = b.product(system, nearby) * step
    during = [y for flow in flows[:-1] for y in (flow, flow + b.product(onward, flow))]
    return Tick(flows[-1][:rows, drifting:], np.array(during)[:, :rows, drifting:])


def _pieces(sizes: Balls, dt: float) -> int:
    doubles = np.nan_to_num(b.nearest(sizes), posinf=0.0)
    wanted = float(np.abs(np.linalg.eigvals(doubles)).max()) * dt / _SHARE
    return max(math.ceil(min(wanted, _PIECES[-1])), _PIECES[0])
