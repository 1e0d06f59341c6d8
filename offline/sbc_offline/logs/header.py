"""Finding a table in a text file: its separator, its header if it has one, and its rows."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError

NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
POSITION = re.compile(r"[0-9]{1,6}")

_DELIMITERS = ",;\t| "
# The header is among this many rows from the top, blank ones aside.
_TITLE_ROWS = 30
# `ros2 topic echo` prints these among the rows.
_LOST_MESSAGE = re.compile(r"^A message was lost!!!\n\ttotal.*\n\ttotal count: \d+(---)?", re.M)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Found(NamedTuple):
    """``names`` are empty for a table without a header. ``mark`` is a `%` or `#` before it."""

    delimiter: str
    names: list[str]
    mark: str
    rows: Iterator[Row]


def find_table(text: str, source: str, required: Sequence[str], known: Sequence[str]) -> Found:
    """Return the rows under the first one that names all of the ``required`` columns.

    A column that is one of the ``known`` names but for case takes that name, if no doubt is left.
    A required column may be given by its number, and if all are, no header is needed.
    """
    text = _LOST_MESSAGE.sub("\n\n", text)
    named = [name for name in required if not POSITION.fullmatch(name)]
    if not named:
        return _by_position(text, source, known)
    closest: tuple[tuple[int, int], int, list[str]] | None = None
    for delimiter in _DELIMITERS:
        rows = _rows(text, source, delimiter)
        for line, cells in itertools.islice(rows, _TITLE_ROWS):
            mark, names = _names(cells, delimiter, known)
            if all(name in names for name in named):
                if delimiter != " ":
                    return Found(delimiter, names, mark, rows)
                below = next(rows, Row(line, []))  # a title may mention a state
                if len(below.cells) == len(names):
                    return Found(delimiter, names, mark, itertools.chain([below], rows))
                rows = itertools.chain([below], rows)
            words = sum(bool(name) and not NUMBER.fullmatch(name) for name in names)
            likeness = (sum(name in names for name in named), words * (len(names) > 1))
            if delimiter != " " and (closest is None or likeness > closest[0]):
                closest = (likeness, line, names)
    if closest is None:
        raise InputError(f"{source}: the file is empty.")
    raise _no_header(text, source, named, *closest[1:])


def _no_header(
    text: str, source: str, required: Sequence[str], line: int, names: list[str]
) -> InputError:
    try:
        found = _by_position(text, source, ())
        if not found.names:
            line, cells = next(found.rows)
            listed = ", ".join(f"{at}: {quote(cell[:20])}" for at, cell in enumerate(cells[:16], 1))
            return InputError(
                f"{source}:{line}: the log has no header row that names {', '.join(required)}. "
                f"Add one, or give the columns' numbers with --fields. They begin {listed}."
            )
        if not any(name in names for name in required):
            names = found.names
    except InputError:
        pass
    missing = next((name for name in required if name not in names), required[0])
    others = [name[:80] for name in names[:200] if name and name not in required]
    hint = suggest(missing, others).replace("Choose from", "It has") if others else ""
    return InputError(
        f"{source}:{line}: no column is called {quote(missing)}. The log needs a header row that "
        f"names {', '.join(required)}, or --fields to say which columns those are. {hint}".rstrip()
    )


def _by_position(text: str, source: str, known: Sequence[str]) -> Found:
    """Take the separator that gives a row the most numbers, and any header just above that row."""
    best: tuple[int, str, int] | None = None
    for delimiter in ";\t|, ":  # a comma is more often a decimal mark than the others are
        top = list(itertools.islice(_rows(text, source, delimiter), _TITLE_ROWS))
        counts = [_count_numbers(row.cells) for row in top]
        if any(counts) and (best is None or (counts[-1] > 1 and best[0] < 2)):
            width = len(top[-1].cells)
            fitting = (i for i, row in enumerate(top) if counts[i] and len(row.cells) == width)
            best = (counts[-1], delimiter, next(fitting, len(top) - 1))
    if best is None:
        raise InputError(f"{source}: there are no rows of numbers.")
    _, delimiter, first = best
    rows = _rows(text, source, delimiter)
    top = list(itertools.islice(rows, first + 1))
    cells = top[-1].cells
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:  # as pandas numbers them
        return Found(delimiter, cells, "", rows)
    headers = (_names(row.cells, delimiter, known) for row in top[-3:-1])  # a row of units aside
    mark, names = next((pair for pair in headers if len(pair[1]) == len(cells)), ("", []))
    return Found(delimiter, names, mark, itertools.chain(top[-1:], rows))


def _count_numbers(cells: list[str]) -> int:
    return 0 if cells[0].startswith(("#", "%")) else sum(bool(NUMBER.fullmatch(c)) for c in cells)


def _names(cells: list[str], delimiter: str, known: Sequence[str]) -> tuple[str, list[str]]:
    first = cells[0].lstrip("#% ")  # as NumPy, MATLAB and rostopic mark a header
    bare = cells[1:] if delimiter == " " and not first else [first, *cells[1:]]
    names = [unicodedata.normalize("NFC", cell) for cell in bare]
    in_header, in_problem = (Counter(name.casefold() for name in n) for n in (names, known))
    spelling = {
        folded: name
        for name in known
        if in_header[folded := name.casefold()] == in_problem[folded] == 1
    }
    return cells[0].removesuffix(first), [spelling.get(name.casefold(), name) for name in names]


def _rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    """Yield each row that is not blank, with its cells trimmed. A space stands for any run."""
    if delimiter == " ":
        lines = enumerate(io.StringIO(text), 1)
        yield from (Row(line, cells) for line, row in lines if (cells := row.split()))
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"{source}:{reader.line_num}: this is not CSV ({error}).") from error
