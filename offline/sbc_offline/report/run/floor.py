"""A map, seen from above."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D

from sbc_offline.report.run.style import FILLS
from sbc_ros.model.map import Map
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

WALL, KEEP_OUT = "wall or unknown", "keep-out"

_BORDER = 0.03  # around the free floor, as a share of its longer side


def draw_floor(axes: Axes, plan: Map) -> set[str]:
    """Draw the cells within the axes' present limits, and return the names of what is drawn."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.set_facecolor(FILLS[WALL])
    axes.add_patch(Polygon(plan.floor.corners, color="white", linewidth=0, zorder=0.05))
    drawn = set()
    for name, grid, layer in ((KEEP_OUT, plan.keepout, 0.7), (WALL, plan.floor, 0.8)):
        if grid is not None:
            x, y, yaw = grid.origin
            placed = Affine2D().scale(grid.resolution).rotate(yaw).translate(x, y)
            axes.imshow(
                grid.blocked,
                ListedColormap([FILLS[name] + "00", FILLS[name]]),
                vmin=0,
                vmax=1,
                origin="lower",
                extent=(0, grid.width, 0, grid.height),
                transform=placed + axes.transData,
                zorder=layer,
            )
            drawn.add(name)
    axes.set(**limits, aspect="equal")
    return drawn


def floor_view(problem: Problem) -> tuple[Array, Array]:
    """Return the low and high corners of a view of the free floor within the states' ranges."""
    plan = problem.map
    assert plan is not None
    free = ~plan.floor.blocked
    ends = [np.flatnonzero(free.any(axis=axis)) for axis in (0, 1)]
    columns, rows = ((end[0], end[-1] + 1) if len(end) else (0, 1) for end in ends)
    corners = plan.floor.place([(column, row) for column in columns for row in rows])
    low, high = corners.min(axis=0), corners.max(axis=0)
    for side, index in enumerate(plan.position):
        least, most = map(float, problem.required.bounds[index] or (low[side], high[side]))
        if least < high[side] and low[side] < most:
            low[side], high[side] = max(low[side], least), min(high[side], most)
    border = _BORDER * (high - low).max()
    return low - border, high + border
