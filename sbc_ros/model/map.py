"""A floor plan that a disc around two of the states must stay clear of."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.grid import Distances, Grid
from sbc_ros.model.numeric import Array

# A distance comes from a dozen operations on numbers no larger than the map's coordinates, each
# good to half a unit in the last place. So are the doubles that stand for decimal inputs.
_ROUNDINGS = 32
_BATCH = 200_000  # boxes times columns in one pass, which bounds the memory of a query
_SAME_WALL = 1e-6  # in cells: a point this near to a wall's line is part of that wall


class Walls(NamedTuple):
    """By box and wall, nearest first: the clearance, and the direction in which it grows.

    Where there is no further wall within reach, the clearance is the reach and the normal zero.
    The normal is zero too for a box that meets a blocked cell.
    """

    clearance: Array
    normal: Array


@dataclass(frozen=True)
class Map:
    """The disc of ``radius`` around the states at ``position`` must not touch a blocked cell of
    ``floor`` or of ``keepout``, nor the edge of ``floor``.

    The *clearance* of a position is its distance to all of those, less the radius. It is safe if
    that is above zero. ``reach`` is the most clearance that a caller cares to know of, and is
    returned in place of more. The work of a query grows with it, and not with the map.
    """

    floor: Grid
    position: tuple[int, int]
    radius: float
    keepout: Grid | None = None

    def is_safe(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Say for one state, or for each row, whether the disc is clear. NaN is not."""
        points = self.locate(x)
        reach = self.radius + self.floor.resolution
        return np.asarray(self._distance(points, points, reach) > self.radius)

    def locate(self, x: ArrayLike) -> Array:
        """Return the position in one state, or in each row."""
        return np.asarray(x, dtype=float).take(self.position, axis=-1)

    def clearance(
        self, low: ArrayLike, high: ArrayLike | None = None, reach: float = math.inf
    ) -> Array:
        """Return a lower bound on the clearance in each box of positions, or at each point.

        It is short of the truth by `rounding` alone, unless a box lies on a turned grid. A box
        with a NaN is not clear.
        """
        low = np.asarray(low, dtype=float)
        high = low if high is None else np.asarray(high, dtype=float)
        return self._distance(low, high, self.radius + reach) - (self.radius + self.rounding)

    def walls(
        self, low: ArrayLike, high: ArrayLike | None = None, *, reach: float, count: int = 2
    ) -> Walls:
        """Return, for planning, the ``count`` nearest walls of each row's box or point.

        The first gives `clearance` and its gradient. Each further one is the nearest blocked point
        that is not behind the lines of those before, such as the other wall of a corner.
        """
        low = np.asarray(low, dtype=float)
        high = low if high is None else np.asarray(high, dtype=float)
        limit = min(self.radius + reach, self._span)
        offsets = np.concatenate([layer.offsets(low, high, limit) for layer in self._layers])
        lengths, boxes = np.abs(offsets), np.arange(len(low))
        distances = np.empty((len(low), count))
        normals = np.zeros((len(low), count), dtype=np.complex128)
        for wall in range(count):
            nearest = lengths.argmin(axis=0), boxes
            distance = np.minimum(lengths[nearest], limit, out=distances[:, wall])
            found = (distance > 0) & (distance < limit)
            normal = np.divide(offsets[nearest], distance, out=normals[:, wall], where=found)
            if wall + 1 < count:
                depth = (offsets * normal.conj()).real
                lengths[depth >= distance - _SAME_WALL * self.floor.resolution] = np.inf
        distances -= self.radius + self.rounding
        return Walls(distances, normals.view(np.float64).reshape(len(low), count, 2))

    def prepare(self) -> None:
        """Build the tables now, which the first query would otherwise wait for."""
        _ = self._layers

    @property
    def grids(self) -> tuple[Grid, ...]:
        return (self.floor, self.keepout) if self.keepout else (self.floor,)

    @cached_property
    def rounding(self) -> float:
        """A bound on what doubles can add to a distance on this map."""
        largest = max(float(np.abs(grid.corners).max()) for grid in self.grids)
        return _ROUNDINGS * sys.float_info.epsilon * (largest + self._span)

    @cached_property
    def _span(self) -> float:
        """A length beyond the radius, and beyond any distance to the floor's edge."""
        return self.radius + self.floor.resolution * max(self.floor.width, self.floor.height)

    @cached_property
    def _layers(self) -> tuple[Distances, ...]:
        floor, keepout = self.floor, self.keepout
        if keepout and not keepout.is_aligned_with(floor):
            return Distances(floor, walled=True), Distances(keepout, walled=False)
        if keepout:
            floor = Grid.of(floor.blocked | keepout.blocked, floor.resolution, floor.origin)
        return (Distances(floor, walled=True),)

    @cached_property
    def _batch(self) -> int:
        return max(1, _BATCH // max(grid.width for grid in self.grids))

    def _distance(self, low: Array, high: Array, reach: float) -> Array:
        shape, reach = low.shape[:-1], min(reach, self._span)
        low, high = low.reshape(-1, 2), high.reshape(-1, 2)
        if len(low) == 0:
            return np.empty(shape)
        if len(low) > self._batch:
            rows = [slice(start, start + self._batch) for start in range(0, len(low), self._batch)]
            parts = [self._distance(low[part], high[part], reach) for part in rows]
            return np.concatenate(parts).reshape(shape)
        least = [layer.least(low, high, reach) for layer in self._layers]
        return (least[0] if len(least) == 1 else np.minimum(*least)).reshape(shape)
