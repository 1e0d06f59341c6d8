"""The panels of a run's plot, each drawn on axes that the caller lays out."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from sbc_offline.audit.findings import Finding
from sbc_offline.report.run import shading
from sbc_offline.report.run.floor import draw_floor, floor_view
from sbc_offline.report.run.outputs import outputs_of
from sbc_offline.report.run.style import BLUE, FILLS, INK, LINES, RED
from sbc_ros.model.map import Map
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box, in_union, nearest_turn
from sbc_ros.simulation.run_log import Run
from sbc_ros.simulation.scenario import Scenario

_BAND = "within δ of the true run"
_LETTERS_AN_INCH = 13.8
# In half-widths of its bounds: how far out a wild value is drawn, and how far a view follows it.
_DRAWN = 1e6
_VIEWED = 5
_MAX_TIES = 12


class Panels:
    """Draws one run, and remembers which kinds of thing it drew, for the legend."""

    def __init__(self, run: Run, scenario: Scenario | None = None) -> None:
        states, inputs = run.problem.state_box, run.problem.input_box
        self._problem = problem = run.problem
        self._endless = {*problem.angles, *problem.no_low, *problem.no_high}
        true, shadows = _confined(run.states, states), _confined(run.shadows, states)
        for index in problem.angles:
            true[:, index] = _unwrapped(true[:, index], 0.0)
            shadows[:, index] = _unwrapped(shadows[:, index], true[0, index])
        self._run = dataclasses.replace(
            run,
            states=true,
            shadows=shadows,
            inputs=_confined(run.inputs, inputs),
            shadow_inputs=_confined(run.shadow_inputs, inputs),
        )
        self._time = np.arange(len(run)) * run.problem.dt
        self._shapes = shading.shapes(run.problem)
        self._setpoints = np.full_like(run.states, np.nan)
        self._nominal = np.full_like(run.inputs, np.nan)
        tracked = scenario.tracked if scenario else ()
        columns = [problem.states.index(name) for name in tracked or problem.states]
        for request in scenario.requests if scenario else ():
            self._setpoints[request.step :, columns] = request.setpoint or np.nan
            self._nominal[request.step :] = request.nominal or np.nan
        for index in problem.angles:
            self._setpoints[:, index] = nearest_turn(self._setpoints[:, index], true[:, index])
        opacity = run.problem.opacity
        self._outputs = opacity.output if opacity else ()
        self._delta = float(opacity.delta) if opacity else 0.0
        self._variables = Polynomial.variables(len(run.problem.states))
        self.drawn: set[str] = set()

    def other_outputs(self) -> list[int]:
        """Return the outputs that are not simply a state, and so need a panel of their own."""
        return [index for index, h in enumerate(self._outputs) if h not in self._variables]

    def planes(self) -> list[tuple[int, int]]:
        """Return the pairs of states in which some region is more than an interval."""
        known = np.asarray(~np.isnan(self._run.states).all(axis=0))
        pairs = [
            (shape.indices[0], shape.indices[1])
            for shape in self._shapes
            if len(shape.indices) > 1 and shape.kind != shading.SECRET_START
        ]
        if plan := self._problem.map:
            pairs = [plan.position, *(pair for pair in pairs if set(pair) != set(plan.position))]
        return [pair for pair in dict.fromkeys(pairs) if known[list(pair)].all()]

    def map_view(self) -> tuple[Array, Array]:
        """Return the corners of a view of the whole floor, or of the run if that covers little."""
        plan = self._problem.map
        assert plan is not None
        low, high = floor_view(self._problem)
        points = plan.locate(np.vstack([self._run.states, self._run.shadows]))
        points = points[np.isfinite(points).all(axis=1)].clip(2 * low - high, 2 * high - low)
        if len(points) == 0:
            return low, high
        first, last = points.min(axis=0), points.max(axis=0)
        pad = max(0.15 * (last - first).max(), 6 * plan.radius, 20 * plan.floor.resolution)
        if ((last - first + 2 * pad) < (high - low) / 2).all():
            return first - pad, last + pad
        return np.minimum(low, first), np.maximum(high, last)

    def state(self, axes: Axes, index: int) -> None:
        run, safe = self._run, self._problem.safe_box
        true, shadow = run.states[:, index], run.shadows[:, index]
        band = self._delta * (self._variables[index] in self._outputs)
        self._pair(axes, self._problem.states[index], true, shadow, band)
        self._line(axes, "set point", self._setpoints[:, index], steps=True)
        limits = self._view(index, [true - band, true + band, shadow])
        axes.set_ylim(limits)
        for shape in self._shapes:
            if shape.kind == shading.SECRET_START:
                if index in shape.indices:
                    self._start_bar(axes, shape, index)
            elif shape.indices in ((index,), ()):
                anywhere = shape.inverted or index in self._endless
                within = limits if anywhere else (safe.low[index], safe.high[index])
                for low, high in shading.intervals(shape, index, *within):
                    axes.axhspan(low, high, color=self._fill(shape.kind), linewidth=0, zorder=0.5)
            elif index in shape.indices:
                self._visits(axes, shape)

    def output(self, axes: Axes, index: int) -> None:
        true, shadow = (
            outputs_of(self._problem, states)[:, index]
            for states in (self._run.states, self._run.shadows)
        )
        name = f"output {index + 1}" if len(self._outputs) > 1 else "output"
        self._pair(axes, name, true, shadow, self._delta)

    def gap(self, axes: Axes) -> None:
        true, shadow = (outputs_of(self._problem, s) for s in (self._run.states, self._run.shadows))
        gap = np.linalg.norm(true - shadow, axis=1)
        axes.plot(self._time, gap, color=INK, linewidth=1.2, zorder=4)
        axes.axhline(self._delta, **LINES["limit"])
        axes.annotate(
            f"δ = {self._delta:g}",
            (1, self._delta),
            xycoords=("axes fraction", "data"),
            xytext=(-2, 2),
            textcoords="offset points",
            horizontalalignment="right",
            verticalalignment="bottom",
        )
        axes.set_ylim(0, 1.3 * np.nanmax([self._delta, *gap[np.isfinite(gap)]]))
        self._frame(axes, "output gap")

    def input(self, axes: Axes, index: int) -> None:
        box = self._problem.input_box
        self._line(axes, "true run", self._run.inputs[:, index], steps=True, width=1.2)
        self._line(axes, "shadow", self._run.shadow_inputs[:, index], steps=True, width=1.0)
        self._line(axes, "nominal command", self._nominal[:, index], steps=True)
        for bound in (box.low[index], box.high[index]):
            axes.axhline(bound, **LINES["limit"])
        self.drawn.add("limit")
        axes.margins(y=0.08)
        self._frame(axes, self._problem.inputs[index])

    def plane(self, axes: Axes, pair: tuple[int, int]) -> None:
        run, columns = self._run, list(pair)
        plan = (
            self._problem.map if self._problem.map and self._problem.map.position == pair else None
        )
        if plan:
            views = list(zip(*(corner.tolist() for corner in self.map_view()), strict=True))
        else:
            views = [self._view(i, [run.states[:, i], run.shadows[:, i]]) for i in pair]
        axes.set(xlim=views[0], ylim=views[1])
        axes.set_xlabel(self._problem.states[pair[0]])
        axes.set_ylabel(self._problem.states[pair[1]])
        widths = [high - low for low, high in views]
        if plan:
            self.drawn |= draw_floor(axes, plan)
            self._bodies(axes, plan)
        elif max(widths) < 1.5 * min(widths):
            axes.set_aspect("equal")
        else:
            axes.set_box_aspect(1)
        for shape in self._shapes:
            lies_here = set(shape.indices) <= set(pair) or shape.indices[:2] == pair
            if lies_here and shading.shade_plane(axes, shape, pair, FILLS[shape.kind]):
                self.drawn.add(shape.kind)
        axes.plot(*run.states[:, columns].T, **{**LINES["true run"], "linewidth": 1.3})
        axes.plot(*run.shadows[:, columns].T, **{**LINES["shadow"], "linewidth": 1.0})
        self.drawn |= {"true run"} | ({"shadow"} if np.isfinite(run.shadows).any() else set())
        start = run.states[0, columns]
        axes.plot(*start, "o", color=BLUE, markeredgecolor="white", zorder=7)
        axes.annotate("start", tuple(start), xytext=(5, 5), textcoords="offset points", zorder=7)
        targets = self._setpoints[:, columns]
        targets = np.unique(targets[~np.isnan(targets).any(axis=1)], axis=0)
        axes.plot(*targets.T, "+", color=INK, markersize=8, zorder=6)

    def leak(self, axes: Axes, leak: Finding, labelled: bool = True, wrapped: bool = False) -> None:
        """Mark the tick at which the intruder becomes certain."""
        moment = self._time[leak.tick or 0]
        axes.axvline(moment, **LINES["intruder certain"])
        if labelled:
            late = moment > 0.6 * self._time[-1]
            about = "" if leak.about == leak.tick else f", about tick {leak.about}"
            words = f"intruder certain at tick {leak.tick}{about}"
            axes.annotate(
                textwrap.fill(words, 16) if wrapped else words,
                (moment, 0.2),
                xycoords=("data", "axes fraction"),
                xytext=(-5 if late else 5, 0),
                textcoords="offset points",
                horizontalalignment="right" if late else "left",
                color=RED,
                fontweight="bold",
                bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5},
                zorder=8,
            )

    def _bodies(self, axes: Axes, plan: Map) -> None:
        """Draw robot and shadow where they end, tie them together in the secret, mark contacts."""
        true, shadow = plan.locate(self._run.states), plan.locate(self._run.shadows)
        for label, points in (("true run", true), ("shadow", shadow)):
            if len(known := points[np.isfinite(points).all(axis=1)]):
                colour = LINES[label]["color"]
                look: dict[str, Any] = {"facecolor": colour + "40", "edgecolor": colour}
                axes.add_patch(Circle(known[-1], plan.radius, zorder=6, **look))
        secrets = self._problem.opacity.infinite_step_secret if self._problem.opacity else ()
        hidden = np.flatnonzero(in_union(secrets, self._run.states) & ~np.isnan(shadow[:, 0]))
        for tick in hidden[:: max(3, len(hidden) // _MAX_TIES)]:
            axes.plot(*np.c_[true[tick], shadow[tick]], **LINES["same tick"])
            self.drawn.add("same tick")
        touching = ~plan.is_safe(self._run.states) & np.isfinite(true).all(axis=1)
        if touching.any():
            axes.plot(*true[touching].T, **LINES["contact"])
            self.drawn.add("contact")

    def _pair(self, axes: Axes, name: str, true: Array, shadow: Array, band: float) -> None:
        if band:
            colour = self._fill(_BAND)
            axes.fill_between(self._time, true - band, true + band, color=colour, linewidth=0)
        self._line(axes, "true run", true)
        self._line(axes, "shadow", shadow)
        self._frame(axes, name)

    def _line(
        self, axes: Axes, label: str, values: Array, steps: bool = False, width: float = 0.0
    ) -> None:
        known = np.isfinite(values)
        if not known.any():
            return
        look = {**LINES[label], "drawstyle": "steps-post" if steps else "default"}
        look["linewidth"] = width or look["linewidth"]
        axes.plot(self._time, values, **look)
        alone = [first for first, last in shading.stretches(known) if first == last]
        if alone and not steps:  # a line needs two points
            axes.plot(self._time[alone], values[alone], ".", color=look["color"], markersize=3)
        self.drawn.add(label)

    def _frame(self, axes: Axes, name: str) -> None:
        axes.set_ylabel(name)
        axes.set_xlim(0, max(self._time[-1], self._problem.dt))

    def _fill(self, kind: str) -> str:
        self.drawn.add(kind)
        return FILLS[kind]

    def _start_bar(self, axes: Axes, shape: shading.Shape, index: int) -> None:
        bottom, top = axes.get_ylim()
        low, high = max(bottom, shape.box.low[index]), min(top, shape.box.high[index])
        for span in shading.intervals(shape, index, low, high) if low <= high else ():
            look: dict[str, Any] = {
                "color": self._fill(shape.kind),
                "linewidth": 6,
                "solid_capstyle": "butt",
            }
            axes.add_line(Line2D((0, 0), span, clip_on=False, zorder=3.5, **look))

    def _visits(self, axes: Axes, shape: shading.Shape) -> None:
        """Tint the ticks that the true run spends in a region that no one state describes."""
        states = np.where(np.isnan(self._run.states), shape.box.centre, self._run.states)
        inside = shape.region.contains(states) != shape.inverted
        inside &= ~np.isnan(self._run.states[:, list(shape.indices)]).any(axis=1)
        for first, last in shading.stretches(inside):
            span = (np.array([first, last]) + np.array([-0.5, 0.5])) * self._problem.dt
            axes.axvspan(*span, color=self._fill(f"{shape.kind} ticks"), linewidth=0, zorder=0.4)

    def _view(self, index: int, series: Sequence[Array]) -> tuple[float, float]:
        """Return limits around the series, the set points within X, and safe bounds nearby."""
        outer, safe = self._problem.state_box, self._problem.safe_box
        endless, targets = index in self._endless, self._setpoints[:, index]
        if not endless:
            targets = np.clip(targets, outer.low[index], outer.high[index])
        values = np.concatenate([*series, targets])
        middle, farthest = (
            outer.centre[index],
            (_DRAWN if endless else _VIEWED) * outer.radius[index],
        )
        values = np.clip(values[np.isfinite(values)], middle - farthest, middle + farthest)
        low, high = (values.min(), values.max()) if len(values) else (safe.centre[index],) * 2
        reach = max(2 * (high - low), 0.1 * safe.radius[index])
        if safe.low[index] > low - reach:
            low = min(low, safe.low[index])
        if safe.high[index] < high + reach:
            high = max(high, safe.high[index])
        pad = 0.07 * max(high - low, reach / 2)
        return float(low - pad), float(high + pad)


def _confined(rows: Array, box: Box) -> Array:
    farthest = _DRAWN * box.radius
    return np.asarray(np.clip(rows, box.centre - farthest, box.centre + farthest))


def _unwrapped(angles: Array, near: float) -> Array:
    """Return the angles with no jumps of a turn, beginning within half a turn of ``near``."""
    known, smooth = np.isfinite(angles), angles.copy()
    smooth[known] = np.unwrap([np.nan_to_num(near), *angles[known]])[1:]
    return smooth


def add_legend(figure: Figure, drawn: set[str]) -> None:
    """Put one legend under the figure, for the kinds of thing that were drawn."""
    entries: dict[str, Artist] = {
        label: Line2D([], [], **look) for label, look in LINES.items() if label in drawn
    }
    entries |= {
        label: Patch(color=fill, linewidth=0) for label, fill in FILLS.items() if label in drawn
    }
    widths = [len(label) + 7 for label in entries]  # a key and its gaps are as wide as seven

    def fits(columns: int) -> bool:
        letters = sum(max(column) for column in np.array_split(widths, columns))
        return bool(letters <= _LETTERS_AN_INCH * figure.get_figwidth())

    most = max(filter(fits, range(1, len(widths) + 1)), default=1)
    rows = max(math.ceil(len(entries) / most), 1)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=math.ceil(len(entries) / rows),
        columnspacing=1.3,
        handlelength=1.8,
        handletextpad=0.6,
    )
