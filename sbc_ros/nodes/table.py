"""A table of parameters: what a row says, how a value is checked, and how the docs show it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sbc_ros.errors import InputError

Settings = Mapping[str, Any]

_KINDS = {bool: "bool", int: "integer", float: "double", str: "string"}


@dataclass(frozen=True)
class Parameter:
    """One row of the table. A default of None leaves the parameter unset."""

    name: str
    type: type
    default: Any
    description: str
    is_list: bool = False
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    @property
    def kind(self) -> str:
        return _KINDS[self.type] + (" array" if self.is_list else "")

    @property
    def constraint(self) -> str:
        if self.high is not None:
            return f"{self.low:,} to {self.high:,}"
        return ", ".join(self.choices) if self.low is None else f"{self.low:,} or more"

    def accept(self, value: Any) -> Any:
        """Return ``value`` in this parameter's type. 1 serves for 1.0, and for [1.0]."""
        if self.default is None and value == "null":  # as `ros2 param dump` writes an unset one
            return None
        if not self.is_list:
            return self._accept_one(value, value)
        is_many = isinstance(value, Iterable) and not isinstance(value, str)
        return [self._accept_one(entry, value) for entry in (value if is_many else [value])]

    def _accept_one(self, entry: Any, whole: Any) -> Any:
        if self.type is float and type(entry) is int:
            entry = float(entry)
        if entry is False and "off" in self.choices:  # as YAML reads a bare `off`
            entry = "off"
        has_type = type(entry) is self.type
        fits = (
            has_type
            and (self.type is not float or math.isfinite(entry))
            and (self.low is None or entry >= self.low)
            and (self.high is None or entry <= self.high)
            and (not self.choices or entry in self.choices)
        )
        if not fits:
            wanted = f"{self.kind} ({self.constraint})" if self.constraint else self.kind
            hint = ' Put names such as "y" in quotes.' if self.type is str and self.is_list else ""
            raise InputError(f"parameter {self.name} is {whole!r}. Its type is {wanted}.{hint}")
        return entry


def resolve(table: Sequence[Parameter], given: Settings) -> dict[str, Any]:
    """Return each parameter's value: the given one, checked, or else its default."""
    return {
        row.name: row.accept(given[row.name]) if row.name in given else row.default for row in table
    }


def vector_setting(settings: Settings, name: str, names: Sequence[str]) -> list[float] | None:
    """Return a list parameter that has one number for each of ``names``, or None if unset."""
    values: list[float] | None = settings[name]
    if values is not None and len(values) != len(names):
        raise InputError(
            f"parameter {name} is {values}. Give one number each for {', '.join(names)}."
        )
    return values


def markdown(table: Sequence[Parameter]) -> str:
    """Return the rows as the table that docs/node.md shows."""
    lines = ["| Parameter | Type | Default | Meaning |", "|---|---|---|---|"]
    for row in table:
        kind = ", ".join(filter(None, (row.kind, row.unit)))
        limits = f" ({row.constraint})" if row.constraint else ""
        shown = str(row.default).lower() if row.type is bool else str(row.default) or '""'
        default = "unset" if row.default is None else f"`{shown}`"
        live = " Can be changed while running." if row.live else ""
        lines.append(f"| `{row.name}` | {kind}{limits} | {default} | {row.description}{live} |")
    return "\n".join(lines)
