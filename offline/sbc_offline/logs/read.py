"""Reading any controller's log, from CSV or from a ROS 2 bag."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from sbc_offline.logs import timing
from sbc_offline.logs.csv_log import read_csv
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.fields import DEFAULT_PATHS
from sbc_ros.simulation.run_log import Run

_BAG_SUFFIXES = (".mcap", ".db3")


def _print_note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def read_log(
    path: str | os.PathLike[str],
    problem: Problem,
    *,
    topic: str | None = None,
    fields: Sequence[str] | None = None,
    ticks: str | None = None,
    note: timing.Note = _print_note,
) -> Run:
    """Return a log's ticks, with NaN for what it lacks. ``note`` hears of each choice made.

    ``topic`` and ``fields`` say where a bag has the states. ``ticks`` is "samples" (each is one
    tick), "time" (take the nearest to each tick), or None, which refuses a log that leaves a doubt.
    """
    if ticks not in (None, *timing.TICK_RULES):
        raise InputError(f"ticks is {ticks!r}. Choose one of {', '.join(timing.TICK_RULES)}.")
    place = Path(path)
    if place.name == "metadata.yaml":
        place = place.parent
    if os.path.isfile(place / "run.csv") and not os.path.exists(place / "metadata.yaml"):
        place = place / "run.csv"
    if os.path.isdir(place) or (place.suffix in _BAG_SUFFIXES and os.path.exists(place)):
        from sbc_offline.logs.bag import read_bag  # a CSV need not wait for rosbags

        return read_bag(place, problem, topic, fields or DEFAULT_PATHS, ticks, note)
    run = read_csv(place, problem, ticks, note)
    if topic or fields:
        note(f"{place}: a topic and fields are for bags. A CSV is read by its columns' names.")
    return run
