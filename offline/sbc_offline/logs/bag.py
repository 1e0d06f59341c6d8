"""A run from a ROS 2 bag, MCAP or SQLite, with the node's field mapping."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from sbc_offline.logs import timing
from sbc_offline.report.run.outputs import needed_states
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.fields import Fields, MessageError
from sbc_ros.simulation.run_log import Run, Tick


class _Sample(NamedTuple):
    """Times are in nanoseconds. ``stamp`` is the message's own, and 0 if it has none."""

    received: int
    stamp: int
    values: list[float]


def read_bag(
    path: Path,
    problem: Problem,
    topic: str | None,
    paths: Sequence[str],
    ticks: str | None,
    note: timing.Note,
) -> Run:
    """Read one topic. ``paths`` lead to all the states, or to just those that the output needs."""
    faults = []
    for columns in dict.fromkeys(
        [tuple(range(len(problem.states))), tuple(needed_states(problem))]
    ):
        samples, skipped = _samples(path, topic, Fields(paths, len(columns)))
        if len(samples) > len(skipped) or (samples and len(paths) == len(columns)):
            break
        faults += skipped[:1]
    else:
        reason = f"{faults[0]}, for {', '.join(problem.states)}" if faults else "it is empty"
        raise InputError(
            f"{path}: the topic holds no states: {reason}. Check --topic and --fields."
        )
    if skipped:
        note(f"{path}: left out {len(skipped)} of the messages. The first: {skipped[0]}.")
    states = np.full((len(samples), len(problem.states)), np.nan)
    states[:, list(columns)] = [sample.values for sample in samples]
    states[np.isinf(states)] = np.nan
    rows = timing.take(states, _choose(samples, problem.dt, ticks, str(path), note))
    unknown = np.full(len(problem.inputs), np.nan)
    return Run.from_ticks(problem, [Tick(row, unknown) for row in rows])


def _samples(
    path: Path, topic: str | None, fields: Fields
) -> tuple[list[_Sample], list[MessageError]]:
    samples, skipped = [], []
    for received, message in _messages(path, topic):
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        own = stamp.sec * 10**9 + stamp.nanosec if stamp else 0
        try:
            samples.append(_Sample(received, own, fields.read(message)))
        except MessageError as error:
            skipped.append(error.with_traceback(None))
        except InputError as error:
            raise InputError(
                f"{path}: {str(error).rstrip('.')}. Say where the states are with --fields or "
                "--params."
            ) from error
    return samples, skipped


def _messages(path: Path, topic: str | None) -> Iterator[tuple[int, Any]]:
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
            name = _topic(path, topic, sorted({link.topic for link in reader.connections}))
            links = [link for link in reader.connections if link.topic == name]
            for link, received, data in reader.messages(links):
                yield received, reader.deserialize(data, link.msgtype)
    except InputError:
        raise
    except Exception as error:  # a damaged bag fails in any of the libraries under rosbags
        raise InputError(
            f"{path}: cannot read this as a ROS 2 bag ({error or type(error).__name__}). Give the "
            "bag's folder, or its .mcap or .db3 file. `ros2 bag reindex` repairs a cut bag."
        ) from error


def _topic(path: Path, wanted: str | None, topics: Sequence[str]) -> str:
    """Return the topic so named. A relative name, by default `state`, may be in any namespace."""
    name = wanted or "state"
    matches = [topic for topic in topics if topic in (name, f"/{name}")]
    if not name.startswith("/"):
        matches = matches or [topic for topic in topics if topic.endswith(f"/{name}")]
    if wanted is None and len(topics) == 1:
        matches = list(topics)
    if len(matches) == 1:
        return matches[0]
    if not topics:
        raise InputError(f"{path}: the bag has no topics.")
    reason = f"several topics are called {quote(name)}" if matches else f"no topic {quote(name)}"
    hint = f"Choose from: {', '.join(matches)}." if matches else suggest(name, topics)
    raise InputError(f"{path}: {reason}. Name the states' topic with --topic. {hint}")


def _choose(
    samples: Sequence[_Sample], dt: float, ticks: str | None, source: str, note: timing.Note
) -> NDArray[np.intp]:
    """Return the sample for each tick.

    A message's own stamp is the plant's time, and settles it. The time of recording does not: a
    fast topic may be a fast sensor, or a simulation that ran ahead of the clock.
    """
    stamped = samples[-1].stamp != samples[0].stamp
    moments = [sample.stamp if stamped else sample.received for sample in samples]
    times = np.array([moment - moments[0] for moment in moments]) / 1e9
    reason, irregular = timing.disagreement(times, dt), timing.first_irregular(times, dt)
    if ticks is None and stamped and (reason or irregular):
        note(f"{source}: {reason or 'the stamps are uneven'}. {timing.CHOICE}")
        ticks = "time"
    if ticks == "time":
        return timing.nearest_samples(times, dt, source, note)
    if ticks is None and reason:
        raise InputError(f"{source}: {reason}. {timing.CHOICE}")
    if ticks is None and irregular:
        pause = times[irregular] - times[irregular - 1]
        note(
            f"{source}: each message is taken as one tick, though that of tick {irregular} came "
            f"after {pause:.3g} s. If messages were lost, pass --ticks time."
        )
    return np.arange(len(samples))
