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


def draw_run(run: Run, scenario: Scenario | None = None, audit: Audit | None = None) -> Figure:
    """Draw all that the run holds, with the scenario's requests and the audit's leak if given."""
    panels = Panels(run, scenario)
    rows, planes = _rows(run, panels), panels.planes()[:_MAX_PLANES]
    parts = np.array_split(np.arange(len(rows)), -(-len(rows) // _MAX_ROWS))
    columns = [[rows[index] for index in part] for part in parts]
    widths = [9.5 if len(columns) == 1 and not planes else 6.5] * len(columns) + [4.5] * bool(
        planes
    )
    height = max(4.0 * len(planes), *(sum(size for size, _ in column) for column in columns))
    with styled():
        figure = Figure(figsize=(sum(widths), height + 1.2), layout="constrained")
        figure.suptitle(run.problem.name, fontweight="bold", fontsize=12)
        grid = figure.add_gridspec(1, len(widths), width_ratios=widths)
        for place, column in enumerate(columns):
            cells = grid[place].subgridspec(len(column), 1, height_ratios=[s for s, _ in column])
            for row, (_, draw) in enumerate(column):
                axes = figure.add_subplot(cells[row])
                draw(axes)
                axes.tick_params(labelbottom=row == len(column) - 1)
                if audit is not None and audit.leak is not None:
                    panels.leak(axes, audit.leak, labelled=place == row == 0)
            axes.set_xlabel("time (s)")
        figure.align_ylabels()
        for row, pair in enumerate(planes):
            panels.plane(figure.add_subplot(grid[-1].subgridspec(len(planes), 1)[row]), pair)
        add_legend(figure, panels.drawn)
    return figure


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
