"""The convex room around an equilibrium that is free of unsafe and secret states.

The paper picks these polytopes by hand. Here each forbidden region is cut off by the plane that
touches it where a growing ellipsoid would meet it first.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from sbc_offline.synthesis.sampling import points_where
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial

_FLAT = 1e-9  # relative size below which a curvature or a slope counts as zero
_TOUCHING = 0.995  # an ellipsoid that reaches no deeper into a region needs no further cut


class FreeRoom:
    """Limits ‖C (z − centre)‖ ≤ 1 that keep a set symmetric about ``centre`` out of the regions."""

    def __init__(self, centre: Array, regions: Sequence[Sequence[Polynomial]]) -> None:
        self.centre = centre
        self.limits: list[Array] = []
        self._others: list[tuple[PolynomialMap, Array]] = []
        for region in regions:
            values = PolynomialMap(len(centre), region)
            limit = _convex_limit(values, centre) if len(region) == 1 else None
            if limit is not None:
                self.limits.append(limit)
            elif len(points := points_where(len(centre), region, 400)):
                self._others.append((values, points))

    def cut(self, shape: Array, only_touched: bool) -> bool:
        """Add a plane for each region, seen from the ellipsoid ξᵀ shape⁻¹ ξ ≤ 1. Say if any."""
        root = np.asarray(np.linalg.cholesky(shape))
        before = len(self.limits)
        for values, points in self._others:
            nearest = self._nearest(values, points, root)
            distance = float(np.linalg.norm(nearest))
            if distance > _FLAT and not (only_touched and distance > _TOUCHING):
                self.limits.append(np.linalg.solve(root.T, nearest)[None] / distance**2)
        return len(self.limits) > before

    def _nearest(self, values: PolynomialMap, points: Array, root: Array) -> Array:
        """Return the shortest y for which centre + root · y is in the region."""
        candidates = np.linalg.solve(root, (points - self.centre).T).T
        start = candidates[np.linalg.norm(candidates, axis=1).argmin()]
        scales = np.linalg.norm(values.jacobian(self.centre + root @ start) @ root, axis=1) + _FLAT
        inside = {
            "type": "ineq",
            "fun": lambda y: values(self.centre + root @ y) / scales,
            "jac": lambda y: values.jacobian(self.centre + root @ y) @ root / scales[:, None],
        }
        result = minimize(
            lambda y: (y @ y / 2, y), start, jac=True, constraints=[inside], method="SLSQP"
        )
        better = result.success and result.x @ result.x < start @ start
        return np.asarray(result.x if better else start)


def _convex_limit(values: PolynomialMap, centre: Array) -> Array | None:
    """Return C if the region g ≥ 0 is a half-space or the outside of an ellipsoid or cylinder."""
    (g,) = values.polynomials
    if g.degree() > 2:
        return None
    room, slope = -values(centre)[0], values.jacobian(centre)[0]
    if g.degree() <= 1:
        return np.asarray(slope[None] / room)
    gradient = PolynomialMap(g.size, [g.derivative(index) for index in range(g.size)])
    curvatures, axes = np.linalg.eigh(gradient.jacobian(centre) / 2)
    curved = curvatures > _FLAT * np.abs(curvatures).max()
    straight = np.abs(slope @ axes[:, ~curved]).max(initial=0) <= _FLAT * room
    if curvatures[0] < -_FLAT * np.abs(curvatures).max() or not straight:
        return None
    # g = ‖R ξ + b‖² − ‖b‖² − room, so ‖R ξ‖ may reach √(room + ‖b‖²) − ‖b‖.
    root = (axes[:, curved] * np.sqrt(curvatures[curved])).T
    shift = np.linalg.norm(slope @ axes[:, curved] / (2 * np.sqrt(curvatures[curved])))
    return np.asarray(root / (np.sqrt(room + shift**2) - shift))
