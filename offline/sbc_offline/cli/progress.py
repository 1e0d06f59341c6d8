"""A display of progress that is never silent for long, whatever the work is doing."""

from __future__ import annotations

import sys
import threading
import time
from contextlib import suppress

_QUIET_SECONDS = 5.0  # between signs of life in a file or a pipe
_TERMINAL_SECONDS = 1.0  # and in a terminal, where each replaces the last


class Progress:
    """Prints ``heading`` and then each line given. In between, a thread shows the time."""

    def __init__(self, heading: str, quiet: bool = False) -> None:
        self._heading, self._quiet = heading, quiet
        self._terminal = sys.stdout.isatty()
        self._began = self._spoke = time.perf_counter()
        self._passing = ""  # what stands on the terminal's last line, to be overwritten
        self._lock, self._done = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_alive, daemon=True)

    def __enter__(self) -> Progress:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._thread.join()
        print(self._erased(), end="", flush=True)

    def __call__(self, line: str) -> None:
        self._write(line, lasting=True)

    def _keep_alive(self) -> None:
        pause = _TERMINAL_SECONDS if self._terminal else _QUIET_SECONDS
        with suppress(OSError):  # the work meets a closed pipe at its own next line
            while not self._done.wait(self._spoke + pause - time.perf_counter()):
                if (now := time.perf_counter()) >= self._spoke + pause:
                    self._write(f"{now - self._began:6.1f} s  working", not self._terminal)

    def _write(self, line: str, lasting: bool) -> None:
        with self._lock:
            self._spoke = time.perf_counter()
            if not self._quiet:
                heading, self._heading = self._heading and f"{self._heading}\n", ""
                print(f"{self._erased()}{heading}{line}", end="\n" * lasting, flush=True)
                self._passing = "" if lasting else line

    def _erased(self) -> str:
        return f"\r{' ' * len(self._passing)}\r" if self._passing else ""
