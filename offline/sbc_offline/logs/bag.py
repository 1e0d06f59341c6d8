"""Samples from a bag, with the node's field mapping."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_offline.logs.layout import Layout, Place
from sbc_offline.logs.progress import Progress
from sbc_offline.logs.samples import Clock, Commands, Note, Origin, Samples
from sbc_offline.logs.storage import Bag, open_bag
from sbc_offline.report.run.outputs import needed_states
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.fields import DEFAULT_PATHS, Fields, MessageError, OtherJoints
from sbc_ros.nodes.sources import state_sources

_CLOCKS = ("stamp", "received")
_TWIST = tuple(f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz")
_TWISTS = {"geometry_msgs/msg/Twist": "", "geometry_msgs/msg/TwistStamped": "twist."}
# Stamps that run this near to the recorder's pace are in real time.
_REAL_TIME = 0.2


class _Role(NamedTuple):
    """What a topic holds, its usual names, and the flags for its name and for its fields."""

    holds: str
    names: tuple[str, ...]
    topic_flag: str
    fields_flag: str


_STATE = _Role("states", ("state",), "--topic", "--fields")
_EXTRA = _Role("further states", ("extra_state",), "--extra-topic", "extra_state.fields")
_COMMAND = _Role("commands", ("command", "cmd_vel"), "--command-topic", "--command-fields")


class _Series(NamedTuple):
    """A topic's vectors. Times are in nanoseconds; a message without a stamp has 0."""

    topic: str
    received: NDArray[np.int64]
    stamps: NDArray[np.int64]
    values: Array
    unread: int

    @property
    def is_stamped(self) -> bool:
        return bool(self.stamps[-1] != self.stamps[0])


def read_bag(
    path: Path, problem: Problem, layout: Layout, note: Note, progress: Progress
) -> Samples:
    """Read the states, or just those that the output needs, and any commands asked for."""
    if layout.clock not in (None, *_CLOCKS):
        raise InputError(f"{path}: a bag has two clocks. Pass --clock stamp or --clock received.")
    n = len(problem.states)
    sources = state_sources({"extra_state.states": layout.extra_states}, problem.states)
    choices = [sources[0].columns]
    if len(sources) == 1 and not layout.command:
        choices.append(tuple(needed_states(problem)))
    with open_bag(path, note, progress) as bag:
        parts = [_read(bag, _STATE, layout.state, problem.states, choices, note)]
        for source in sources[1:]:
            parts.append(_read(bag, _EXTRA, layout.extra, problem.states, [source.columns], note))
        sent = _commands(bag, layout.command, problem.inputs, note) if layout.command else None
    first, stamped = parts[0], all(part.is_stamped for part in parts)
    if layout.clock == "stamp" and not stamped:
        raise InputError(f"{path}: the messages have no stamps that advance. Leave out --clock.")
    stamped &= layout.clock != "received"
    if layout.ticks == "samples" and len(parts) > 1:  # as the node joins them: the newest of each
        newest = np.searchsorted(parts[1].received, first.received, side="right") - 1
        others = np.vstack([parts[1].values, np.full(n, np.nan)])[newest]
        parts = [first._replace(values=np.fmax(first.values, others))]
    received = np.concatenate([part.received for part in parts])
    order = np.argsort(received, kind="stable")
    moments = np.concatenate([part.stamps for part in parts]) if stamped else received
    times = (moments[order] - moments[order[0]]) / 1e9
    topics = " and ".join(part.topic for part in parts)
    clock = Clock(times, Origin.RECORDER, f"the time at which {topics} was recorded")
    if stamped:
        clock = Clock(times, Origin.STAMP, f"the stamps of {topics}")
    commands = sent and _among(sent, received[order], times, layout)
    states = np.vstack([part.values for part in parts])[order]
    return Samples(str(path), clock, states, commands, unread=first.unread)


def _among(sent: _Series, received: NDArray[np.int64], times: Array, layout: Layout) -> Commands:
    """Place commands among the states as the recorder saw them, and so as a controller would.

    Outside real time, as in lockstep, all that is known is which state came last before each.
    """
    states, commands = (received - received[0]) / 1e9, (sent.received - received[0]) / 1e9
    rows = np.interp(commands, states, np.arange(len(states)))
    if layout.ticks == "samples" or abs(times[-1] - states[-1]) > _REAL_TIME * states[-1]:
        rows = np.floor(rows)
    kept = commands >= np.max(commands[commands <= 0], initial=-np.inf)
    return Commands(rows[kept], sent.values[kept])


