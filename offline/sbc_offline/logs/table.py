"""Reading a text file's columns, however a person, a tool or a spreadsheet saved them."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sbc_offline.logs.header import NUMBER, POSITION, Row, find_table
from sbc_offline.logs.progress import Progress, quiet
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_UNKNOWN = ("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none")
# A cell of a row of units: `s`, `[m/s]`, `m/s^2`, `-`, `1/s`.
_UNIT = re.compile(r"[(\[]?(|-|1|[^\d+.,-].{0,19}|1/.{1,9})[)\]]?")
_PLAIN = re.compile(r"[0-9eE.+\n-]*")


class Table:
    """The columns of a file that has the ``required`` ones, by name or by number from 1."""

    def __init__(
        self,
        text: str,
        source: str,
        required: Sequence[str],
        known: Sequence[str],
        progress: Progress = quiet,
    ) -> None:
        self.source = source
        self._delimiter, names, self.mark, rows = find_table(text, source, required, known)
        self._rows = list(_without_remarks(rows, text.count("\n"), progress))
        self._units: list[str] = []
        if len(self._rows) > 1 and names and _are_units(self._rows[0].cells):
            self._units = self._rows.pop(0).cells
        if not self._rows:
            raise InputError(f"{source}: there are no rows under the header.")
        self.has_header = bool(names)
        self.names = names or [""] * len(self._rows[0].cells)
        self.lines = [row.line for row in self._rows]
        self._check_widths()

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def column(self, name: str) -> int:
        """Return the index of the column with this name, or else with this number."""
        if self.names.count(name) > 1:
            raise InputError(
                f"{self.source}: two columns are called {quote(name)}. Rename one, or give the "
                "column's number."
            )
        if name in self.names:
            return self.names.index(name)
        if self.mark and name.lstrip("#% ") == self.names[0]:
            return 0
        if POSITION.fullmatch(name) and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        hint = f"Columns are numbered from 1 to {len(self.names)}."
        if self.has_header and not POSITION.fullmatch(name):
            hint = suggest(name, [known[:80] for known in self.names[:200] if known])
        raise InputError(f"{self.source}: there is no column {quote(name)}. {hint}")

    def title(self, column: int) -> str:
        """Return the column's name in quotes, or its number if it has none."""
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    def unit(self, column: int) -> str:
        """Return what a row of units says of this column."""
        return "".join(self._units[column : column + 1]).strip("()[] ")

    def lookalike(self, name: str) -> str | None:
        """Return a column that is this name but for case, or for a unit after it."""
        pattern = re.compile(rf"{re.escape(name)}(\s*[(\[].*)?", re.IGNORECASE)
        return next((column for column in self.names if pattern.fullmatch(column)), None)

    def text(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self._rows]

    def numbers(self, columns: Sequence[int | None]) -> Array:
        """Return these columns, with NaN for an empty cell and for None."""
        values = np.full((len(self), len(columns)), np.nan)
        marks: dict[str, tuple[int, str]] = {}
        only_thousands = True
        for place, column in enumerate(columns):
            if column is None:
                continue
            cells = self.text(column)
            values[:, place] = self._parsed(cells, column)
            for mark in ".,":
                if (row := next((i for i, c in enumerate(cells) if mark in c), None)) is not None:
                    marks.setdefault(mark, (self.lines[row], cells[row]))
            only_thousands &= all(_THOUSANDS.fullmatch(_plain(c)) for c in cells if "," in c)
        if "," in marks and ("." in marks or (only_thousands and self._delimiter != ";")):
            line, cell = marks[","]
            other = f", and line {marks['.'][0]} has {quote(marks['.'][1])}" if "." in marks else ""
            raise InputError(
                f"{self.source}:{line}: the comma in {quote(cell)} may mark decimals or thousands"
                f"{other}. Save the numbers with a decimal point and no thousands separator."
            )
        return values

    def _parsed(self, cells: list[str], column: int) -> Array:
        if _PLAIN.fullmatch("\n".join(cells)):  # the usual case, many times faster
            with contextlib.suppress(ValueError):
                values = np.array([cell or "nan" for cell in cells], dtype=float)
                if not np.isinf(values).any():
                    return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if (plain := _plain(cell)).lower() in _UNKNOWN:
                continue
            values[row] = float(plain.replace(",", ".")) if NUMBER.fullmatch(plain) else math.inf
            if math.isinf(values[row]):
                raise InputError(
                    f"{self.source}:{self.lines[row]}: {quote(cell)} in the column "
                    f"{self.title(column)} is not a finite number. Write it like -2.5 or 1e-3, "
                    "with no unit or thousands separator, or leave the cell empty."
                )
        return values

    def _check_widths(self) -> None:
        named = [index + 1 for index, name in enumerate(self.names) if name]
        width, first = (
            (named[-1], "the header") if named else (len(self.names), f"line {self.lines[0]}")
        )
        for line, cells in self._rows:
            if len(cells) < width or any(cells[len(self.names) :]):
                hint = "Complete or remove the row."
                if len(cells) > width and self._delimiter == ",":
                    hint = "With decimal commas, separate the columns by semicolons."
                raise InputError(
                    f"{self.source}:{line}: this row has {len(cells)} cells, but {first} has "
                    f"{width}. {hint}"
                )


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-")


def _are_units(cells: Sequence[str]) -> bool:
    """No cell is a value, and some is a word."""
    plain = [_plain(cell) for cell in cells]
    words = [cell for cell in plain if cell.lower() not in (*_UNKNOWN, "inf", "1")]
    return bool(words) and all(map(_UNIT.fullmatch, plain))


def _without_remarks(rows: Iterable[Row], lines: int, progress: Progress) -> Iterator[Row]:
    for row in rows:
        if row.line % 10_000 == 0:
            progress("reading lines", row.line, lines)
        if not re.match(r"#(\s|$)", row.cells[0]):
            yield row
