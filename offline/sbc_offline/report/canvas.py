"""A small chart of one slice, and the kinds of set that can be drawn on it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sbc_offline.report.markup import Html, image, tag
from sbc_offline.report.run.floor import KEEP_OUT, WALL
from sbc_offline.report.run.style import BLUE, FILLS, ORANGE
from sbc_ros.model.numeric import Array

UNSAFE = "unsafe"
SECRET = "secret"
CERTIFIED = "certified safe"
WITH_SHADOW = "has a certified shadow"
INITIAL = "initial set"
SECRET_START = "secret start"
TOO_FAR = "outputs over δ apart"
BOTH_SECRET = "both in the secret"
PAIRS = "certified pairs"

# Each set's fill and outline, from the bottom layer to the top.
_LOOKS: dict[str, tuple[str, str | None]] = {
    WALL: (FILLS[WALL], None),
    KEEP_OUT: (FILLS[KEEP_OUT], None),
    TOO_FAR: ("#e3e6ea", None),
    SECRET: (FILLS["secret"], None),
    BOTH_SECRET: ("#bda3e0", None),
    UNSAFE: (FILLS["unsafe"], None),
    CERTIFIED: (f"{BLUE}1a", BLUE),
    WITH_SHADOW: ("#ffffff00", ORANGE),
    PAIRS: (f"{ORANGE}33", ORANGE),
    INITIAL: ("#6e7781", "#6e7781"),
    SECRET_START: (FILLS["secret start"], FILLS["secret start"]),
}
# Keeps an overflowing or unbounded level within what a contour can interpolate.
_FAR = 1e150


class Canvas:
    """Use it within `styled()`. ``drawn`` has the names of the sets that are in view."""

    def __init__(self, across: str, up: str) -> None:
        self.figure = Figure(figsize=(4.4, 3.3), layout="constrained")
        self.axes = self.figure.add_subplot(xlabel=across, ylabel=up)
        self.axes.locator_params(nbins=6)
        self.drawn: set[str] = set()

    def shade(self, name: str, across: Array, up: Array, level: Array) -> None:
        """Draw the part of a mesh where ``level`` ≤ 0: a line or a dot if it has no area."""
        level = _finite(level)
        if not (level <= 0).any():
            return
        fill, outline = _LOOKS[name]
        layer = list(_LOOKS).index(name) / len(_LOOKS)
        self.drawn.add(name)
        if np.ptp(across) == 0 or np.ptp(up) == 0:
            line = np.where(level <= 0, [across, up], np.nan)
            points = line[:, 0] if np.ptp(across) else line[:, :, 0]
            dot: dict[str, Any] = {} if np.ptp(across) or np.ptp(up) else {"marker": "o", "ms": 4}
            self.axes.plot(*points, color=outline or fill, lw=3, solid_capstyle="butt", **dot)
            return
        self.axes.contourf(across, up, level, [-2 * _FAR, 0], colors=[fill], zorder=layer)
        if outline:
            self.outline(across, up, level, outline, _line_style(name))

    def outline(
        self, across: Array, up: Array, level: Array, colour: Any, style: str = "solid"
    ) -> None:
        level = _finite(level)
        if level.min() < 0 < level.max():
            self.axes.contour(
                across, up, level, [0], colors=[colour], linewidths=1.5, linestyles=style, zorder=1
            )

    def html(self, caption: str) -> Html:
        return tag("figure", image(self.figure, caption), tag("figcaption", caption))


def legend(canvases: Iterable[Canvas]) -> Html:
    drawn = {name for canvas in canvases for name in canvas.drawn}
    keys = [
        tag(
            "li",
            tag("i", style=f"background:{fill};border:2px {_line_style(name)} {edge or fill}"),
            name,
        )
        for name, (fill, edge) in _LOOKS.items()
        if name in drawn
    ]
    return tag("ul", *keys, class_="legend")


def _line_style(name: str) -> str:
    """The states with a shadow share much of their edge with the safe set, so both must show."""
    return "dashed" if name == WITH_SHADOW else "solid"


def _finite(level: Array) -> Array:
    return np.asarray(np.nan_to_num(level, nan=_FAR).clip(-_FAR, _FAR))
