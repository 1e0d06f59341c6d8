"""Times that a table spells out: dates, times of day, and durations with their unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

from sbc_offline.logs.layout import CLOCK_UNITS

_SPELLINGS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uµμ]s|usecs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
}
UNIT = "|".join(_SPELLINGS.values())
SECONDS = {**CLOCK_UNITS, "min": 60.0, "h": 3600.0}

_DURATION = re.compile(rf"([+-]?[0-9]*\.?[0-9]+(?:e[+-]?[0-9]{{1,2}})?)\s*({UNIT})", re.I)
_MOMENT = re.compile(
    r"(?P<day>.{0,30}?)[ T_]*(?<![0-9:])(?P<h>[0-9]{1,4}):(?P<m>[0-5][0-9]):"
    r"(?P<s>[0-6][0-9](?:[.,][0-9]+)?)\s*(?P<half>[AP]M)?"
    r"\s*(?:Z|UTC|(?P<sign>[+-])(?P<zh>[0-9]{2}):?(?P<zm>[0-9]{2})?)?",
    re.I,
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905 (shorter)
_DAY = 86_400


def unit_of(word: str) -> str | None:
    """Return the short name of a unit of time, however it is spelt."""
    return next((unit for unit, s in _SPELLINGS.items() if re.fullmatch(s, word, re.I)), None)


def is_spelt_out(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell) or _MOMENT.fullmatch(cell))


def to_seconds(cells: Sequence[str]) -> list[float] | int:
    """Return the seconds from some fixed moment, or the first row that cannot be read.

    A date such as 01/02/2024 can be read two ways, which matters only if it changes.
    """
    seconds, first_day = [], None
    for row, cell in enumerate(cells):
        if duration := _DURATION.fullmatch(cell):
            seconds.append(float(duration[1]) * SECONDS[unit_of(duration[2]) or "s"])
            continue
        if not (moment := _MOMENT.fullmatch(cell)):
            return row
        first_day = moment["day"] if first_day is None else first_day
        days = 0
        if moment["day"] != first_day:
            now, then = _day_number(moment["day"]), _day_number(first_day)
            if now is None or then is None:
                return row
            days = now - then
        seconds.append(days * _DAY + _time_of_day(moment))
    return seconds


def _time_of_day(moment: re.Match[str]) -> float:
    hours = int(moment["h"])
    if moment["half"]:
        hours = hours % 12 + 12 * (moment["half"].upper() == "PM")
    zone = int(moment["zh"] or 0) * 60 + int(moment["zm"] or 0)
    minutes = hours * 60 + int(moment["m"]) + (zone if moment["sign"] == "-" else -zone)
    return minutes * 60 + float(moment["s"].replace(",", "."))


def _day_number(text: str) -> int | None:
    try:
        if count := re.fullmatch(r"([0-9]+) days?,?", text):
            return int(count[1])
        if parts := re.fullmatch(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})", text):
            return date(*map(int, parts.groups())).toordinal()
        if parts := re.fullmatch(r"([0-9]{1,2})[- ]([a-z]{3})[- ]([0-9]{4})", text.lower()):
            return date(int(parts[3]), _MONTHS.index(parts[2]) + 1, int(parts[1])).toordinal()
    except ValueError:
        pass
    return None
