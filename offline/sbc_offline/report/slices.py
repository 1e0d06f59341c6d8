"""Slices of the certified sets, against the unsafe and secret regions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sbc_offline.report import canvas as sets
from sbc_offline.report.canvas import Canvas, legend
from sbc_offline.report.markup import Html, section, tag
from sbc_offline.report.planes import Plane, best_shadow
from sbc_offline.report.run.floor import draw_floor, floor_view
from sbc_offline.report.statement import assignments
from sbc_offline.synthesis.resting.share import certified_share
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, Region

# Points along each side of a mesh. Each point of the coarse one needs a search for a shadow.
_ON_A_MAP, _FINE, _COARSE = 301, 161, 61
_TURN = Fraction(math.tau)
_MARGIN = 0.12
_MAX_PAIR_SLICES = 4


@dataclass(frozen=True, eq=False)
class PairMesh:
    """One state along the horizontal, and how far its shadow trails it along the vertical."""

    index: int
    across: Array
    up: Array
    states: Array
    shadows: Array

    def level(self, certificate: Certificate) -> Array:
        return _pair_level(certificate, self.states, self.shadows)


def certified_sets(certificate: Certificate, planes: Sequence[Plane], proved: bool) -> Html:
    if certificate.resting:
        return _resting_sets(certificate.resting, planes, proved)
    problem = certificate.problem
    canvases = [_state_slice(certificate, plane) for plane in planes]
    captions = [caption(problem, plane) for plane in planes]
    for mesh in pair_meshes(certificate, planes[0]):
        canvases.append(_pair_slice(certificate, mesh))
        captions.append(pair_caption(problem, mesh))
    text = "The controller can keep any state of the blue set safe for ever."
    if certificate.opacity is not None:
        text += (
            " Within the dashed line, a shadow can follow it and keep the secret too. Robot and "
            "shadow together stay among the certified pairs, clear of all that gives it away."
        )
    return _section(problem, text, canvases, captions, proved)


def _resting_sets(resting: RestingSets, planes: Sequence[Plane], proved: bool) -> Html:
    problem = resting.problem
    error = np.array(problem.measurement_error, dtype=float)
    canvases = [state_canvas(problem, plane) for plane in planes]
    for canvas, plane in zip(canvases, planes, strict=True):
        if proved:  # the sets come out of the proof, so a failed one claims none
            count = _ON_A_MAP if _is_floor(problem, plane) else _FINE
            across, up, states = plane.grid(*_limits(problem), count)
            canvas.shade(sets.CERTIFIED, across, up, resting.barrier(states, error))
        _starts(canvas, problem, plane)
    text = (
        "The proof is about one small set around a resting place, and holds wherever that set is "
        "put. From a state measured in the blue area, the certified policy brings the robot to "
        "rest, clear of all that is unsafe. The controller also goes beyond that area, where "
        "it has checked a way to brake back in."
    )
    if proved and (share := certified_share(resting)) is not None:
        text += f" Of all safe resting places, about {share:.1%} are certified."
    if problem.opacity is not None:
        text += " The shadow has a set of its own, and δ and the secret are checked on the two."
    return _section(problem, text, canvases, [caption(problem, plane) for plane in planes], proved)


def _section(
    problem: Problem, text: str, canvases: list[Canvas], captions: list[str], proved: bool
) -> Html:
    if not proved:
        text = "These are the sets that the certificate claims. Its proof fails, so trust none."
    if len(problem.states) > 2:
        text += " The initial sets are projected; all else is cut at the values under each slice."
    figures = tag("div", *map(Canvas.html, canvases, captions), class_="charts")
    title = "The certified sets" if proved else "The claimed sets"
    return section("sets", title, tag("p", text), legend(canvases), figures)


def state_canvas(problem: Problem, plane: Plane) -> Canvas:
    """Return a slice with the unsafe and secret regions on it."""
    names = [problem.states[index] for index in plane.shown]
    canvas = Canvas(names[0], "".join(names[1:]))
    across, up, _ = plane.grid(*_limits(problem), 2)
    canvas.axes.set(xlim=across[0], ylim=up[:, 0])
    if len(names) == 1:
        canvas.axes.set_yticks([])
        canvas.axes.spines["left"].set_visible(False)
        canvas.figure.set_figheight(1.4)
    whole = problem.state_box.widened(high - low for low, high in problem.state_box.intervals)
    for index in plane.shown:
        if bounds := problem.required.bounds[index]:
            (low, high), (least, most) = bounds, whole.intervals[index]
            if index in problem.angles:
                least, most = high - _TURN, low + _TURN
            for beyond in ((least, low), (high, most)):
                _region(canvas, sets.UNSAFE, plane, whole.with_interval(index, *beyond), ())
    for limit in problem.safe.where:
        outside = replace(problem.safe, bounds=(None,) * len(whole), where=(-limit,))
        _region(canvas, sets.UNSAFE, plane, Box.between(*_view(problem.safe_box)), [outside])
    if problem.map and _is_floor(problem, plane):
        canvas.drawn |= draw_floor(canvas.axes, problem.map)
    elif problem.map:
        across, up, states = plane.grid(*_limits(problem), _FINE)
        reach = float(problem.safe_box.radius[list(problem.map.position)].max()) / _COARSE
        level = problem.map.clearance(problem.map.locate(states), reach=reach)
        canvas.shade(sets.UNSAFE, across, up, level)
    secrets = problem.opacity.infinite_step_secret if problem.opacity else ()
    for name, regions in ((sets.UNSAFE, problem.unsafe), (sets.SECRET, secrets)):
        for region in regions:
            for turned in _turns(region):
                _region(canvas, name, plane, problem.safe_box, [turned])
    return canvas


def state_mesh(
    certificate: Certificate, plane: Plane, count: int = _FINE
) -> tuple[Array, Array, Array]:
    return plane.grid(
        *_view(certificate.safety.domain), count * (1 if len(plane.shown) == 2 else 8)
    )


def caption(problem: Problem, plane: Plane) -> str:
    shown = " and ".join(problem.states[index] for index in plane.shown)
    held = assignments([problem.states[i] for i in plane.held], plane.through[plane.held].tolist())
    return f"{shown}, at {held}" if held else shown


def pair_meshes(certificate: Certificate, plane: Plane) -> list[PairMesh]:
    """Return a mesh for each state that the intruder's output depends on."""
    opacity, part = certificate.problem.opacity, certificate.opacity
    if opacity is None or part is None:
        return []
    n, state = len(plane.through), plane.through
    seen = [index for index in range(n) if any(h.degree([index]) for h in opacity.output)]
    pair = np.concatenate([state, state - best_shadow(certificate, state[None])[0]])
    low, high = _view(certificate.problem.safe_box * part.offset_domain)
    meshes = []
    for index in seen[:_MAX_PAIR_SLICES]:
        across, up, pairs = Plane((index, n + index), pair).grid(low, high, _FINE)
        meshes.append(PairMesh(index, across, up, pairs[..., :n], pairs[..., :n] - pairs[..., n:]))
    return meshes


