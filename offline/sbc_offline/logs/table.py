"""Reading a CSV file's columns by name, however a person or a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

_Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
# The header is among this many rows from the top, blank ones aside.
_TITLE_ROWS = 30
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_UNKNOWN = ("", "nan", "-nan")


class Table:
    """The rows under the first one that names all of the ``required`` columns.

    A column that is one of the ``known`` names but for case takes that name, if no doubt is left.
    """

    def __init__(
        self, text: str, source: str, required: Sequence[str], known: Sequence[str]
    ) -> None:
        self.source = source
        self._delimiter, self._header, rows = _find_header(text, source, required, known)
        self._rows = list(rows)
        if not self._rows:
            raise InputError(f"{source}: there are no rows under the header.")
        width = max(index for index, name in enumerate(self._header) if name) + 1
        for line, cells in self._rows:
            if len(cells) < width or any(cells[len(self._header) :]):
                hint = "Complete or remove the row."
                if len(cells) > width and self._delimiter == ",":
                    hint = "With decimal commas, separate the columns by semicolons."
                raise InputError(
                    f"{source}:{line}: this row has {len(cells)} cells, but the header has "
                    f"{width}. {hint}"
                )

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._header

    def line(self, row: int) -> int:
        return self._rows[row][0]

    def lookalike(self, name: str) -> str | None:
        """Return a column that is this name but for case, or for a unit after it."""
        pattern = re.compile(rf"{re.escape(name)}(\s*[(\[].*)?", re.IGNORECASE)
        return next((column for column in self._header if pattern.fullmatch(column)), None)

    def text(self, name: str) -> list[str]:
        if self._header.count(name) > 1:
            raise InputError(f"{self.source}: two columns are called {quote(name)}. Rename one.")
        column = self._header.index(name)
        return [cells[column] for _, cells in self._rows]

    def numbers(self, names: Sequence[str]) -> Array:
        """Return these columns, with NaN for an empty cell and for a column that is not there."""
        values = np.full((len(self), len(names)), np.nan)
        marks: dict[str, tuple[int, str]] = {}
        only_thousands = True
        for column, name in enumerate(names):
            for row, cell in enumerate(self.text(name) if name in self else ()):
                plain = unicodedata.normalize("NFKC", cell).replace("−", "-")
                if plain.lower() in _UNKNOWN:
                    continue
                if not (_NUMBER.fullmatch(plain) and math.isfinite(_value(plain))):
                    raise InputError(
                        f"{self.source}:{self.line(row)}: {quote(cell)} in the column "
                        f"{quote(name)} is not a finite number. Write it like -2.5 or 1e-3, with "
                        "no unit or thousands separator, or leave the cell empty."
                    )
                values[row, column] = _value(plain)
                for mark in ".,":
                    if mark in plain:
                        marks.setdefault(mark, (self.line(row), cell))
                only_thousands &= "," not in plain or bool(_THOUSANDS.fullmatch(plain))
        if "," in marks and ("." in marks or (only_thousands and self._delimiter != ";")):
            line, cell = marks[","]
            other = f", and line {marks['.'][0]} has {quote(marks['.'][1])}" if "." in marks else ""
            raise InputError(
                f"{self.source}:{line}: the comma in {quote(cell)} may mark decimals or thousands"
                f"{other}. Save the numbers with a decimal point and no thousands separator."
            )
        return values


def _value(plain: str) -> float:
    return float(plain.replace(",", "."))


def _find_header(
    text: str, source: str, required: Sequence[str], known: Sequence[str]
) -> tuple[str, list[str], Iterator[_Row]]:
    closest: tuple[tuple[int, int], int, list[str]] | None = None
    for delimiter in _DELIMITERS:
        rows = _rows(text, source, delimiter)
        for _, (line, cells) in zip(range(_TITLE_ROWS), rows, strict=False):
            cells[0] = cells[0].lstrip("#% ")  # as NumPy and MATLAB mark a header
            names = _recased([unicodedata.normalize("NFC", cell) for cell in cells], known)
            if all(name in names for name in required):
                return delimiter, names, rows
            words = sum(bool(name) and not _NUMBER.fullmatch(name) for name in names)
            likeness = (sum(name in names for name in required), words * (len(names) > 1))
            if closest is None or likeness > closest[0]:
                closest = (likeness, line, names)
    if closest is None:
        raise InputError(f"{source}: the file is empty.")
    _, line, names = closest
    missing = next(name for name in required if name not in names)
    others = [name for name in names if name and name not in required]
    hint = ""
    if others and not all(_NUMBER.fullmatch(name) for name in others):
        hint = suggest(missing, [name[:40] for name in others[:20]]).replace(
            "Choose from", "It has"
        )
    raise InputError(
        f"{source}:{line}: no column is called {quote(missing)}. The log needs a header row that "
        f"names {', '.join(required)}, separated by commas, semicolons or tabs. {hint}".rstrip()
    )


def _recased(names: list[str], known: Sequence[str]) -> list[str]:
    in_header, in_problem = (Counter(name.casefold() for name in n) for n in (names, known))
    spelling = {
        folded: name
        for name in known
        if in_header[folded := name.casefold()] == in_problem[folded] == 1
    }
    return [spelling.get(name.casefold(), name) for name in names]


def _rows(text: str, source: str, delimiter: str) -> Iterator[_Row]:
    """Yield each row that is not blank, with its line number and its cells trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{source}:{reader.line_num}: this is not CSV ({error}).") from error
