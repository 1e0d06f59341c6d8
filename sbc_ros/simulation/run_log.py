"""A run, tick by tick, and its CSV file."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.files import write_atomically
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem


class Tick(NamedTuple):
    """The true state and the shadow at one tick, with the inputs that act on them at that tick.

    ``between`` has rows of the states on the way to the next tick, for an ODE.
    """

    state: ArrayLike
    input: ArrayLike
    shadow: ArrayLike | None = None
    shadow_input: ArrayLike | None = None
    status: str = ""
    between: Array | None = None


@dataclass(frozen=True)
class Violation:
    """A requirement that failed on ``count`` ticks, first at tick ``step``."""

    requirement: str
    step: int
    count: int

    def __str__(self) -> str:
        more = f" and on {self.count - 1} more" if self.count > 1 else ""
        return f"{self.requirement} at tick {self.step}{more}"


@dataclass(frozen=True, eq=False)
class Run:
    """One row a tick, NaN where a value is not known.

    ``lost`` holds the guarantees that the controller gave up on the way, and ``between`` each
    tick's `Tick.between`, if all are known. Neither is in the CSV.
    """

    problem: Problem
    states: Array
    inputs: Array
    shadows: Array
    shadow_inputs: Array
    statuses: tuple[str, ...]
    lost: tuple[Violation, ...] = ()
    between: Array | None = None

    @classmethod
    def from_ticks(cls, problem: Problem, ticks: Sequence[Tick]) -> Run:
        n, m = len(problem.states), len(problem.inputs)
        between = [tick.between for tick in ticks if tick.between is not None]
        return cls(
            problem,
            _rows((tick.state for tick in ticks), n),
            _rows((tick.input for tick in ticks), m),
            _rows((tick.shadow for tick in ticks), n),
            _rows((tick.shadow_input for tick in ticks), m),
            tuple(tick.status for tick in ticks),
            between=np.array(between) if between and len(between) == len(ticks) else None,
        )

    def __len__(self) -> int:
        return len(self.states)


def column_names(problem: Problem) -> list[str]:
    """Return step, time, the states, the inputs, the shadow's states and inputs, and status."""
    own = [*problem.states, *problem.inputs]
    added = unused_names(("step", "time", *(f"shadow_{name}" for name in own), "status"), own)
    return [*added[:2], *own, *added[2:]]


def unused_names(wanted: Iterable[str], own: Sequence[str]) -> list[str]:
    """Name columns beside the problem's ``own``: a name that is taken gets a `_` at its end."""
    added: list[str] = []
    for name in wanted:
        while name in own or name in added:
            name += "_"
        added.append(name)
    return added


def write_run(run: Run, path: str | os.PathLike[str]) -> None:
    """Write the run as CSV. Every float reads back exactly, and an unknown one is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column_names(run.problem))
    dt = exact(run.problem.dt)
    table = np.hstack([run.states, run.inputs, run.shadows, run.shadow_inputs]).tolist()
    for step, (row, status) in enumerate(zip(table, run.statuses, strict=True)):
        cells = ("" if math.isnan(value) else value for value in row)
        writer.writerow([step, float(step * dt), *cells, status])
    write_atomically(path, text.getvalue())


def _rows(values: Iterable[ArrayLike | None], width: int) -> Array:
    unknown = np.full(width, np.nan)
    rows = [unknown if value is None else value for value in values]
    return np.array(rows, dtype=float).reshape(len(rows), width)
