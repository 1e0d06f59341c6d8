"""From a log's samples to the model's ticks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

Note = Callable[[str], None]

TICK_RULES = ("samples", "time")
CHOICE = (
    "Pass --ticks samples if each sample is one tick, or --ticks time to take the sample nearest "
    "to each tick."
)

# Samples are taken as ticks if their mean spacing is within this share of dt.
_RATE_TOLERANCE = 0.05
# More ticks than this for each sample means that the times are not in seconds.
_MAX_TICKS_A_SAMPLE = 20


def disagreement(times: Array, dt: float) -> str:
    """Say how the samples' mean spacing differs from dt, or return "" if it does not."""
    if len(times) < 2:
        return ""
    spacing = (times[-1] - times[0]) / (len(times) - 1)
    # One interval's worth of jitter at the ends is not a difference of rate.
    if abs(spacing - dt) <= dt * (_RATE_TOLERANCE + 0.25 / len(times)):
        return ""
    return f"the samples are {spacing:.4g} s apart on average, but the problem's dt is {dt:g} s"


def first_irregular(times: Array, dt: float) -> int | None:
    """Return the first sample that does not come about one tick after the one before it."""
    irregular = np.flatnonzero(np.abs(np.diff(times) - dt) >= dt / 2)
    return int(irregular[0]) + 1 if len(irregular) else None


def nearest_samples(times: Array, dt: float, source: str, note: Note) -> NDArray[np.intp]:
    """Return for each tick the sample nearest in time, or −1 if none is within half a tick."""
    backward = np.flatnonzero(np.diff(times) < 0)
    if len(backward):
        raise InputError(
            f"{source}: the time goes back at sample {backward[0] + 2}. Give one run, in order, "
            "or pass --ticks samples."
        )
    elapsed = times - times[0]
    if elapsed[-1] / dt > _MAX_TICKS_A_SAMPLE * len(times):
        raise InputError(f"{source}: {disagreement(times, dt)}. Give the time in seconds.")
    usual = min(float(np.median(np.diff(elapsed))), dt) if len(times) > 1 else dt
    moments = np.arange(int((elapsed[-1] + usual / 2) / dt) + 1) * dt
    nearest = np.searchsorted((elapsed[1:] + elapsed[:-1]) / 2, moments)
    nearest[np.abs(elapsed[nearest] - moments) >= dt / 2] = -1
    note(f"{source}: took the nearest of {len(times)} samples for each of {len(moments)} ticks.")
    return nearest


def take(rows: Array, samples: NDArray[np.intp]) -> Array:
    """Return these rows, with NaN for −1."""
    return np.where(samples[:, None] >= 0, rows[samples], np.nan)
