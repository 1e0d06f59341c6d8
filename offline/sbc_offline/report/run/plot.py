"""The plot of a run: states, outputs and inputs over time, and a plane where regions need one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbc_offline.audit.findings import Audit
from sbc_offline.report.run.outputs import needed_states
from sbc_offline.report.run.panels import Panels, add_legend
from sbc_offline.report.run.style import render, styled
from sbc_ros.simulation.run_log import Run
from sbc_ros.simulation.scenario import Scenario

__all__ = ["draw_run", "render"]

# A panel's height in inches, and the function that draws it.
_Row = tuple[float, Callable[[Axes], None]]

_TALL, _SHORT = 2.3, 1.25
_MAX_ROWS = 7
_MAX_PLANES = 2
# Widths in inches. At the narrow one, text is at its true size on a phone.
_NARROW, _SINGLE, _COLUMN, _PLANE = 4.0, 9.5, 6.5, 4.5
_TALLEST_MAP = 6.5


def draw_run(
    run: Run, scenario: Scenario | None = None, audit: Audit | None = None, narrow: bool = False
) -> Figure:
    """Draw all that the run holds, with the scenario's requests and the audit's leak if given.

    A map comes first, across the whole figure. A ``narrow`` figure has all in one column.
    """
    panels, plan = Panels(run, scenario), run.problem.map
    rows, planes = _rows(run, panels), panels.planes()[:_MAX_PLANES]
    above = [pair for pair in planes if narrow or (plan and pair == plan.position)]
    beside = [pair for pair in planes if pair not in above]
    count = 1 if narrow else max(-(-len(rows) // _MAX_ROWS), 1 + bool(above and len(rows) > 1))
    columns = [[rows[i] for i in part] for part in np.array_split(np.arange(len(rows)), count)]
    width = _NARROW if narrow else _SINGLE if count == 1 and not beside else _COLUMN
    widths = [width] * count + [_PLANE] * bool(beside)
    heights = [_plane_height(run, panels, pair, sum(widths)) for pair in above]
    heights.append(max(4.0 * len(beside), *(sum(size for size, _ in column) for column in columns)))
    with styled():
        size = (sum(widths), sum(heights) + (2.0 if narrow else 1.2))
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(run.problem.name, fontweight="bold", fontsize=12)
        bands = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        grid = bands[-1].subgridspec(1, len(widths), width_ratios=widths)
        for place, column in enumerate(columns):
            cells = grid[place].subgridspec(len(column), 1, height_ratios=[s for s, _ in column])
            for row, (_, draw) in enumerate(column):
                axes = figure.add_subplot(cells[row])
                draw(axes)
                axes.tick_params(labelbottom=row == len(column) - 1)
                if audit is not None and audit.leak is not None:
                    panels.leak(axes, audit.leak, labelled=place == row == 0, wrapped=narrow)
            axes.set_xlabel("time (s)")
            figure.align_ylabels(figure.axes[-len(column) :])
        for row, pair in enumerate(above):
            panels.plane(figure.add_subplot(bands[row]), pair)
        for row, pair in enumerate(beside):
            panels.plane(figure.add_subplot(grid[-1].subgridspec(len(beside), 1)[row]), pair)
        add_legend(figure, panels.drawn)
    return figure


def _plane_height(run: Run, panels: Panels, pair: tuple[int, int], width: float) -> float:
    if run.problem.map is None or pair != run.problem.map.position:
        return 0.85 * width
    low, high = panels.map_view()
    across, up = high - low
    return float(np.clip(0.85 * width * up / across, _SHORT, _TALLEST_MAP))


def _rows(run: Run, panels: Panels) -> list[_Row]:
    """Return the time panels, with what the intruder sees first and tallest."""
    seen = needed_states(run.problem)
    tall = _TALL if len(seen) == 1 else (_TALL + _SHORT) / 2
    rows: list[_Row] = [(tall, partial(panels.output, index=i)) for i in panels.other_outputs()]
    known = np.flatnonzero(~np.isnan(run.states).all(axis=0)).tolist()
    for index in sorted(known, key=lambda index: index not in seen):
        rows.append((tall if index in seen else _SHORT, partial(panels.state, index=index)))
    if run.problem.opacity is not None and not np.isnan(run.shadows).all():
        rows.append((0.8 * _SHORT, panels.gap))
    for index in np.flatnonzero(~np.isnan(run.inputs).all(axis=0)).tolist():
        rows.append((_SHORT, partial(panels.input, index=index)))
    return rows
