"""A table's clock: which column it is, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from sbc_offline.logs import dates
from sbc_offline.logs.header import NUMBER
from sbc_offline.logs.layout import CLOCK_UNITS, Layout
from sbc_offline.logs.samples import Clock, Origin
from sbc_offline.logs.table import Table
from sbc_offline.logs.timing import is_regular
from sbc_offline.spec.wording import quote
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

# The usual names, the likeliest first. A unit may follow each.
_NAMES = (
    "time_*",
    "t",
    "time_?stamp",
    "stamp",
    "__time",
    "(date|sim|ros|elapsed)[_ ]?time|tout|sec(ond)?s?",
)
_AFTER = rf"[ _/]?({dates.UNIT})|\s*[(\[].*"
_UNIT_IN_NAME = re.compile(rf"(?:[ _/(\[]|time|stamp|^t?)({dates.UNIT})[)\]]?$", re.I)
_STAMP = re.compile(r"(.*[./_])?header[./_]stamp([./_]secs?)?", re.I)
_ADVICE = "Name another clock with --clock, or pass --ticks samples to take each row as one tick."
# Seconds since 1970 lie in this range from 2001 to 2100, so a date's size gives its unit away.
_DATES = (1e9, 4.1e9)
# Samples more than this many ticks apart may well be timed in a smaller unit than seconds.
_SLOW = 8


def read_clock(
    table: Table, layout: Layout, taken: Collection[int], step: str, dt: float
) -> Clock | None:
    """Return the clock that ``layout`` names, or else the likeliest column that is not ``taken``.

    ``step`` is the name of a column that counts ticks.
    """
    if layout.clock is not None:
        names = [layout.clock] if layout.clock in table else layout.clock.split(",", 1)
        columns = [table.column(name.strip()) for name in names]
    elif (column := _likeliest(table, taken, step)) is not None:
        columns = [column]
    elif layout.clock_unit:
        raise InputError(f"{table.source}: no clock was found. Name its column with --clock.")
    else:
        return None
    if len(columns) == 1 and _nanoseconds_follow(table, columns[0]):
        columns.append(columns[0] + 1)
    name, cells = table.names[columns[0]], table.text(columns[0])
    origin = Origin.STAMP if len(columns) == 2 or "header" in name.lower() else Origin.COLUMN
    words = f"{'the ' * bool(name)}column {table.title(columns[0])}"
    if "" in cells:
        raise InputError(
            f"{table.source}:{table.lines[cells.index('')]}: {words} is empty here. {_ADVICE}"
        )
    if len(columns) == 2:
        parts = _numbers(table, columns)
        times = (parts - parts[0]) @ np.array([1, 1e-9])
        words = f"the stamps in the columns {' and '.join(map(table.title, columns))}"
    elif dates.is_spelt_out(cells[0]):
        times = _spelt_out(table, cells)
    elif name == step and not layout.clock_unit:
        times, origin = _numbers(table, columns)[:, 0] * dt, Origin.COUNTER
    else:
        values = _numbers(table, columns)[:, 0]
        unit = layout.clock_unit or _stated_unit(table, columns[0])
        unit = unit or _evident_unit(values, dt, f"{table.source}: {words}")
        times, words = (values - values[0]) * dates.SECONDS[unit], f"{words}, in {unit}"
    return Clock(times - times[0], origin, words, name or "the time", cells, table.lines)


def _likeliest(table: Table, taken: Collection[int], step: str) -> int | None:
    free = [column for column in range(len(table.names)) if column not in taken]
    stamps = [c for c in free if _STAMP.fullmatch(table.names[c]) or _nanoseconds_follow(table, c)]
    if len(stamps) == 1 and _is_set(table, stamps[0]):
        return stamps[0]
    for pattern in _NAMES:
        for column in free:
            if re.fullmatch(f"({pattern})({_AFTER})?", table.names[column], re.I):
                return column
    if step in table:
        return table.column(step)
    if 0 not in free:
        return None
    first = table.text(0)[0]
    is_date = NUMBER.fullmatch(first) and _unit_of_date(float(first.replace(",", ".")))
    if dates.is_spelt_out(first) or (not table.names[0] and is_date):
        return 0
    return None


def _is_set(table: Table, column: int) -> bool:
    """A stamp serves if every row has one, and the sender did not leave it at one value."""
    parts = [table.text(column + i) for i in range(1 + _nanoseconds_follow(table, column))]
    return "" not in parts[0] and any(len(set(cells)) > 1 for cells in parts)


def _nanoseconds_follow(table: Table, column: int) -> bool:
    """Say whether this column and the next are the two halves of a ROS stamp."""
    names = table.names[column : column + 2]
    if table.has_header:
        return len(names) == 2 and bool(
            re.search("secs?$", names[0]) and re.search("(nanosec|nsec)s?$", names[1])
        )
    if column or len(names) < 2:
        return False
    # `ros2 topic echo --csv` begins a stamped message with seconds, nanoseconds and a frame.
    frame = table.text(2)[0]
    whole = all(re.fullmatch("[0-9]{1,10}", cell) for i in (0, 1) for cell in table.text(i))
    return whole and len(table.names) > 2 and not NUMBER.fullmatch(frame)


def _numbers(table: Table, columns: Sequence[int]) -> Array:
    try:
        values = table.numbers(columns)
    except InputError as error:
        raise InputError(f"{error} {_ADVICE}") from error
    if (unknown := ~(np.abs(values) < 1e30).all(axis=1)).any():
        line = table.lines[int(unknown.argmax())]
        raise InputError(f"{table.source}:{line}: the clock has no time here. {_ADVICE}")
    return values


def _spelt_out(table: Table, cells: Sequence[str]) -> Array:
    seconds = dates.to_seconds(cells)
    if isinstance(seconds, int):
        raise InputError(
            f"{table.source}:{table.lines[seconds]}: cannot tell how long after the first time "
            f"{quote(cells[seconds])} is. Write times like 2024-01-31 12:00:00.25. {_ADVICE}"
        )
    return np.array(seconds)


def _stated_unit(table: Table, column: int) -> str | None:
    name = table.names[column]
    if in_name := _UNIT_IN_NAME.search(name):
        return dates.unit_of(in_name[1])
    by_rostopic = table.mark == "%" and any(other.startswith("field") for other in table.names)
    if by_rostopic and (name == "time" or name.endswith(".stamp")):
        return "ns"
    return dates.unit_of(table.unit(column))


def _unit_of_date(value: float) -> str | None:
    return next((u for u, s in CLOCK_UNITS.items() if _DATES[0] <= value * s <= _DATES[1]), None)


def _evident_unit(values: Array, dt: float, place: str) -> str:
    """Return the unit of a date, or seconds unless a smaller unit would make as much sense."""
    steps = np.diff(np.unique(values))
    unit = _unit_of_date(values[0])
    if (unit and unit != "s") or not len(steps) or is_regular(values, dt):
        return unit or "s"
    spacing, span = float(np.median(steps)), float(steps.sum())
    whole = bool((values == values.round()).all())
    suspect = spacing > (1.5 if whole else _SLOW) * dt and (whole or not unit)
    fitting = [u for u, s in CLOCK_UNITS.items() if s < 1 and span * s >= 0.99 * dt]
    if not (suspect and fitting):
        return "s"
    likely = next((u for u in fitting if spacing * CLOCK_UNITS[u] <= _SLOW * dt), fitting[-1])
    raise InputError(
        f"{place} does not say its unit. Read in seconds, the samples are {spacing:.6g} s apart, "
        f"where dt is {dt:g} s; in {likely}, {spacing * CLOCK_UNITS[likely]:.6g} s. Say which it "
        f"is with --clock-unit {'|'.join(CLOCK_UNITS)}, or pass --ticks samples."
    )
