"""A log as the model's steps: the state at each tick, and the commands that were sent between."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sbc_offline.logs import timing
from sbc_offline.logs.samples import Samples
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

# In ticks: a sample this near to a tick is at it, and two this far apart are joined by a line.
_AT_THE_TICK = 2e-3
_LONGEST_GAP = 1.5
# Commands that keep this near to the ticks, in ticks, are the answers to those ticks.
_IN_STEP = 0.25
# A base may or may not still obey a command that is older than this many seconds, and intervals.
_STALE_SECONDS = 0.5
_STALE_INTERVALS = 3
# As shares of a state's half-range: what arithmetic may add, and the most put down to short digits.
_ARITHMETIC = 1e-7
_COARSEST = 2e-3


@dataclass(frozen=True, eq=False)
class Recording:
    """``states`` has a row for each tick, with angles that run on, and NaN where it is not known.

    ``commands`` were sent at the moments ``sent``, in ticks. ``rounding`` bounds, for each state,
    what the log's digits have lost. Tick 0 is ``offset`` seconds after the log's first sample.
    """

    words: str
    dt: float
    states: Array
    sent: Array
    commands: Array
    rounding: Array
    offset: float

    def time(self, tick: int | Array) -> Array:
        return np.asarray(self.offset + tick * self.dt)

    def acting(self, delay: int, parts: int) -> Array:
        """Return the mean command in each of the ``parts`` of each step, or NaN if unknown."""
        edges = np.arange((len(self.states) - 1) * parts + 1) / parts - delay
        usual = float(np.median(np.diff(self.sent))) if len(self.sent) > 1 else 1.0
        life = max(_STALE_SECONDS / self.dt, _STALE_INTERVALS * usual)
        lengths = np.diff(self.sent, append=max(edges[-1], self.sent[-1]) + 1)
        ends = np.column_stack([self.sent, self.sent + np.minimum(lengths, life)]).ravel()

        def mean(values: Array) -> Array:
            gained = np.minimum(lengths, life) * values
            totals = np.column_stack([gained.cumsum() - gained, gained.cumsum()]).ravel()
            return np.asarray(np.diff(np.interp(edges, ends, totals)) * parts)

        usual_command = np.median(self.commands, axis=0)  # keeps the running sums small
        means = np.column_stack([mean(c) for c in (self.commands - usual_command).T])
        means[mean(np.ones(len(self.sent))) < 1 - 1e-6] = np.nan
        return np.asarray(means + usual_command).reshape(-1, parts, self.commands.shape[1])


def recording_of(samples: Samples, problem: Problem, rule: str | None) -> Recording:
    """Samples that are not dt apart are placed by their clock, unless ``rule`` is "samples"."""
    assert samples.commands is not None
    for names, values in ((problem.states, samples.states), (problem.inputs, samples.commands[1])):
        if (empty := np.isnan(values).all(axis=0)).any():
            raise InputError(
                f"{samples.source}: the log has no value for {names[int(empty.argmax())]}. A fit "
                "needs every state and every command."
            )
    moments, words, by_clock = _moments(samples, problem.dt, rule)
    rows, commands = _held(samples.commands.rows, samples.commands.values)
    sent = np.maximum.accumulate(np.interp(rows, np.arange(len(samples)), moments))
    changes = sent[1:][(commands[1:] != commands[:-1]).any(axis=1)]
    first = _first_tick(np.sort(moments[timing.stated(samples)]), changes) if by_clock else 0.0
    moments, sent, changes = moments - first, sent - first, changes - first
    if np.mean(np.abs(changes - changes.round()) < _IN_STEP if len(changes) else 1) > 0.9:
        sent = _snapped(sent)
    ticks = np.arange(max(int(moments[timing.stated(samples)].max() + _AT_THE_TICK), 0) + 1.0)
    columns = enumerate(samples.states.T)
    states = [_at(ticks, moments, values, index in problem.angles) for index, values in columns]
    rounding = map(_rounding, samples.states.T, problem.state_box.radius)
    offset = (first - (moments + first).min()) * problem.dt
    return Recording(
        words,
        problem.dt,
        np.column_stack(states),
        sent,
        commands,
        np.fromiter(rounding, float),
        offset,
    )


def _moments(samples: Samples, dt: float, rule: str | None) -> tuple[Array, str, bool]:
    """Return each row's moment in ticks, the words for that, and whether it is by the clock."""
    clock, every = samples.clock, np.arange(len(samples))
    if not timing.uses_clock(samples, rule) or clock is None:
        return every.astype(float), timing.one_each(samples, rule), False
    for rows in () if rule == "time" else (every, timing.stated(samples)):
        if timing.is_regular(clock.times[rows], dt):
            moments = np.interp(clock.times, clock.times[rows], np.arange(len(rows)))
            early = np.minimum(clock.times - clock.times[rows[0]], 0) / dt
            return moments + early, timing.one_each(samples, rule), False
    words = f"Clock: {clock.words}, with the states interpolated at the ticks."
    return timing.elapsed(samples, clock, dt)[0] / dt, words, True


