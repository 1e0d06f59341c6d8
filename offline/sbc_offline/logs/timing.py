"""From a log's samples to the model's ticks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbc_offline.logs.samples import Clock, LoggedRun, Note, Origin, Reading, Samples
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

Rows = NDArray[np.intp]

CHOICE = (
    "Pass --ticks samples if each sample is one tick, or --ticks time to take the sample nearest "
    "to each tick."
)

# Samples are taken as ticks if their mean spacing is within this share of dt.
_RATE_TOLERANCE = 0.05
# A log with more ticks than this in all, and than this for each sample, has a broken clock.
_MANY_TICKS = 20_000
_MAX_TICKS_A_SAMPLE = 20


def to_run(samples: Samples, problem: Problem, rule: str | None, note: Note) -> LoggedRun:
    """Return the log's ticks, by one of `TICK_RULES`, or else by what the clock makes plain."""
    n, m, clock = len(problem.states), len(problem.inputs), samples.clock
    shown = np.full((len(samples), n + 2 * m), np.nan) if samples.shown is None else samples.shown
    table = np.hstack([samples.states, shown])
    share = len(samples) / (len(samples) + samples.unread)
    rows = tick_rows(samples, problem.dt, rule, note)
    if rows is None:
        assert clock is not None
        picks, times, pace = _nearest(samples, clock, table, problem.dt)
        note(
            f"{samples.source}: took the nearest of {len(stated(samples))} samples for each of "
            f"{len(picks)} ticks."
        )
        share *= min(len(picks) * problem.dt / max(times.max(), problem.dt), 1.0)
        rows, how = picks.max(axis=1), f"Clock: {clock.words}."
        left = np.setdiff1d(stated(samples), rows[(picks[:, :n] == rows[:, None]).all(axis=1)])
        table = np.where(picks >= 0, np.take_along_axis(table, picks, axis=0), np.nan)
        reading = Reading(how, times[left], samples.states[left], pace, share)
    else:
        table = table[rows]
        share *= min((rows[-1] + (rows[-1] + 1) / len(rows)) / len(samples), 1.0)
        reading = Reading(one_each(samples, rule), np.empty(0), samples.states[:0], 1.0, share)
    said = tuple(samples.statuses[row] if samples.statuses and row >= 0 else "" for row in rows)
    states, inputs, shadows, shadow_inputs = np.split(table, [n, n + m, 2 * n + m], axis=1)
    return LoggedRun(problem, states, inputs, shadows, shadow_inputs, said, reading=reading)


def one_each(samples: Samples, rule: str | None) -> str:
    """Say why each sample is one tick."""
    if rule == "samples":
        return "No clock is used: each sample is one tick, as asked."
    if samples.clock is None:
        return "No clock was found, so each row is taken as one tick; --clock names one."
    return f"Clock: {samples.clock.words}, with one sample a tick."


def tick_rows(samples: Samples, dt: float, rule: str | None, note: Note) -> Rows | None:
    """Return the rows that are the ticks, or None if the ticks are to be placed by the clock.

    A message's own stamp is the plant's time, and settles it. Another clock does not: a fast log
    may be of a fast sensor, or of a simulation that ran ahead of the clock.
    """
    clock, source, every = samples.clock, samples.source, np.arange(len(samples))
    if not uses_clock(samples, rule):
        return every
    assert clock is not None
    if rule == "time":
        return None
    for rows in (every, stated(samples)):
        if len(rows) and is_regular(clock.times[rows], dt):
            return rows
    rows = rows if len(rows) else every
    times = clock.times[rows]
    reason, irregular = _disagreement(times, dt), _first_irregular(times, dt)
    if clock.origin is Origin.STAMP:
        note(f"{source}: {reason or 'the stamps are uneven'}. {CHOICE}")
        return None
    if irregular and clock.cells:
        before, row = rows[irregular - 1], rows[irregular]
        expected = "1" if clock.origin is Origin.COUNTER else f"dt = {dt:g} s"
        raise InputError(
            f"{source}:{clock.lines[row]}: {clock.name} goes from {clock.cells[before]} to "
            f"{clock.cells[row]}, not up by {expected}. {CHOICE}"
        )
    if reason:
        raise InputError(f"{source}: {reason}. {CHOICE}")
    pause = times[irregular] - times[irregular - 1]
    note(
        f"{source}: each message is taken as one tick, though that of tick {irregular} came after "
        f"{pause:.3g} s. If messages were lost, pass --ticks time."
    )
    return rows


