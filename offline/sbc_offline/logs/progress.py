"""Telling a waiting user how far a long log has got."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

# What is being done, and how many of how many parts of it are.
Progress = Callable[[str, int, int], None]

_SILENCE = 3.0  # seconds


def quiet(task: str, done: int, total: int) -> None:
    """The progress that nobody watches."""


class PrintedProgress:
    """Prints a line every few seconds, and so nothing for a short log."""

    def __init__(self, silence: float = _SILENCE) -> None:
        self._silence, self._last = silence, time.monotonic()

    def __call__(self, task: str, done: int, total: int) -> None:
        if time.monotonic() - self._last >= self._silence:
            print(f"{task}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            self._last = time.monotonic()
