"""One run that explains the whole log, built a stretch at a time."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sbc_offline.audit.intruder.cases import Avoid, avoiding
from sbc_offline.audit.intruder.program import Window
from sbc_offline.audit.intruder.search import Search
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Region

# Ticks added at a time, and ticks before them that are planned again. Where a program is only a
# local model of the plant, the guess for a long stretch is too poor to start from, unless the log
# has every state.
_STRETCH = 200
_CURVED_STRETCH = 30
_HINTED_STRETCH = 120
_OVERLAP = 50
# There, longer windows than this cost much and seldom help.
_LONGEST_CURVED_REACH = 512


@dataclass(frozen=True, eq=False)
class Explanation:
    """A run for the first ticks of the log, and the tick by which, provably, there is none."""

    run: Array
    refuted_at: int | None = None


def explain(search: Search, secret: Sequence[Region], begun: Array | None = None) -> Explanation:
    """Extend a run that starts outside ``secret`` to the log's end, or as far as it will go."""
    run = np.empty((0, search.evidence.size)) if begun is None else begun
    impossible = search.first_glimpse((), np.arange(len(run), len(search.evidence.outputs)))
    last = (len(search.evidence.outputs) if impossible is None else impossible) - 1
    demands = list(avoiding(secret, np.array([0])))
    for hint in search.hints if last >= 0 else ():
        if (whole := search.follow(hint[: last + 1], demands)) is not None:
            return Explanation(whole, impossible)
    if secret and search.first_glimpse(secret, np.array([0])) == 0:
        return Explanation(run, 0)
    stretch = longest = _STRETCH if search.evidence.is_convex else _CURVED_STRETCH
    if any(np.isfinite(hint[:, : search.evidence.n]).all() for hint in search.hints):
        longest = _HINTED_STRETCH
    while len(run) <= last:
        search.progress("explaining ticks", len(run), last + 1)
        target = min(len(run) + stretch - 1, last)
        longer, refuted = _extend(search, demands, run, target)
        if longer is not None:
            run, stretch = longer, min(2 * stretch, longest)
        elif target > len(run):
            stretch = (target - len(run) + 1) // 2
        elif refuted:
            return Explanation(run, target)
        else:
            later = earliest(lambda tick: search.refute(0, tick, demands), target + 1, last)
            return Explanation(run, impossible if later is None else later)
    return Explanation(run, impossible)


def reaches(search: Search, shortest: int, longest: int) -> Iterator[int]:
    """Yield doubling sizes for a window, until one is ``longest`` or more."""
    if not search.evidence.is_convex:
        longest = min(longest, _LONGEST_CURVED_REACH)
    reach = shortest
    yield reach
    while reach < longest:
        reach *= 2
        yield reach


def earliest(holds: Callable[[int], bool], low: int, high: int) -> int | None:
    """Return the first tick from ``low`` to ``high`` of a claim that stays true once it is."""
    stride = 1
    while low <= high:
        probe = min(low + stride - 1, high)
        if holds(probe):
            return low + bisect.bisect_left(range(low, probe), True, key=holds)
        low, stride = probe + 1, 4 * stride
    return None


def _extend(
    search: Search, at_start: Sequence[Avoid], run: Array, target: int
) -> tuple[Array | None, bool]:
    """Return the run extended to ``target``, or None and whether that is proved impossible."""
    evidence, n = search.evidence, search.evidence.n
    latest = run[-1, :n] if len(run) else None
    ticks = np.arange(len(run), target + 1)
    guesses = [evidence.guess(ticks, latest, hint) for hint in search.hints]
    guesses = guesses or [evidence.guess(ticks, latest)]
    for reach in reaches(search, _OVERLAP, len(run)):
        first = max(len(run) - reach, 0)
        window = Window(first, target, entry=run[first, :n] if first else None)
        demands = [] if first else at_start
        if not evidence.is_convex and search.refute(first, target, demands):
            return None, True  # a local search takes far longer to give up
        for fresh in guesses:
            found = search.find(window, demands, np.vstack([evidence.to_unit(run[first:]), fresh]))
            if found is not None:
                return np.vstack([run[:first], found]), False
        if evidence.is_convex and search.refute(first, target, demands):
            return None, True
    return None, False
