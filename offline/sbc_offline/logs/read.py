"""Reading any controller's log, from a table or from a bag."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from sbc_offline.logs import timing
from sbc_offline.logs.csv_log import read_csv
from sbc_offline.logs.layout import Layout, Place
from sbc_offline.logs.progress import Progress, quiet
from sbc_offline.logs.samples import Note, Samples
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.run_log import Run

_BAG_FILE = re.compile(r".*\.(mcap|db3|bag)(\.zstd?)?", re.S)
# How files of other formats begin, what they are, and how to get a log out of them.
_OTHER_FORMATS = {
    b"ULog\x01": "a PX4 ULog file. Export it with `ulog2csv`",
    b"MATLAB ": "a MATLAB .mat file. Export it with `writetable` or `writetimetable`",
    b"PK\x03\x04": "a spreadsheet, .npz or zip archive. Save the log in it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel file. Save it as CSV",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"\x89HDF": "an HDF5 file. Save it as CSV",
    b"\x93NUMPY": "a NumPy .npy file. Save it with `numpy.savetxt`",
    b"\x1f\x8b": "a gzip file. Unpack it with `gunzip`",
    b"\x28\xb5\x2f\xfd": "a zstd file. Unpack it with `zstd -d`",
    b"\x89MCAP": "an MCAP bag. End its name with .mcap",
    b"#ROSBAG": "a ROS 1 bag. End its name with .bag",
    b"SQLite format": "an SQLite file. If it is a ROS 2 bag, end its name with .db3",
}


def print_note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def read_log(
    path: str | os.PathLike[str],
    problem: Problem,
    *,
    topic: str | None = None,
    fields: Sequence[str] | None = None,
    ticks: str | None = None,
    clock: str | None = None,
    clock_unit: str | None = None,
    note: Note = print_note,
) -> Run:
    """Return a log's ticks, with NaN for what it lacks. ``note`` hears of each choice made.

    The options are those of `sbc audit`. ``fields`` are a bag's field paths or a CSV's columns.
    """
    place = Place(topic, tuple(fields or ()))
    layout = Layout(place, clock=clock, clock_unit=clock_unit, ticks=ticks)
    return timing.to_run(read_samples(path, problem, layout, note), problem, ticks, note)


def read_samples(
    path: str | os.PathLike[str],
    problem: Problem,
    layout: Layout,
    note: Note = print_note,
    progress: Progress = quiet,
) -> Samples:
    """Return every sample of a log, whatever its rate."""
    place = Path(path)
    if place.name == "metadata.yaml":
        place = place.parent
    if os.path.isfile(place / "run.csv") and not os.path.exists(place / "metadata.yaml"):
        place = place / "run.csv"
    if os.path.isdir(place) or (_BAG_FILE.fullmatch(place.name) and os.path.exists(place)):
        from sbc_offline.logs.bag import read_bag  # a CSV need not wait for rosbags

        return read_bag(place, problem, layout, note, progress)
    _refuse_other_formats(place)
    samples = read_csv(place, problem, layout, note, progress)
    if layout.state.topic:
        note(f"{place}: --topic is for bags. In a CSV, --fields names the columns.")
    return samples


def log_files(path: Path) -> list[Path]:
    """Return the files that reading this log may open."""
    is_bag_file = path.name == "metadata.yaml" or _BAG_FILE.fullmatch(path.name)
    folder = path.parent if is_bag_file else path
    inside = folder.glob("*") if os.path.isdir(folder) else ()
    own = ("run.csv", "metadata.yaml")
    return [path, *(file for file in inside if file.name in own or _BAG_FILE.fullmatch(file.name))]


def _refuse_other_formats(path: Path) -> None:
    if os.path.isfile(path) and os.access(path, os.R_OK):  # a pipe can be read only once
        with open(path, "rb") as stream:
            head = stream.read(16)
        for mark, advice in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise InputError(f"{path}: this is {advice}.")