def uses_clock(samples: Samples, rule: str | None) -> bool:
    if samples.clock is None and rule == "time":
        raise InputError(f"{samples.source}: --ticks time needs a clock. Name one with --clock.")
    return samples.clock is not None and rule != "samples"


def stated(samples: Samples) -> Rows:
    """Return the rows that hold some state. An export of several topics has others too."""
    return np.flatnonzero(~np.isnan(samples.states).all(axis=1))


def is_regular(times: Array, dt: float) -> bool:
    """Say whether the samples are one tick apart."""
    return not (_disagreement(times, dt) or _first_irregular(times, dt))


def elapsed(samples: Samples, clock: Clock, dt: float) -> tuple[Array, float]:
    """Return each row's time since the first state, and the time of the last state.

    Samples may be out of order by less than a tick, as those of two senders are.
    """
    rows = stated(samples)
    if not len(rows):
        raise InputError(f"{samples.source}: no sample holds a number for any state.")
    times = clock.times[rows]
    late = np.flatnonzero(np.maximum.accumulate(times) - times > 0.99 * dt)
    remedy = "--ticks samples" if clock.cells else "--ticks samples or --clock received"
    if len(late):
        raise InputError(
            f"{_place(samples, rows[late[0]])} the time goes back at sample {late[0] + 1}. Give "
            f"one run, in order, or pass {remedy}."
        )
    span = float(times.max() - times.min())
    if span / dt > max(_MANY_TICKS, _MAX_TICKS_A_SAMPLE * len(rows)):
        jump = int(np.diff(times).argmax()) + 1
        raise InputError(
            f"{_place(samples, rows[jump])} {len(rows)} samples are too few for {span / dt:.3g} "
            f"ticks. The time leaps by {times[jump] - times[jump - 1]:.6g} s at sample {jump + 1}. "
            f"Check the clock and its unit, give one run, or pass {remedy}."
        )
    return clock.times - times.min(), span


def _place(samples: Samples, row: int) -> str:
    lines = samples.clock.lines if samples.clock else ()
    return f"{samples.source}:{lines[row]}:" if lines else f"{samples.source}:"


def _nearest(samples: Samples, clock: Clock, table: Array, dt: float) -> tuple[Rows, Array, float]:
    """Return for each tick and column the nearest row with a value, or −1 if none is within half
    a tick; then the rows' times, and the log's pace."""
    times, span = elapsed(samples, clock, dt)
    gaps = np.diff(np.unique(times[stated(samples)]))
    usual = float(np.median(gaps)) if len(gaps) else dt
    moments = np.arange(int((span + min(usual, dt) / 2) / dt) + 1) * dt
    order = np.argsort(times, kind="stable")
    picks = np.full((len(moments), table.shape[1]), -1)
    for column, values in enumerate(table.T):
        if len(rows := order[~np.isnan(values[order])]):
            found = rows[np.searchsorted((times[rows[1:]] + times[rows[:-1]]) / 2, moments)]
            picks[:, column] = np.where(np.abs(times[found] - moments) < dt / 2, found, -1)
    # Where there is a row for every tick, an empty one is a sample that was lost.
    return picks, times, 1.0 if is_regular(times, dt) else max(usual / dt, 1.0)


def _disagreement(times: Array, dt: float) -> str:
    """Say how the samples' mean spacing differs from dt, or return "" if it does not."""
    if len(times) < 2:
        return ""
    spacing = (times[-1] - times[0]) / (len(times) - 1)
    # One interval's worth of jitter at the ends is not a difference of rate.
    if abs(spacing - dt) <= dt * (_RATE_TOLERANCE + 0.25 / len(times)):
        return ""
    return f"the samples are {spacing:.4g} s apart on average, but the problem's dt is {dt:g} s"


def _first_irregular(times: Array, dt: float) -> int:
    """Return the first sample that does not come about one tick after the one before it, or 0."""
    irregular = np.flatnonzero(np.abs(np.diff(times) - dt) >= dt / 2)
    return int(irregular[0]) + 1 if len(irregular) else 0
