"""The plot of a fit: each equation's residuals, and the disturbances that explain them."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbc_offline.fit.bounds import Bound
from sbc_offline.fit.fitting import Fit
from sbc_offline.fit.steps import anchors
from sbc_offline.report.run.style import BLUE, INK, ORANGE, RED, styled
from sbc_ros.model.numeric import Array


def draw_fit(fit: Fit) -> Figure:
    steps, problem = fit.steps, fit.steps.problem
    counts = [len(problem.states), len(fit.bounds)][: 1 + bool(fit.bounds)]
    verdict = "no bounds explain the log"
    if fit.text is not None:
        verdict = f"input delay {fit.response.delay}, margin {100 * fit.margin:g}%"
    with styled():
        size = (6.5 * len(counts) + 1.5, 1.35 * max(*counts, 2) + 1.4)
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(f"Fit of {problem.name}: {verdict}", fontweight="bold", fontsize=12)
        halves = figure.subfigures(1, len(counts), squeeze=False)[0]
        columns = [
            half.subplots(count, sharex=True, squeeze=False)[:, 0]
            for half, count in zip(halves, counts, strict=True)
        ]
        residuals, (low, high) = steps.residuals(), _allowed(fit)
        for index, axes in enumerate(columns[0]):
            _residuals(axes, fit, index, residuals[:, index], low[:, index], high[:, index])
        for index, bound in enumerate(fit.bounds):
            _disturbance(columns[1][index], fit, index, bound)
        titles = (
            "Logged state less the one foreseen a tick before",
            "Disturbances that explain it",
        )
        for column, title in zip(columns, titles, strict=False):
            column[0].set_title(title)
            column[-1].set_xlabel("time (s)")
        found = (axes.get_legend_handles_labels() for axes in figure.axes)
        entries = {label: handle for pair in found for handle, label in zip(*pair, strict=True)}
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    return figure


def _allowed(fit: Fit) -> tuple[Array, Array]:
    """Return, to first order, the residuals that the bounds and the error allow in one step."""
    steps, problem = fit.steps, fit.steps.problem
    box = problem.disturbance_box
    ends = np.array([bound.fitted for bound in fit.bounds]).T if fit.bounds else (box.low, box.high)
    slopes = steps.slopes(steps.recording.states[steps.ticks], steps.calm)
    moves = np.array([slopes.by_disturbance * (end - anchors(problem)) for end in ends])
    error = np.array(problem.measurement_error, dtype=float) + steps.recording.rounding
    noise = error + np.abs(slopes.by_state) @ error
    return moves.min(axis=0).sum(axis=(2, 3)) - noise, moves.max(axis=0).sum(axis=(2, 3)) + noise


def _by_time(fit: Fit, values: Array) -> tuple[Array, Array]:
    """Spread the steps' values over all ticks, so that a line breaks where steps are missing."""
    recording = fit.steps.recording
    spread = np.full((len(recording.states), *values.shape[1:]), np.nan)
    spread[fit.steps.ticks] = np.where(np.abs(values) < 1e100, values, np.nan)
    return recording.time(np.arange(float(len(spread)))), spread


def _residuals(axes: Axes, fit: Fit, index: int, values: Array, low: Array, high: Array) -> None:
    times, band = _by_time(fit, np.column_stack([low, high]))
    label = f"allowed by the {'fitted' if fit.text else 'declared'} bounds and the error"
    axes.fill_between(times, *band.T, color=f"{BLUE}26", linewidth=0, label=label)
    axes.plot(*_by_time(fit, values), color=BLUE, linewidth=0.7, label="residual")
    if (missed := fit.explanation.excess[:, index] > 1).any():
        marks = _by_time(fit, np.where(missed, values, np.nan))
        axes.plot(*marks, "x", color=RED, markersize=5, label="unexplained")
    axes.set_ylabel(fit.steps.problem.states[index])


def _disturbance(axes: Axes, fit: Fit, index: int, bound: Bound) -> None:
    times, parts = _by_time(fit, fit.explanation.disturbances[:, :, index])
    within = np.arange(parts.shape[1]) / parts.shape[1] * fit.steps.problem.dt
    axes.plot((times[:, None] + within).ravel(), parts.ravel(), color=INK, linewidth=0.6)
    for fitted, declared in zip(bound.fitted, bound.declared, strict=True):
        axes.axhline(fitted, color=ORANGE, linewidth=1.6, label="fitted bound")
        axes.axhline(declared, color="#8b949e", linewidth=1, linestyle="--", label="declared bound")
    axes.margins(y=0.1)
    axes.set_ylabel(bound.name)
