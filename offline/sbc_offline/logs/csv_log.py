"""A run from a CSV file with columns named after the states."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import NDArray

from sbc_offline.logs import timing
from sbc_offline.logs.table import Table
from sbc_offline.report.run.outputs import needed_states
from sbc_offline.spec.text import read_text
from sbc_offline.spec.wording import quote
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.run_log import Run, column_names


def read_csv(
    path: str | os.PathLike[str], problem: Problem, ticks: str | None, note: timing.Note
) -> Run:
    """Read the states, and for plots whatever else of `write_run`'s columns is there."""
    required = [problem.states[index] for index in needed_states(problem)]
    table = Table(read_text(path), str(path), required, column_names(problem))
    own = [*problem.states, *problem.inputs]
    step, time, *shadows, status = (name for name in column_names(problem) if name not in own)
    for name in problem.states:
        if name not in table and (other := table.lookalike(name)) and other not in own:
            note(f"{path}: the column {quote(other)} is not read. Rename it if it is {name}.")
    states = table.numbers(problem.states)
    clocks = (table.lookalike(name) for name in (time, "t", "timestamp", "stamp"))
    clock = next((name for name in clocks if name and name not in own), None)
    samples = _samples(table, step, clock, problem.dt, ticks, note)
    n = len(problem.states)
    statuses = table.text(status) if status in table else [""] * len(table)
    inputs, shadow_states, shadow_inputs = (
        timing.take(_optional(table, names, note), samples)
        for names in (own[n:], shadows[:n], shadows[n:])
    )
    said = tuple(statuses[sample] if sample >= 0 else "" for sample in samples)
    return Run(problem, timing.take(states, samples), inputs, shadow_states, shadow_inputs, said)


def _optional(table: Table, names: list[str], note: timing.Note) -> Array:
    try:
        return table.numbers(names)
    except InputError as error:
        note(f"{error} No verdict rests on this column, so it is left out.")
        return np.full((len(table), len(names)), np.nan)


def _samples(
    table: Table, step: str, clock: str | None, dt: float, ticks: str | None, note: timing.Note
) -> NDArray[np.intp]:
    """Return the row for each tick. Unless told how, refuse a log whose rows are not its ticks."""
    every = np.arange(len(table))
    if ticks == "samples":
        return every
    if clock is not None:
        times, spacing, name = _clock(table, clock), dt, clock
    elif step in table:
        times, spacing, name = _clock(table, step), 1.0, step
    elif ticks == "time":
        raise InputError(f"{table.source}: --ticks time needs a column called time, in seconds.")
    else:
        return every
    if ticks == "time":
        return timing.nearest_samples(times, spacing, table.source, note)
    if (row := timing.first_irregular(times, spacing)) is not None:
        expected = f"dt = {dt:g} s" if clock else "1"
        raise InputError(
            f"{table.source}:{table.line(row)}: {name} goes from {times[row - 1]:.12g} to "
            f"{times[row]:.12g}, not up by {expected}. {timing.CHOICE}"
        )
    if reason := timing.disagreement(times, spacing):
        raise InputError(f"{table.source}: {reason}. {timing.CHOICE}")
    return every


def _clock(table: Table, name: str) -> Array:
    advice = "To take each row as one tick whatever it says, pass --ticks samples."
    try:
        times = table.numbers([name])[:, 0]
    except InputError as error:
        raise InputError(f"{error} {advice}") from error
    if np.isnan(times).any():
        line = table.line(int(np.isnan(times).argmax()))
        raise InputError(f"{table.source}:{line}: the column {quote(name)} is empty here. {advice}")
    return times
