"""RViz markers: the map, the regions, the robot and its shadow, in the plane of two states."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import NDArray
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.errors import InputError
from sbc_ros.model.grid import Grid
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Box, Region

Rectangle = tuple[float, float, float, float]  # left, right, bottom, top

_CELLS = 120
_MAX_RECTANGLES = 4000  # of a map; one that needs more is drawn in coarser cells
# Sizes as fractions of the plane's shorter side.
_THINNEST, _BODY, _LAYER = 0.01, 0.04, 0.001
_COLOURS = {
    "certified": (0.0, 0.62, 0.45, 0.35),
    "unsafe": (0.84, 0.2, 0.1, 0.6),
    "keepout": (0.9, 0.6, 0.2, 0.6),
    "walls": (0.35, 0.38, 0.42, 1.0),
    "infinite_step_secret": (0.6, 0.3, 0.75, 0.6),
    "initial_state_secret": (0.9, 0.6, 0.0, 0.9),
    "robot": (0.0, 0.45, 0.7, 1.0),
    "shadow": (0.6, 0.6, 0.6, 0.8),
}


class Scene:
    """Draws each set as the slice through its own middle, along the states named by ``axes``."""

    def __init__(self, certificate: Certificate, axes: Sequence[str] | None, frame: str) -> None:
        states, plan = certificate.problem.states, certificate.problem.map
        axes = axes or ([states[index] for index in plan.position] if plan else states[:2])
        if len(axes) > 2 or len(set(axes) & set(states)) < len(axes):
            raise InputError(
                f"parameter markers.axes is {list(axes)}. Name one or two of {', '.join(states)}."
            )
        self._certificate = certificate
        self._axes = [states.index(name) for name in axes]
        self._map = plan if plan and list(plan.position) == self._axes else None
        self._frame = frame
        self._size = 2 * float(certificate.problem.state_box.radius[self._axes].min())

    def regions(self) -> MarkerArray:
        certificate, problem = self._certificate, self._certificate.problem
        domain = certificate.safety.domain
        middle = domain.centre
        if certificate.resting:
            middle = certificate.resting.robot.anchor(middle)
        layers = {
            "certified": [*self._slice(domain, lambda x: certificate.barrier(x) <= 0, middle)],
            "unsafe": [
                *self._slice(problem.state_box, lambda x: ~problem.safe.contains(x), middle),
                *self._union(problem.unsafe),
            ],
        }
        if problem.opacity is not None:
            for name in ("infinite_step_secret", "initial_state_secret"):
                layers[name] = [*self._union(getattr(problem.opacity, name))]
        shapes = {name: _corners(rectangles) for name, rectangles in layers.items()}
        if self._map is not None:
            for name, grid in (("keepout", self._map.keepout), ("walls", self._map.floor)):
                shapes[name] = _corners([]) if grid is None else _blocked(grid)
        markers = []
        for height, (name, corners) in enumerate(shapes.items()):
            if len(corners):
                marker = self._marker(name, Marker.TRIANGLE_LIST, 1.0)
                marker.pose.position.z = height * _LAYER * self._size
                marker.points = _triangles(corners)
                markers.append(marker)
        return MarkerArray(markers=markers)

    def bodies(self, state: Array, shadow: Array | None) -> MarkerArray:
        markers = []
        for name, point in (("robot", state), ("shadow", shadow)):
            marker = self._marker(name, Marker.SPHERE, _BODY * self._size)
            if self._map is not None and self._map.radius:
                marker.type = Marker.CYLINDER
                marker.scale.x = marker.scale.y = marker.scale.z = 2 * self._map.radius
            if point is None:
                marker.action = Marker.DELETE
            else:
                position = marker.pose.position
                position.x, position.y = [*point[self._axes].tolist(), 0.0][:2]
            markers.append(marker)
        return MarkerArray(markers=markers)

    def _union(self, regions: Sequence[Region]) -> Iterator[Rectangle]:
        for region in regions:
            box = region.box(self._certificate.problem.state_box)
            if not box.is_empty:
                curved = replace(region, bounds=(None,) * len(box))
                yield from self._slice(self._around(curved, box), curved.contains)

    def _around(self, region: Region, box: Box) -> Box:
        """Narrow a box to where a region seems to be, so that a small one is drawn finely."""
        points = self._mesh(box, box.centre).reshape(-1, len(box))
        slack = np.nan_to_num(region.slack(points), nan=-np.inf)
        found, step = points[slack >= min(slack.max(), 0)], 3 * box.radius / _CELLS
        near = Box.between(found.min(axis=0) - step, found.max(axis=0) + step)
        return near.intersection(box)

    def _mesh(self, box: Box, through: Array) -> Array:
        """Return the states in the middle of the cells of a slice."""
        points = np.tile(through, (_CELLS, _CELLS, 1))
        middles = np.linspace(-1, 1, 2 * _CELLS + 1)[1::2]
        for axis, grid in zip(self._axes, np.meshgrid(middles, middles), strict=False):
            points[..., axis] = box.centre[axis] + box.radius[axis] * grid
        return points

    def _slice(
        self, box: Box, inside: Callable[[Array], NDArray[np.bool_]], through: Array | None = None
    ) -> Iterator[Rectangle]:
        """Cover the part of ``box`` that is ``inside`` with rectangles of cells."""
        points = self._mesh(box, box.centre if through is None else through)
        unit = np.linspace(-1, 1, _CELLS + 1)
        thinnest = _THINNEST * self._size / 2
        edges = [unit * _BODY * self._size] * 2  # a single state is drawn as a strip
        for side, axis in enumerate(self._axes):
            edges[side] = box.centre[axis] + max(box.radius[axis], thinnest) * unit
        xs, ys = (side.tolist() for side in edges)
        for left, right, bottom, top in Grid.of(inside(points), 1, (0, 0, 0)).rectangles():
            yield xs[left], xs[right], ys[bottom], ys[top]

    def _marker(self, name: str, shape: int, scale: float) -> Marker:
        marker = Marker(ns=name, type=shape)
        marker.header.frame_id = self._frame
        marker.scale.x = marker.scale.y = marker.scale.z = scale
        marker.color = ColorRGBA(**dict(zip("rgba", _COLOURS[name], strict=True)))
        return marker


def _corners(rectangles: Sequence[Rectangle]) -> Array:
    """Return each rectangle's four corners, anticlockwise."""
    return np.reshape(rectangles, (-1, 4))[:, [[0, 2], [1, 2], [1, 3], [0, 3]]].astype(float)


def _blocked(grid: Grid) -> Array:
    """Return the corners of rectangles that cover a grid's blocked cells."""
    while len(rectangles := grid.rectangles()) > _MAX_RECTANGLES:
        cells = np.pad(grid.blocked, ((0, grid.height % 2), (0, grid.width % 2)))
        merged = cells.reshape(len(cells) // 2, 2, -1, 2).any(axis=(1, 3))
        grid = Grid.of(merged, 2 * grid.resolution, grid.origin)
    return grid.place(_corners(rectangles))


def _triangles(corners: Array) -> list[Point]:
    return [Point(x=x, y=y) for x, y in corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 2).tolist()]
