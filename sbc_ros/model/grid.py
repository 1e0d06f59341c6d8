"""A grid of blocked cells in the plane, and exact distances to them.

Two tables hold, for every cell, the nearest blocked cell above it and below it in its column. The
distance from a box to one column's blocked cells is then two look-ups, and the distance to all of
them is the least over the columns within reach. So a query's work does not grow with the grid.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.numeric import Array

MAX_CELLS = 25_000_000  # the tables take 8 bytes a cell
MAX_SIDE = 100_000  # rows are counted in 32-bit floats, and a query may span a whole side
LARGEST = 1e30  # of a coordinate, a radius, a resolution or its inverse: no square overflows
_FAR = 1e30  # in cells: where the nearest blocked cell is put in a column that has none


@dataclass(frozen=True)
class Grid:
    """Closed square cells, each blocked or not. Make one with `Grid.of`.

    ``origin`` is (x, y, yaw) of the outer corner of the cell in row 0 and column 0. At yaw 0,
    columns count along x and rows along y. ``bits`` holds the rows in turn, a bit a cell.
    """

    width: int
    height: int
    resolution: float
    origin: tuple[float, float, float]
    bits: bytes = field(repr=False)

    @classmethod
    def of(cls, blocked: ArrayLike, resolution: float, origin: tuple[float, float, float]) -> Grid:
        """Return the grid whose cell in row j and column i is blocked if ``blocked[j][i]``."""
        cells = np.asarray(blocked, dtype=bool)
        x, y, yaw = map(float, origin)
        bits = np.packbits(cells).tobytes()
        return cls(cells.shape[1], cells.shape[0], float(resolution), (x, y, yaw), bits)

    @property
    def blocked(self) -> NDArray[np.bool_]:
        """The cells, by row and column."""
        cells = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=self.width * self.height)
        return cells.reshape(self.height, self.width).astype(bool)

    @cached_property
    def axes(self) -> Array:
        """The directions in which columns and rows count, as the rows of a matrix."""
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, sin], [-sin, cos]])

    @cached_property
    def corners(self) -> Array:
        """The four outer corners, anticlockwise from the origin."""
        return self.place([[0, 0], [self.width, 0], [self.width, self.height], [0, self.height]])

    def place(self, cells: ArrayLike) -> Array:
        """Return the positions of points that are given as (columns, rows) from the origin."""
        return np.asarray(np.asarray(cells) * self.resolution @ self.axes + self.origin[:2])

    def rectangles(self) -> list[tuple[int, int, int, int]]:
        """Return (left, right, bottom, top), in cells, of rectangles that tile the blocked ones."""
        found: list[tuple[int, int, int, int]] = []
        begun: dict[tuple[int, int], int] = {}
        for top, row in enumerate([*self.blocked, np.zeros(0, dtype=bool)]):
            ends = np.flatnonzero(np.diff(row, prepend=False, append=False)).tolist()
            runs = {run: begun.pop(run, top) for run in zip(ends[::2], ends[1::2], strict=True)}
            found += [(*run, bottom, top) for run, bottom in begun.items()]
            begun = runs
        return found

    def is_aligned_with(self, other: Grid) -> bool:
        """Say whether both grids have the same cells in the same places."""
        mine, theirs = ((g.width, g.height, g.resolution, g.origin) for g in (self, other))
        return mine == theirs


class Distances:
    """Distances from boxes to a grid's blocked cells and, if it is ``walled``, to its outside.

    Boxes come as rows of low and of high corners. In a turned grid, each is first widened to the
    least box along the grid's own axes.
    """

    def __init__(self, grid: Grid, walled: bool) -> None:
        self._grid, self._walled = grid, walled
        x, y, self._yaw = grid.origin
        self._origin = np.c_[[x, y, x, y]]
        self._scale = np.c_[[1.0, 1.0, -1.0, -1.0]] / grid.resolution
        rising, falling = np.maximum(grid.axes, 0), np.maximum(-grid.axes, 0)
        self._turn = np.block([[rising, falling], [falling, rising]])
        self._least = np.c_[[0.0, 0.0, -grid.width, -grid.height]]
        self._most = np.c_[[grid.width, grid.height, 0.0, 0.0]]
        self._steps = np.c_[np.arange(grid.width + 2.0)]
        # One ring of cells stands for all that is outside.
        blocked = np.pad(grid.blocked, 1, constant_values=walled)
        bottoms = np.arange(-1, grid.height + 1, dtype=np.float32)[:, None]
        above = np.where(blocked, bottoms, np.float32(_FAR))
        below = np.where(blocked, bottoms + 1, np.float32(-_FAR))
        np.minimum.accumulate(above[::-1], axis=0, out=above[::-1])
        np.maximum.accumulate(below, axis=0, out=below)
        self._above, self._below = above.ravel(), below.ravel()

    def least(self, low: Array, high: Array, reach: float) -> Array:
        """Return each box's distance to the blocked cells, or ``reach`` if that is less."""
        right, left, up, down = self._gaps(low, high, reach)
        across = np.maximum(np.maximum(right, left), 0.0)
        along = np.maximum(np.minimum(up, down), 0.0)
        squares = np.minimum.reduce(across * across + along * along)
        return np.asarray(np.minimum(np.sqrt(squares) * self._grid.resolution, reach))

    def offsets(self, low: Array, high: Array, reach: float) -> NDArray[np.complex128]:
        """Return, a box to a column, the shortest vectors to it from blocked cells, as x + iy.

        They are those of the nearest cell above and below in every column within ``reach``.
        """
        right, left, up, down = self._gaps(low, high, reach)
        vectors = np.empty((2, *up.shape), dtype=np.complex128)
        vectors.real = np.maximum(left, 0.0) - np.maximum(right, 0.0)
        vectors.imag[0], vectors.imag[1] = -np.maximum(up, 0.0), np.maximum(down, 0.0)
        return vectors.reshape(-1, len(low)) * cmath.rect(self._grid.resolution, self._yaw)

    def _gaps(self, low: Array, high: Array, reach: float) -> tuple[Array, Array, Array, Array]:
        """Return, by column and box and in cells, how far the column is to the right of the box
        and to its left, and how far its nearest blocked cells are above the box and below it.
        A gap that is not positive is no gap.
        """
        width, height = self._grid.width, self._grid.height
        cells = reach / self._grid.resolution
        x0, y0, minus_x1, minus_y1 = self._in_cells(low, high, cells)
        widest = max(-float(np.minimum.reduce(x0 + minus_x1)), 0.0)
        count = int(min(widest + 2 * cells + 2, width + 2))
        first = np.minimum(np.maximum(np.floor(x0 - cells), -1.0), width + 1.0 - count)
        row = np.minimum(np.maximum(np.floor(y0), -1.0), float(height))
        columns = first + self._steps[:count]
        where = (columns + (row * (width + 2.0) + (width + 3.0))).astype(np.intp)
        return (
            columns + minus_x1,
            (x0 - 1.0) - columns,
            self._above.take(where) + minus_y1,
            y0 - self._below.take(where),
        )

    def _in_cells(self, low: Array, high: Array, reach: float) -> Array:
        """Return the boxes in cells, as rows of x₀, y₀, −x₁ and −y₁, cut off at the edge of a
        walled grid and out of ``reach`` of any other. That changes no distance within reach.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            sides = (np.concatenate((low.T, high.T)) - self._origin) * self._scale
            if self._yaw:
                sides = self._turn @ sides
        least, most = self._least, self._most
        if not self._walled:
            least, most = least - (reach + 1), most + (reach + 1)
        # Where a side is NaN, fmax leaves the box without one.
        return np.asarray(np.minimum(np.fmax(sides, least), most))
