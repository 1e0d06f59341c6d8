"""Samples from a CSV file, or from any other table in text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from sbc_offline.logs.clock import read_clock
from sbc_offline.logs.layout import Layout
from sbc_offline.logs.progress import Progress
from sbc_offline.logs.samples import Commands, Note, Samples
from sbc_offline.logs.table import Table
from sbc_offline.report.run.outputs import needed_states
from sbc_offline.spec.text import read_text
from sbc_offline.spec.wording import quote
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.nodes import poses
from sbc_ros.simulation.run_log import column_names

_ANGLE = "|".join(poses.ANGLES)


def read_csv(
    path: Path, problem: Problem, layout: Layout, note: Note, progress: Progress
) -> Samples:
    """Read the states, any commands asked for, and for plots the rest of `write_run`'s columns."""
    own, n = [*problem.states, *problem.inputs], len(problem.states)
    step, _, *shadows, status = (name for name in column_names(problem) if name not in own)
    given = _given(path, problem, layout)
    needed = own if layout.command else [problem.states[i] for i in needed_states(problem)]
    fields = {name: name for name in needed} | given
    plain = [field for field in fields.values() if not re.search(rf"({_ANGLE})(\(.*)?$", field)]
    known = [*fields.values(), *(name for name in column_names(problem) if name not in fields)]
    table = Table(read_text(path), str(path), plain or list(fields.values()), known, progress)
    for name in problem.states if not layout.state.fields else ():
        if name in table:
            fields[name] = name
        elif (other := table.lookalike(name)) and other not in own:
            note(f"{path}: the column {quote(other)} is not read. If it is {name}, use --fields.")
    states = _values(table, [fields.get(name) for name in problem.states])
    commands = None
    if layout.command:
        sent = _values(table, [fields[name] for name in problem.inputs])
        commands = Commands(np.arange(float(len(table))), sent)
    taken = {c for field in fields.values() for c in _columns(table, field)[1]}
    taken |= {column for column, name in enumerate(table.names) if name in own and not given}
    clock = None
    if layout.ticks != "samples":
        clock = read_clock(table, layout, taken, step, problem.dt)
    shown = [_optional(table, names, note) for names in (own[n:], shadows[:n], shadows[n:])]
    statuses = table.text(table.column(status)) if status in table else ()
    return Samples(str(path), clock, states, commands, np.hstack(shown), statuses)


def _given(path: Path, problem: Problem, layout: Layout) -> dict[str, str]:
    """Return the columns that the user gave, by the name of their state or input."""
    choices = [problem.states, tuple(problem.states[i] for i in needed_states(problem))]
    if layout.command:
        choices[1] = (*problem.states, *problem.inputs)
    wanted = [("--fields", layout.state.fields, choices)]
    if layout.command:
        wanted.append(("--command-fields", layout.command.fields, [problem.inputs]))
    given: dict[str, str] = {}
    for flag, fields, options in wanted:
        names = next((names for names in options if len(names) == len(fields)), None)
        if fields and names is None:
            listed = ", or for ".join(", ".join(names) for names in dict.fromkeys(options))
            raise InputError(
                f"{path}: {flag} gives {len(fields)} columns. Give one each for {listed}."
            )
        given |= dict(zip(names or (), fields, strict=True))
    if len(set(given.values())) < len(given):
        raise InputError(f"{path}: a column is given twice in {', '.join(given.values())}.")
    return given


def _columns(table: Table, field: str) -> tuple[str | None, list[int]]:
    """Return a column, or an angle's name with the four columns of its quaternion.

    That is written `yaw(qx qy qz qw)`, or `orientation.yaw` beside `orientation.x` and so on.
    """
    if field not in table:
        if listed := re.fullmatch(rf"({_ANGLE})\(\s*(\S+)\s+(\S+)\s+(\S+)\s+(\S+)\s*\)", field):
            return listed[1], [table.column(name) for name in listed.groups()[1:]]
        beside = re.fullmatch(rf"(.+)({_ANGLE})", field)
        if beside and all(beside[1] + part in table for part in "xyzw"):
            return beside[2], [table.column(beside[1] + part) for part in "xyzw"]
    return None, [table.column(field)]


def _values(table: Table, fields: Sequence[str | None]) -> Array:
    found = [_columns(table, field) if field else (None, []) for field in fields]
    values = table.numbers([columns[0] if len(columns) == 1 else None for _, columns in found])
    for place, (angle, columns) in enumerate(found):
        if angle:
            rows = table.numbers(columns).tolist()
            turns = (SimpleNamespace(x=x, y=y, z=z, w=w) for x, y, z, w in rows)
            values[:, place] = [poses.angle(turn, angle) for turn in turns]
    return values


def _optional(table: Table, names: Sequence[str], note: Note) -> Array:
    try:
        return _values(table, [name if name in table else None for name in names])
    except InputError as error:
        note(f"{error} No verdict rests on this column, so it is left out.")
        return np.full((len(table), len(names)), np.nan)
