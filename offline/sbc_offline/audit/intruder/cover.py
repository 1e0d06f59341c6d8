"""Infinite-step opacity: for each tick, a run that explains the whole log and is innocent then.

Every such run is a base run with detours. A detour leaves the base shortly before the ticks that it
serves and joins it again soon after, so its cost does not grow with the log. Detours that do not
overlap are put into one run, and that run is rolled out and checked from end to end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbc_offline.audit.intruder.cases import Avoid, avoiding
from sbc_offline.audit.intruder.evidence import Ticks
from sbc_offline.audit.intruder.explanation import earliest, reaches
from sbc_offline.audit.intruder.program import Window
from sbc_offline.audit.intruder.search import Search
from sbc_ros.model.numeric import Array

# Ticks on either side of a detour's own: at first, and the most that the next one inherits.
_FIRST_REACH = 16
_USUAL_REACH = 64
# One detour is tried for this many ticks at once.
_LONGEST_SPAN = 1024
# After this many ticks without an answer, the others are only tested for a leak, which is cheap.
_PATIENCE = 3


@dataclass(frozen=True, eq=False)
class Cover:
    """Checked runs, the ticks at which none of them is innocent, and the first leak if any.

    ``leak`` is the tick at which the intruder is certain, and the tick that this is about. With a
    leak, ``runs`` and ``open_ticks`` speak of the log before it. ``innocent`` gives each run's
    innocent ticks.
    """

    runs: list[Array]
    innocent: list[NDArray[np.bool_]]
    open_ticks: Ticks
    leak: tuple[int, int] | None


def cover(search: Search, base: Array) -> Cover:
    """Decide infinite-step opacity over the ticks that ``base`` explains."""
    return _Coverer(search, base).decide()


@dataclass(frozen=True, eq=False)
class _Detour:
    first: int
    run: Array


class _Coverer:
    def __init__(self, search: Search, base: Array) -> None:
        self._search, self._evidence, self._base = search, search.evidence, base
        self._secret = search.evidence.opacity.infinite_step_secret
        self._last = len(base) - 1
        self._runs = [base]
        self._detours: list[_Detour] = []
        self._served = self._innocent(base)
        self._reach, self._patience = _FIRST_REACH, _PATIENCE
        self._leak: tuple[int, int] | None = None

    def decide(self) -> Cover:
        self._glimpse()
        self._sweep()
        promised = self._served
        self._seal()
        # A joint that did not survive its roll-out: serve its ticks by runs that have no joint.
        for tick in np.flatnonzero(promised & ~self._checked())[:_PATIENCE].tolist():
            if tick <= self._last and not self._checked()[tick]:
                detour = self._detour(np.array([tick]), len(self._base), self._last)
                self._runs += [detour.run] if detour else []
        runs = [run[: self._last + 1] for run in self._runs]
        innocent = [self._search.roller.innocent(run, self._secret) for run in runs]
        served = np.zeros(self._last + 1, dtype=bool)
        for ticks in innocent:
            served[: len(ticks)] |= ticks
        return Cover(runs, innocent, np.flatnonzero(~served), self._leak)

    def _glimpse(self) -> None:
        """Find a leak that needs no search. From there on, only an earlier one matters."""
        tick = self._search.first_glimpse(self._secret, np.flatnonzero(~self._served))
        if tick is not None:
            self._leak, self._last = (tick, tick), tick - 1

    def _sweep(self) -> None:
        """Serve the ticks in order, many at once for as long as that works."""
        tick, span, pause, rest = 0, _LONGEST_SPAN, 1, 0
        while tick <= self._last:
            if self._served[tick]:
                tick += 1
                continue
            self._search.progress("finding innocent runs", tick, self._last + 1)
            ticks = self._cluster(tick, span)
            if len(ticks) == 1 or rest or not self._patience:
                self._serve(tick)
                tick, span, rest = tick + 1, max(span, 4), max(rest - 1, 0)
            elif detour := self._detour(ticks, _USUAL_REACH, self._last):
                self._keep(detour)
                span, pause = min(2 * span, _LONGEST_SPAN), 1
            else:
                span = int(ticks[-1] - tick) // 4 + 1
                if span == 1:
                    rest, pause = pause, 2 * pause

    def _cluster(self, tick: int, span: int) -> Ticks:
        """Return the unserved ticks from this one on, up to a gap that leaves room for a joint."""
        ticks = tick + np.flatnonzero(~self._served[tick : min(tick + span, self._last + 1)])
        return np.split(ticks, np.flatnonzero(np.diff(ticks) > 2 * _USUAL_REACH)[:1] + 1)[0]

    def _serve(self, tick: int) -> None:
        """Find this tick a detour, or find the tick at which it is betrayed, or leave it open."""
        detour, refuted_by = self._attempt(tick, self._last)
        if refuted_by is not None:
            certain = earliest(
                lambda end: self._attempt(tick, end)[1] is not None, tick, refuted_by
            )
            self._leak = (refuted_by if certain is None else certain, tick)
            self._last = self._leak[0] - 1  # from here on, only an earlier leak matters
            if tick > self._last:
                return
            detour, _ = self._attempt(tick, self._last)
        if detour:
            self._keep(detour)
        else:
            self._patience = max(self._patience - 1, 0)

    def _attempt(self, tick: int, last: int) -> tuple[_Detour | None, int | None]:
        """Return a detour for the log up to ``last``, or the end of a window that refutes one."""
        ticks = np.array([tick])
        longest = max(tick, last - tick) if self._patience else 0
        for reach in reaches(self._search, self._reach, longest):
            if self._patience and (detour := self._detour(ticks, reach, last)):
                self._reach = min(reach, _USUAL_REACH)
                return detour, None
            end = min(tick + reach, last)
            if self._search.refute(max(tick - reach, 0), end, self._demands(ticks)):
                return None, end
        return None, None

    def _detour(self, ticks: Ticks, reach: int, last: int) -> _Detour | None:
        first, end = max(int(ticks[0]) - reach, 0), min(int(ticks[-1]) + reach, last)
        states = self._base[:, : self._evidence.n]
        window = Window(
            first, end, states[first] if first else None, states[end] if end < last else None
        )
        guess = self._evidence.to_unit(self._base[first : end + 1])
        demands, greedy = self._demands(ticks), len(ticks) > 1
        at_start = self._evidence.opacity.initial_state_secret
        if greedy and not first and not self._evidence.touches(at_start, states[:1])[0]:
            demands += avoiding(at_start, np.array([0]))  # so that one run may serve for all
        run = self._search.find(window, demands, guess, greedy)
        return None if run is None else _Detour(first, run)

    def _keep(self, detour: _Detour) -> None:
        self._served[detour.first : detour.first + len(detour.run)] |= self._innocent(detour.run)
        if len(detour.run) <= self._last:
            self._detours.append(detour)
        else:  # It differs throughout, perhaps in a state that nothing steers: go on from this one.
            self._seal()
            self._base = detour.run
            self._runs.append(detour.run)

    def _seal(self) -> None:
        """Pack the detours into as few whole runs as they fit, and keep those that check out."""
        plans: list[Array] = []
        free_from: list[int] = []
        for detour in sorted(self._detours, key=lambda detour: detour.first):
            if not plans or min(free_from) > detour.first:
                plans.append(self._base.copy())
                free_from.append(0)
            index, end = int(np.argmin(free_from)), detour.first + len(detour.run)
            # The last control of a detour is arbitrary: from there on, the base's own apply.
            plans[index][detour.first : end - 1] = detour.run[:-1]
            plans[index][end - 1, : self._evidence.n] = detour.run[-1, : self._evidence.n]
            free_from[index] = end
        for plan in plans:
            start = plan[0, : self._evidence.n]
            run = self._search.roller.roll_out(plan[: self._last + 1], 0, start)
            if len(run) and self._search.is_witness(run):
                self._runs.append(run)
        self._detours = []

    def _checked(self) -> NDArray[np.bool_]:
        """Say for each tick whether a whole, checked run is innocent at it."""
        checked = np.zeros(len(self._served), dtype=bool)
        for run in self._runs:
            checked[: len(run)] |= self._innocent(run)
        return checked

    def _innocent(self, run: Array) -> NDArray[np.bool_]:
        return ~self._evidence.touches(self._secret, run[:, : self._evidence.n])

    def _demands(self, ticks: Ticks) -> list[Avoid]:
        return list(avoiding(self._secret, ticks))
