"""How the certified sets grew during synthesis, from the certificate's history."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from sbc_offline.report import slices
from sbc_offline.report.canvas import Canvas
from sbc_offline.report.markup import Html, join, section, tag
from sbc_offline.report.planes import Plane
from sbc_offline.report.run.style import INK
from sbc_ros.certificate.certificate import Certificate, Iterate
from sbc_ros.certificate.condition import AUGMENTED_BARRIER, BARRIER
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial

_MAX_OUTLINES = 8


def growth(certificate: Certificate, plane: Plane) -> Html:
    safety = [iterate for iterate in certificate.history if iterate.stage == BARRIER]
    opacity = [iterate for iterate in certificate.history if iterate.stage == AUGMENTED_BARRIER]
    parts = [_safety(certificate, plane, safety)] if safety else []
    if opacity and (meshes := slices.pair_meshes(certificate, plane)):
        parts.append(_opacity(certificate, meshes[0], opacity))
    text = (
        "Each outline has the colour of its iteration on the volume chart. Volumes are estimates "
        "in the states' units, noted during synthesis. They are no part of the proof."
    )
    text = text if parts else "This certificate holds no record of its synthesis."
    return section("growth", "Growth by iteration", tag("p", text), *parts)


def _safety(certificate: Certificate, plane: Plane, iterates: Sequence[Iterate]) -> Html:
    across, up, states = slices.state_mesh(certificate, plane)

    def level(barrier: Polynomial) -> Array:
        earlier = replace(certificate, safety=replace(certificate.safety, barrier=barrier))
        return earlier.barrier(states)

    canvas = slices.state_canvas(certificate.problem, plane)
    _outlines(canvas, across, up, level, iterates)
    outlines = canvas.html(slices.caption(certificate.problem, plane))
    return _stage("The certified safe set", iterates, outlines)


def _opacity(certificate: Certificate, mesh: slices.PairMesh, iterates: Sequence[Iterate]) -> Html:
    def level(barrier: Polynomial) -> Array:
        assert certificate.opacity is not None
        return mesh.level(
            replace(certificate, opacity=replace(certificate.opacity, barrier=barrier))
        )

    canvas = slices.pair_canvas(certificate.problem, mesh)
    _outlines(canvas, mesh.across, mesh.up, level, iterates)
    outlines = canvas.html(slices.pair_caption(certificate.problem, mesh))
    return _stage("The states that have a certified shadow", iterates, outlines)


def _stage(title: str, iterates: Sequence[Iterate], outlines: Html) -> Html:
    volumes = [iterate.volume for iterate in iterates]
    canvas = Canvas("iteration", "volume")
    canvas.axes.plot(volumes, color=INK, linewidth=0.8, zorder=1)
    canvas.axes.scatter(range(len(volumes)), volumes, c=_colours(len(volumes)), s=22, zorder=2)
    canvas.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    first, last = (
        f"{i.volume:,.5g} at degree {i.barrier.degree()}" for i in (iterates[0], iterates[-1])
    )
    summary = (
        f"Volume from {first} to {last}" if len(iterates) > 1 else f"Volume {last}, not expanded"
    )
    return join([tag("h3", title), tag("div", canvas.html(summary), outlines, class_="charts")])


def _outlines(
    canvas: Canvas,
    across: Array,
    up: Array,
    level: Callable[[Polynomial], Array],
    iterates: Sequence[Iterate],
) -> None:
    colours = _colours(len(iterates))
    # Early iterations gain the most, so more of them are drawn.
    for index in np.unique(np.geomspace(1, len(iterates), _MAX_OUTLINES).round().astype(int) - 1):
        canvas.outline(across, up, level(iterates[index].barrier), colours[index])


def _colours(count: int) -> Array:
    return np.asarray(colormaps["viridis"](np.linspace(0.85, 0, count)))
