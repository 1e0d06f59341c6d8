"""The look of every plot of a run."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

INK = "#22272e"
BLUE = "#0b5cad"
ORANGE = "#e07b00"
RED = "#c1121f"

# Each is the label of a legend entry, in the legend's order, with its look.
LINES: dict[str, dict[str, Any]] = {
    "true run": {"color": BLUE, "linewidth": 1.7, "zorder": 4},
    "shadow": {"color": ORANGE, "linewidth": 1.4, "linestyle": (0, (4, 1.6)), "zorder": 5},
    "set point": {"color": INK, "linewidth": 1.0, "linestyle": (0, (1, 1.8)), "zorder": 3},
    "nominal command": {
        "color": INK,
        "linewidth": 1.0,
        "linestyle": (0, (5, 2, 1, 2)),
        "zorder": 3,
    },
    "limit": {"color": "#8b949e", "linewidth": 0.9, "zorder": 2},
    "same tick": {"color": "#57606a", "linewidth": 0.7, "zorder": 3},
    "contact": {"color": RED, "linestyle": "none", "marker": "x", "markersize": 5, "zorder": 7},
    "intruder certain": {"color": RED, "linewidth": 1.3, "zorder": 6},
}
FILLS = {
    "within δ of the true run": "#0b5cad26",
    "secret": "#ddd0f0",
    "secret start": "#7b52ab",
    "unsafe": "#f8d7d4",
    "secret ticks": "#f3eefa",
    "wall or unknown": "#a9b1ba",
    "keep-out": "#f3c98b",
    "unsafe ticks": "#fdefee",
}

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # users' names are text
    "text.usetex": False,
    "svg.hashsalt": "sbc",
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#57606a",
    "axes.linewidth": 0.8,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "axes.labelcolor": INK,
    "text.color": INK,
    "xtick.color": "#57606a",
    "ytick.color": "#57606a",
    "legend.frameon": False,
    "figure.facecolor": "white",
    "savefig.dpi": 150,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the look, and leave the caller's own Matplotlib settings as they were."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        yield


def render(figure: Figure, kind: str = "png") -> bytes:
    """Return a figure as "png" or "svg". The same figure always gives the same bytes."""
    stream = io.BytesIO()
    with styled():
        figure.savefig(stream, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return stream.getvalue()