def pair_canvas(problem: Problem, mesh: PairMesh) -> Canvas:
    """Return a slice of the pairs with those on it that would give the secret away."""
    assert problem.opacity is not None
    name, opacity = problem.states[mesh.index], problem.opacity
    canvas = Canvas(name, f"{name} − shadow's {name}")
    canvas.axes.set(xlim=mesh.across[0, [0, -1]], ylim=mesh.up[[0, -1], 0])
    room = float(opacity.delta) - opacity.gap(mesh.states, mesh.shadows)
    canvas.shade(sets.TOO_FAR, mesh.across, mesh.up, room)
    if secrets := opacity.infinite_step_secret:
        robot, shadow = (
            np.max([region.slack(points) for region in secrets], axis=0)
            for points in (mesh.states, mesh.shadows)
        )
        canvas.shade(sets.BOTH_SECRET, mesh.across, mesh.up, -np.minimum(robot, shadow))
    return canvas


def pair_caption(problem: Problem, mesh: PairMesh) -> str:
    held = [index for index in range(len(problem.states)) if index != mesh.index]
    names = [problem.states[index] for index in held]
    shown = f"{problem.states[mesh.index]} and its shadow"
    if not held:
        return shown
    return f"{shown}, at {assignments(names, mesh.states[0, 0, held].tolist())}"


