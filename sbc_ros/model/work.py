"""A limit on the work of checking a file, counted in steps and so the same on every machine.

A step is about one product of two short integers. Polynomials count their own arithmetic; any other
loop whose length a file can choose calls `spend` before it runs. Outside `limited`, nothing counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from sbc_ros.errors import InputError

# Multiplying integers of a and b bits takes a · b / this many steps more than short ones take.
_BITS_SQUARED_A_STEP = 2**16


class TooMuchWork(InputError):
    """A file asks for more work than its limit allows."""


@dataclass
class Meter:
    limit: int
    spent: int = 0


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def limited(steps: int) -> Iterator[Meter]:
    """Raise `TooMuchWork` from the block as soon as it would take more than ``steps``."""
    meter = Meter(steps)
    token = _meter.set(meter)
    try:
        yield meter
    finally:
        _meter.reset(token)


def is_limited() -> bool:
    return _meter.get() is not None


def spend(steps: int) -> None:
    if meter := _meter.get():
        meter.spent += steps
        if meter.spent > meter.limit:
            raise TooMuchWork(
                f"checking this certificate would pass the work limit of {meter.limit:,} steps, so "
                "its problem is far larger than its proof. Undo any edit, such as a longer "
                "input_delay or a higher power, or write the certificate again with `sbc synth`."
            )


def spend_products(count: int, left_bits: int, right_bits: int) -> None:
    """Count so many products, or divisions, of integers of these lengths."""
    spend(count + count * left_bits * right_bits // _BITS_SQUARED_A_STEP)
