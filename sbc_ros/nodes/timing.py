"""When a state is missing, and whether ticks keep the model's rate. Times are in seconds."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

_WINDOW = 20
_LEAST_INTERVALS = 5


class Watchdog:
    """Says when a tick falls due that no state has triggered. ``timeout`` is in ticks."""

    def __init__(self, dt: float, timeout: float) -> None:
        self._dt = dt
        self._wait = dt * timeout if timeout else math.inf
        self._due = math.inf
        self._looked = -math.inf
        self._excused = False

    def feed(self, now: float) -> None:
        """Note that a state came."""
        self._due = now + self._wait
        self._looked = now
        self._excused = False

    def is_due(self, now: float) -> bool:
        """Say whether to tick now. This holds once a tick, however far the clock has jumped."""
        gap, self._looked = now - self._looked, now
        if gap < 0:
            self._due += gap
        if now < self._due:
            return False
        if gap > self._dt and not self._excused:
            # The clock leapt or the process stalled, so the state may well be in the queue.
            self._excused = True
            self._due = now + self._dt / 2
            return False
        self._due = max(self._due + self._dt, now + self._dt / 2)
        return True


class RateCheck:
    """Compares the recent time between ticks with ``dt``."""

    def __init__(self, dt: float, tolerance: float) -> None:
        self._dt = dt
        self._tolerance = tolerance
        self._times: deque[float] = deque(maxlen=_WINDOW + 1)
        self.record = self._times.append
        self.clear = self._times.clear

    @property
    def period(self) -> float | None:
        """The mean interval, or None while there are too few. One outage does not count."""
        intervals = sorted(later - earlier for earlier, later in pairwise(self._times))[1:-1]
        return sum(intervals) / len(intervals) if len(intervals) >= _LEAST_INTERVALS else None

    @property
    def complaint(self) -> str:
        """Return "faster" or "slower" if ticks are that, and an empty text otherwise."""
        period = self.period
        if not self._tolerance or period is None or abs(period / self._dt - 1) <= self._tolerance:
            return ""
        return "faster" if period < self._dt else "slower"