def _held(rows: Array, values: Array) -> tuple[Array, Array]:
    """Return the rows that send anything, each input keeping its last value where it has none."""
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values))[:, None], -1), axis=0)
    kept = known.any(axis=1) & (latest >= 0).all(axis=1)
    return rows[kept], np.take_along_axis(values, latest, axis=0)[kept]


def _first_tick(states: Array, changes: Array) -> float:
    """Put the ticks where the commands change, if those keep a rhythm, and on a state's sample."""
    phases = np.exp(2j * np.pi * changes)
    if not len(changes) or abs(phases.mean()) < 0.7:
        return float(states[0])
    phase = float(np.angle(phases.mean())) / math.tau
    near = states[: np.searchsorted(states, states[0] + 1 + _IN_STEP)]
    misses = (near - phase + 0.5) % 1 - 0.5
    best = int(np.abs(misses).round(6).argmin())
    return float(near[best] if abs(misses[best]) < _IN_STEP else states[0])


def _snapped(sent: Array) -> Array:
    return np.where(np.abs(sent - sent.round()) < _IN_STEP, sent.round(), sent)


def _at(ticks: Array, moments: Array, values: Array, is_angle: bool) -> Array:
    order = np.argsort(moments, kind="stable")
    order = order[~np.isnan(values[order])]
    moments, values = moments[order], np.unwrap(values[order]) if is_angle else values[order]
    moments = np.where(np.abs(moments - moments.round()) < _AT_THE_TICK, moments.round(), moments)
    padded = np.concatenate([[-np.inf], moments, [np.inf]])
    before = padded[np.searchsorted(padded, ticks, side="right") - 1]
    after = padded[np.searchsorted(padded, ticks, side="left")]
    return np.where(after - before <= _LONGEST_GAP, np.interp(ticks, moments, values), np.nan)


def _rounding(values: Array, radius: float) -> float:
    """Bound what was lost in writing the values with few decimals or digits, or in 32 bits."""
    values = values[np.abs(values) < 1e30]
    largest, lost = float(np.abs(values).max(initial=0)), [0.0]
    if largest and len(np.unique(values)) > 2:
        sizes = 10 ** np.floor(np.log10(np.abs(np.where(values == 0, largest, values))))
        for units in (np.ones(len(values)), sizes):
            for places in range(10):
                scaled = values / units * 10.0**places
                if (np.abs(scaled - scaled.round()) <= 1e-15 * np.abs(scaled) + 1e-9).all():
                    lost.append(float(units.max()) / 10**places / 2)
                    break
        if (values.astype(np.float32) == values).all():
            lost.append(largest * 2.0**-24)
    return min(max(lost), _COARSEST * radius) + _ARITHMETIC * radius + 8 * math.ulp(largest)
