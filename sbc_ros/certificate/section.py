"""Typed reading of flat ROS 2 parameters, with errors that name the file and the key."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sbc_ros.certificate.notation import read_formula, read_polynomial
from sbc_ros.errors import InputError
from sbc_ros.model.formula import Formula
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

T = TypeVar("T")


@dataclass(frozen=True)
class Section:
    """The parameters whose names start with ``prefix``. A list that is left out is empty."""

    values: Mapping[str, Any]
    source: str
    prefix: str
    used: set[str] = field(default_factory=set)

    def __contains__(self, key: str) -> bool:
        name = self.prefix + key
        return name in self.values or any(other.startswith(f"{name}.") for other in self.values)

    def child(self, key: str) -> Section:
        return replace(self, prefix=f"{self.prefix}{key}.")

    def numbered(self, key: str) -> Iterator[Section]:
        """Yield the sections ``key``_1, ``key``_2, and so on."""
        number = 1
        while f"{key}_{number}" in self:
            yield self.child(f"{key}_{number}")
            number += 1

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(
            f"{self.source}: {self.prefix}{key}: {complaint}. "
            "Undo the edit, or write the certificate again with `sbc synth`."
        )

    def one(self, key: str, convert: Callable[[Any], T]) -> T:
        self.used.add(self.prefix + key)
        if self.prefix + key not in self.values:
            raise self.error(key, "this key is missing")
        try:
            return convert(self.values[self.prefix + key])
        except (ValueError, OverflowError) as error:
            raise self.error(key, str(error)) from error

    def many(
        self, key: str, convert: Callable[[Any], T], length: int | None = None
    ) -> tuple[T, ...]:
        def each(values: Any) -> tuple[T, ...]:
            if isinstance(values, str | bytes) or not isinstance(values, Sequence):
                raise ValueError("expected a list")
            if length is not None and len(values) != length:
                raise ValueError(f"expected {length} entries, found {len(values)}")
            return tuple(map(convert, values))

        return self.one(key, each) if length or self.prefix + key in self.values else ()

    def polynomial(self, key: str, names: Sequence[str]) -> Polynomial:
        return self.one(key, lambda value: read_polynomial(text(value), names))

    def polynomials(
        self, key: str, names: Sequence[str], length: int | None = None
    ) -> tuple[Polynomial, ...]:
        return self.many(key, lambda value: read_polynomial(text(value), names), length)

    def formulas(
        self, key: str, names: Sequence[str], length: int | None = None
    ) -> tuple[Formula, ...]:
        return self.many(key, lambda value: read_formula(text(value), names), length)

    def indices(self, key: str, names: Sequence[str]) -> tuple[int, ...]:
        """Read a list of some of ``names``, and return their places in order."""
        chosen = self.many(key, text)
        if len(set(chosen) & set(names)) < len(chosen):
            raise self.error(key, f"expected some of {', '.join(names)}, each once")
        return tuple(sorted(map(names.index, chosen)))

    def box(self, length: int, solid: bool = False) -> Box:
        """Read `low` and `high`. A ``solid`` box has no interval that is a single number."""
        box = Box.between(self.many("low", number, length), self.many("high", number, length))
        if any(low > high or (solid and low == high) for low, high in box.intervals):
            raise self.error("low", "each entry must be below that of `high`")
        return box

    def refuse_unknown_keys(self) -> None:
        for name in self.values:
            if name.startswith(self.prefix) and name not in self.used:
                raise self.error(name.removeprefix(self.prefix), "the format has no such key")


def number(value: Any) -> float:
    """Take text too: PyYAML reads `1e-3` as text where rcl reads a number."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number, found a {type(value).__name__}")
    if not math.isfinite(float(value)):
        raise ValueError(f"expected a finite number, found {value!r}")
    return float(value)


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise ValueError(f"expected a positive number, found {value!r}")
    return number(value)


def non_negative(value: Any) -> float:
    if number(value) < 0:
        raise ValueError(f"expected zero or more, found {value!r}")
    return number(value)


def whole(low: int, high: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        if type(value) is not int or not low <= value <= high:
            raise ValueError(f"expected a whole number from {low} to {high}")
        return value

    return convert


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected text in quotes, found a {type(value).__name__}")
    return value


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("expected true or false")
    return value
