"""RViz markers: the regions, the robot and its shadow, in the plane of two states."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import NDArray
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Box, Region

Rectangle = tuple[float, float, float, float]  # left, right, bottom, top

_CELLS = 120
# Sizes as fractions of the plane's shorter side.
_THINNEST, _BODY, _LAYER = 0.01, 0.04, 0.001
_COLOURS = {
    "certified": (0.0, 0.62, 0.45, 0.35),
    "unsafe": (0.84, 0.2, 0.1, 0.6),
    "infinite_step_secret": (0.6, 0.3, 0.75, 0.6),
    "initial_state_secret": (0.9, 0.6, 0.0, 0.9),
    "robot": (0.0, 0.45, 0.7, 1.0),
    "shadow": (0.6, 0.6, 0.6, 0.8),
}


class Scene:
    """Draws each set as the slice through its own middle, along the states named by ``axes``."""

    def __init__(self, certificate: Certificate, axes: Sequence[str] | None, frame: str) -> None:
        states = certificate.problem.states
        axes = axes or states[:2]
        if len(axes) > 2 or len(set(axes) & set(states)) < len(axes):
            raise InputError(
                f"parameter markers.axes is {list(axes)}. Name one or two of {', '.join(states)}."
            )
        self._certificate = certificate
        self._axes = [states.index(name) for name in axes]
        self._frame = frame
        self._size = 2 * float(certificate.problem.state_box.radius[self._axes].min())

    def regions(self) -> MarkerArray:
        certificate, problem = self._certificate, self._certificate.problem
        domain = certificate.safety.domain
        layers = {
            "certified": [*self._slice(domain, lambda x: certificate.barrier(x) <= 0)],
            "unsafe": [
                *self._slice(problem.state_box, lambda x: ~problem.safe.contains(x), domain),
                *self._union(problem.unsafe),
            ],
        }
        if problem.opacity is not None:
            for name in ("infinite_step_secret", "initial_state_secret"):
                layers[name] = [*self._union(getattr(problem.opacity, name))]
        markers = []
        for height, (name, rectangles) in enumerate(layers.items()):
            if rectangles:
                marker = self._marker(name, Marker.TRIANGLE_LIST, 1.0)
                marker.pose.position.z = height * _LAYER * self._size
                marker.points = [point for corners in rectangles for point in _triangles(corners)]
                markers.append(marker)
        return MarkerArray(markers=markers)

    def bodies(self, state: Array, shadow: Array | None) -> MarkerArray:
        markers = []
        for name, point in (("robot", state), ("shadow", shadow)):
            marker = self._marker(name, Marker.SPHERE, _BODY * self._size)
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
                yield from self._slice(box, Region((None,) * len(box), region.where).contains)

    def _slice(
        self, box: Box, inside: Callable[[Array], NDArray[np.bool_]], through: Box | None = None
    ) -> Iterator[Rectangle]:
        """Cover the part of ``box`` that is ``inside`` with one rectangle for each run of cells."""
        points = np.tile((through or box).centre, (_CELLS, _CELLS, 1))
        unit = np.linspace(-1, 1, _CELLS + 1)
        middles = (unit[1:] + unit[:-1]) / 2
        thinnest = _THINNEST * self._size / 2
        edges = [unit * _BODY * self._size] * 2  # a single state is drawn as a strip
        for side, (axis, grid) in enumerate(
            zip(self._axes, np.meshgrid(middles, middles), strict=False)
        ):
            points[..., axis] = box.centre[axis] + box.radius[axis] * grid
            edges[side] = box.centre[axis] + max(box.radius[axis], thinnest) * unit
        xs, ys = (side.tolist() for side in edges)
        for bottom, top, row in _runs(inside(points).tolist()):
            for left, right, is_inside in _runs(row):
                if is_inside:
                    yield xs[left], xs[right], ys[bottom], ys[top]

    def _marker(self, name: str, shape: int, scale: float) -> Marker:
        marker = Marker(ns=name, type=shape)
        marker.header.frame_id = self._frame
        marker.scale.x = marker.scale.y = marker.scale.z = scale
        marker.color = ColorRGBA(**dict(zip("rgba", _COLOURS[name], strict=True)))
        return marker


def _runs(items: Sequence[Any]) -> Iterator[tuple[int, int, Any]]:
    """Yield the start, the end and the value of each run of equal items."""
    start = 0
    for value, run in groupby(items):
        end = start + len(list(run))
        yield start, end, value
        start = end


def _triangles(rectangle: Rectangle) -> list[Point]:
    left, right, bottom, top = rectangle
    corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
    return [Point(x=corners[index][0], y=corners[index][1]) for index in (0, 1, 2, 0, 2, 3)]
