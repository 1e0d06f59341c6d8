"""Shading the secret and unsafe regions, along one state or in the plane of two."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sbc_ros.model.formula import variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, Region

UNSAFE, SECRET, SECRET_START = "unsafe", "secret", "secret start"

# Points along one state, and along each side of a plane, at which a curved region is evaluated.
_LINE_POINTS = 2001
_PLANE_POINTS = 241
# Values tried for the states that a plane leaves out.
_HIDDEN_SAMPLES = 24


@dataclass(frozen=True)
class Shape:
    """A region to shade, or with ``inverted`` all but it. It turns on the states ``indices``."""

    kind: str
    region: Region
    indices: tuple[int, ...]
    box: Box
    inverted: bool = False

    def slack(self, shown: Sequence[int], points: Array) -> Array:
        """Return a value that is ≥ 0 where some choice of the other states is in the region."""
        hidden = set(self.indices) - set(shown)
        samples = [self.box.centre]
        if hidden and self.region.where:
            size = (_HIDDEN_SAMPLES, len(self.box))
            samples += list(np.random.default_rng(0).uniform(self.box.low, self.box.high, size))
        bounds = [
            b if i in shown and i in self.indices else None
            for i, b in enumerate(self.region.bounds)
        ]
        region = replace(self.region, bounds=tuple(bounds))
        best = np.full(points.shape[:-1], -np.inf)
        for sample in samples:
            states = np.tile(sample, (*points.shape[:-1], 1))
            states[..., list(shown)] = points
            best = np.maximum(best, region.slack(states))
        return -best if self.inverted else best


def shapes(problem: Problem) -> list[Shape]:
    """Return what there is to shade. A bound that no safe state can break is left out."""
    safe, required, free = problem.safe_box, problem.required, (None,) * len(problem.states)
    found = []
    for index, interval in enumerate(required.bounds):
        if interval is not None:
            side = replace(required, bounds=(*free[:index], interval, *free[index + 1 :]), where=())
            found.append(Shape(UNSAFE, side, (index,), safe, inverted=True))
    for limit in required.where:
        curved = replace(required, bounds=free, where=(limit,))
        found.append(Shape(UNSAFE, curved, _turns_on(curved, safe), safe, inverted=True))
    groups = [(UNSAFE, problem.unsafe)]
    if problem.opacity is not None:
        groups.append((SECRET, problem.opacity.infinite_step_secret))
        found += _secret_starts(problem, problem.opacity.initial_state_secret)
    for kind, regions in groups:
        for region in regions:
            if not (box := region.box(safe)).is_empty:
                found.append(Shape(kind, region, _turns_on(region, safe), box))
    return found


def _secret_starts(problem: Problem, secrets: Sequence[Region]) -> Iterator[Shape]:
    starts = [region.box(problem.state_box) for region in problem.initial]
    lows, highs = [box.low for box in starts], [box.high for box in starts]
    hull = Box.between(np.min(lows, axis=0), np.max(highs, axis=0))
    for secret in secrets:
        for start, initial in zip(starts, problem.initial, strict=True):
            if not (box := secret.box(start)).is_empty:
                both = replace(secret, where=secret.where + initial.where)
                yield Shape(SECRET_START, both, _turns_on(both, hull), box)


def intervals(shape: Shape, index: int, low: float, high: float) -> Iterator[tuple[float, float]]:
    """Yield the stretches of one state, between ``low`` and ``high``, that a shape covers."""
    edges = [shape.box.low[index], shape.box.high[index]]
    line = np.unique(np.clip([*np.linspace(low, high, _LINE_POINTS), *edges], low, high))
    for first, last in stretches(shape.slack([index], line[:, None]) >= 0):
        yield float(line[first]), float(line[last])


def stretches(flags: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """Yield the first and last index of each unbroken stretch of true flags."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return zip(changes[::2].tolist(), (changes[1::2] - 1).tolist(), strict=True)


def shade_plane(axes: Axes, shape: Shape, pair: Sequence[int], colour: str) -> bool:
    """Fill a shape's projection within the axes' limits. Say whether any of it is in view."""
    sides = []
    for index, limits in zip(pair, (axes.get_xlim(), axes.get_ylim()), strict=True):
        # Points just either side of each bound keep a box's corners square.
        hair = 1e-6 * (limits[1] - limits[0])
        bounds = (*shape.box.intervals[index], *(shape.region.bounds[index] or ()))
        edges = [float(edge) + shift for edge in bounds for shift in (-hair, hair)]
        sides.append(np.unique(np.clip([*np.linspace(*limits, _PLANE_POINTS), *edges], *limits)))
    grid = np.stack(np.meshgrid(*sides), axis=-1)
    slack = np.nan_to_num(shape.slack(pair, grid), nan=-1.0, posinf=np.inf, neginf=-np.inf)
    if shape.kind == SECRET_START:
        slack[~Box(tuple(shape.box.intervals[index] for index in pair)).contains(grid)] = -1
    if not (np.isfinite(slack).all() and slack.max() > 0):
        return False
    levels, layer = [0, 2 * slack.max()], 0.6 if shape.kind == SECRET_START else 0.5
    axes.contourf(*sides, slack, levels=levels, colors=[colour], zorder=layer, antialiased=True)
    return True


def _turns_on(region: Region, within: Box) -> tuple[int, ...]:
    cut, used = region.box(within).intervals, variables_in(region.where)
    return tuple(
        index
        for index, interval in enumerate(within.intervals)
        if cut[index] != interval or index in used
    )