def _state_slice(certificate: Certificate, plane: Plane) -> Canvas:
    problem = certificate.problem
    canvas = state_canvas(problem, plane)
    across, up, states = state_mesh(certificate, plane)
    canvas.shade(sets.CERTIFIED, across, up, certificate.barrier(states))
    if certificate.opacity is not None:
        across, up, states = state_mesh(certificate, plane, _COARSE)
        level = _pair_level(certificate, states, best_shadow(certificate, states))
        canvas.shade(sets.WITH_SHADOW, across, up, level)
    _starts(canvas, problem, plane)
    return canvas


def _starts(canvas: Canvas, problem: Problem, plane: Plane) -> None:
    for start in problem.initial:
        _projection(canvas, sets.INITIAL, plane, problem.state_box, [start])
    for start in problem.initial:
        for secret in problem.opacity.initial_state_secret if problem.opacity else ():
            _projection(
                canvas, sets.SECRET_START, plane, start.box(problem.state_box), [start, secret]
            )


def _pair_slice(certificate: Certificate, mesh: PairMesh) -> Canvas:
    canvas = pair_canvas(certificate.problem, mesh)
    canvas.shade(sets.PAIRS, mesh.across, mesh.up, mesh.level(certificate))
    return canvas


def _pair_level(certificate: Certificate, states: Array, shadows: Array) -> Array:
    levels = certificate.barrier(states), certificate.augmented_barrier(states, shadows)
    return np.asarray(np.maximum(*levels))


def _view(box: Box) -> tuple[Array, Array]:
    return box.low - _MARGIN * box.radius, box.high + _MARGIN * box.radius


def _is_floor(problem: Problem, plane: Plane) -> bool:
    return problem.map is not None and plane.shown == problem.map.position


def _limits(problem: Problem) -> tuple[Array, Array]:
    low, high = _view(problem.safe_box)
    if problem.map is not None:
        position = list(problem.map.position)
        low[position], high[position] = floor_view(problem)
    return low, high


def _turns(region: Region) -> Iterator[Region]:
    """Yield the region, and where it bounds an angle, the same a turn to either side."""
    yield region
    for index in region.angles:
        if bound := region.bounds[index]:
            for turn in (-_TURN, _TURN):
                bounds = list(region.bounds)
                bounds[index] = bound[0] + turn, bound[1] + turn
                yield replace(region, bounds=tuple(bounds))


def _common(box: Box, regions: Sequence[Region]) -> Box:
    for region in regions:
        box = region.box(box)
    return box


def _region(canvas: Canvas, name: str, plane: Plane, box: Box, regions: Sequence[Region]) -> None:
    """Shade what the regions share within a box. The mesh fits the bounds, so edges are exact."""
    box = _common(box, regions)
    if plane.meets(box):
        where = tuple(p for region in regions for p in region.where)
        curved = Region((None,) * len(box), where, regions[0].frame if regions else None)
        across, up, states = plane.grid(box.low, box.high, _FINE if curved.where else 2)
        canvas.shade(name, across, up, -curved.slack(states))


def _projection(
    canvas: Canvas, name: str, plane: Plane, box: Box, regions: Sequence[Region]
) -> None:
    """Shade regions as seen along the held states, cut through the middle of their bounds."""
    _region(canvas, name, Plane(plane.shown, _common(box, regions).centre), box, regions)