def _commands(bag: Bag, place: Place, inputs: Sequence[str], note: Note) -> _Series:
    """Read the commands. Where no fields are given, those of a twist are the ones in use."""
    topic = _topic(bag, _COMMAND, place)
    if not (place.fields or place.node_fields) and bag.types[topic] in _TWISTS:
        paths = tuple(_TWISTS[bag.types[topic]] + path for path in _TWIST)
        twists = _read(bag, _COMMAND, Place(topic, paths), paths, [tuple(range(len(paths)))], note)
        used = np.flatnonzero(twists.values.any(axis=0))
        if len(used) == len(inputs):
            pairs = (f"{name} is {paths[i]}" for name, i in zip(inputs, used, strict=True))
            note(f"{bag.path}: in {topic}, {' and '.join(pairs)}. If not, pass --command-fields.")
            return twists._replace(values=twists.values[:, used])
    return _read(bag, _COMMAND, place, inputs, [tuple(range(len(inputs)))], note)


def _read(
    bag: Bag,
    role: _Role,
    place: Place,
    names: Sequence[str],
    choices: Sequence[tuple[int, ...]],
    note: Note,
) -> _Series:
    """Read a topic into rows as wide as ``names``, by the first choice of columns that fits."""
    topic, paths = _topic(bag, role, place), place.fields or place.node_fields or DEFAULT_PATHS
    faults: list[MessageError] = []
    for columns in dict.fromkeys(choices):
        rows, skipped = _vectors(bag, topic, role, Fields(paths, len(columns)))
        faults += skipped[:1]
        skipped = [fault for fault in skipped if not isinstance(fault, OtherJoints)]
        if len(rows) > len(skipped) or (rows and len(paths) == len(columns) > 1):
            break
    else:
        wanted = ", ".join(names[column] for column in choices[0])
        reason = f"{faults[0]}, for {wanted}" if faults else "it is empty"
        raise InputError(
            f"{bag.path}: the topic {topic} holds no {role.holds}: {reason}. Check "
            f"{role.topic_flag} and {role.fields_flag}."
        )
    if skipped:
        note(f"{bag.path}: left out {len(skipped)} of the messages. The first: {skipped[0]}.")
    received, stamps, vectors = zip(*rows, strict=True)
    values = np.full((len(rows), len(names)), np.nan)
    values[:, list(columns)] = vectors
    values[np.isinf(values)] = np.nan
    return _Series(topic, np.array(received), np.array(stamps), values, len(skipped))


def _vectors(
    bag: Bag, topic: str, role: _Role, fields: Fields
) -> tuple[list[tuple[int, int, list[float]]], list[MessageError]]:
    rows, skipped = [], []
    for received, message in bag.messages(topic):
        try:
            rows.append((received, _stamp(message), fields.read(message)))
        except MessageError as error:
            skipped.append(error.with_traceback(None))
        except InputError as error:
            raise InputError(
                f"{bag.path}: {str(error).rstrip('.')}. Say where the {role.holds} are in {topic} "
                f"with {role.fields_flag} or --params."
            ) from error
    return rows, skipped


def _stamp(message: Any) -> int:
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return int(stamp.sec * 10**9 + stamp.nanosec) if hasattr(stamp, "nanosec") and stamp else 0


def _topic(bag: Bag, role: _Role, place: Place) -> str:
    """Return the topic so named. A relative name, as the usual ones are, may be in any namespace.

    Without a name, a topic also serves if it is the only one, or the only one of the node's type.
    """
    topics, matches = sorted(bag.types), list[str]()
    for name in [place.topic] if place.topic else role.names:
        matches = matches or [topic for topic in topics if topic in (name, f"/{name}")]
        matches = matches or [topic for topic in topics if topic.endswith(f"/{name}")]
    if not place.topic and not matches:
        kind = (place.node_type or "").replace("/msg/", "/")
        matches = [topic for topic in topics if bag.types[topic].replace("/msg/", "/") == kind]
        matches = topics if len(topics) == 1 and role is _STATE else matches
    if len(matches) == 1:
        return matches[0]
    if not topics:
        raise InputError(f"{bag.path}: the bag has no topics.")
    name = place.topic or role.names[0]
    reason = f"several topics may be {quote(name)}" if matches else f"no topic {quote(name)}"
    hint = f"Choose from: {', '.join(matches)}." if matches else suggest(name, topics)
    raise InputError(
        f"{bag.path}: {reason}. Name the {role.holds}' topic with {role.topic_flag}. {hint}"
    )
