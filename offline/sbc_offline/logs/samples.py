"""What a log holds, sample by sample, and the run that is made of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from sbc_ros.model.numeric import Array
from sbc_ros.simulation.run_log import Run

Note = Callable[[str], None]


class Origin(Enum):
    """Where a clock's times come from, which says how far to trust them as the plant's time."""

    STAMP = "a message's own stamp"
    RECORDER = "the time of recording"
    COLUMN = "a column"
    COUNTER = "a column of tick numbers"


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each sample, in seconds since the first. ``words`` describe it to the user.

    A table's clock also has its column's ``name``, and the text and line of each of its cells.
    """

    times: Array
    origin: Origin
    words: str
    name: str = ""
    cells: Sequence[str] = ()
    lines: Sequence[int] = ()


class Commands(NamedTuple):
    """Commands as they were sent. ``rows`` place each among the samples: 2.5 is between two."""

    rows: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Samples:
    """One row a sample, with NaN for what it lacks. ``unread`` more had no usable state.

    ``shown`` has what a table holds only for plots: inputs, then the shadow's states and inputs.
    """

    source: str
    clock: Clock | None
    states: Array
    commands: Commands | None = None
    shown: Array | None = None
    statuses: Sequence[str] = ()
    unread: int = 0

    def __len__(self) -> int:
        return len(self.states)


@dataclass(frozen=True, eq=False)
class Reading:
    """How a log became ticks, and what that left over.

    ``between`` are the samples that are no tick, at ``times`` in seconds since tick 0. ``pace`` is
    the usual number of ticks from one sample to the next, and at least 1. ``share`` is the part of
    the log that the ticks stand for.
    """

    words: str
    times: Array
    between: Array
    pace: float = 1.0
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class LoggedRun(Run):
    """A run that was read from a log."""

    reading: Reading | None = None


def reading_of(run: Run) -> Reading:
    """Return how any run was read. One that was made in memory is its own ticks."""
    if isinstance(run, LoggedRun) and run.reading is not None:
        return run.reading
    return Reading("", np.empty(0), run.states[:0])
