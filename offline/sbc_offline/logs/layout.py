"""What the user says about a log: where its numbers are, and how its samples become ticks."""

from __future__ import annotations

from dataclasses import dataclass

from sbc_ros.errors import InputError

TICK_RULES = ("samples", "time")
CLOCK_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Place:
    """Where a vector is. Whatever is left out is looked for under the usual names.

    ``fields`` are a bag's field paths or a CSV's columns. ``node_fields`` and ``node_type`` come
    from the node's parameters, so they describe only a bag.
    """

    topic: str | None = None
    fields: tuple[str, ...] = ()
    node_fields: tuple[str, ...] = ()
    node_type: str | None = None


@dataclass(frozen=True)
class Layout:
    """``extra`` is a second topic, which holds the states named in ``extra_states``.

    ``command`` is None if no commands are needed. ``ticks`` is "samples" (each is one tick), "time"
    (take the nearest to each tick), or None, which refuses a log that leaves a doubt.
    """

    state: Place = Place()
    extra: Place = Place()
    extra_states: tuple[str, ...] = ()
    command: Place | None = None
    clock: str | None = None
    clock_unit: str | None = None
    ticks: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("ticks", TICK_RULES), ("clock_unit", CLOCK_UNITS)):
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {value!r}. Choose one of {', '.join(choices)}.")
