"""Independent pieces of work on several cores. No result depends on how many there are."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST = 4  # the pieces hold Python's lock for too much of their time to gain from more
# A thread starts with an empty context, so work within a piece is never split again.
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def sharing_cores(cores: int) -> Iterator[None]:
    """Let `each` use up to so many cores, and keep BLAS to one: how it splits a sum changes it."""
    pool = ThreadPoolExecutor(min(cores, _MOST), initializer=_POOL.set, initargs=(None,))
    with threadpool_limits(1, "blas"), pool:
        token = _POOL.set(pool if cores > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def each(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """Return the results in the pieces' order. After an error, no further piece is begun."""
    pool = _POOL.get()
    return list(pool.map(work, pieces) if pool and len(pieces) > 1 else map(work, pieces))
