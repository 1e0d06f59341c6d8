"""Checks of what callers hand to the controller."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

# Weights typed with a few digits are symmetric and semidefinite only up to this share.
_WEIGHT_ROUNDING = 1e-9


def vector(value: ArrayLike, names: Sequence[str], what: str) -> list[float]:
    """Return one finite float for each name."""
    try:
        numbers: list[float] = np.asarray(value, float).tolist()
        # The usual case in few operations. Single numbers and nested lists raise here.
        if len(numbers) == len(names) and math.hypot(*numbers) < math.inf:
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    array = np.atleast_1d(_numbers(value))
    if array.shape != (len(names),) or not np.isfinite(array).all():
        raise InputError(
            f"{what} needs one finite number each for {', '.join(names)}; got {_quoted(value)}"
        )
    return list(array.tolist())


def set_point(value: Any, names: Sequence[str]) -> list[float]:
    """Return one float for each state: NaN for those that a mapping leaves out."""
    if not isinstance(value, Mapping):
        return vector(value, names, "setpoint")
    if not value or not value.keys() <= set(names):
        raise InputError(
            f"setpoint needs values for some of {', '.join(names)}; got {_quoted(value)}"
        )
    given = dict(zip(value, vector(list(value.values()), list(value), "setpoint"), strict=True))
    return [given.get(name, math.nan) for name in names]


def vectors(value: ArrayLike, count: int, names: Sequence[str], what: str) -> list[list[float]]:
    """Return ``count`` rows of one finite float for each name."""
    array = _numbers(value)
    if array.size == count == 0:
        return []
    if array.shape != (count, len(names)) or not np.isfinite(array).all():
        raise InputError(
            f"{what} needs {count} rows, one for each tick of input_delay, of one finite number "
            f"each for {', '.join(names)}; got {_quoted(value)}"
        )
    return list(array.tolist())


def weights(value: ArrayLike, names: Sequence[str], what: str) -> Array:
    """Return a positive semidefinite matrix from a diagonal or a matrix."""
    matrix = np.atleast_1d(_numbers(value))
    if matrix.ndim == 1:
        matrix = np.diag(matrix)
    if matrix.shape != (len(names), len(names)) or not np.isfinite(matrix).all():
        raise InputError(
            f"{what} needs one finite weight each for {', '.join(names)}, or a "
            f"{len(names)}×{len(names)} matrix; got {_quoted(value)}"
        )
    unit = matrix / (np.abs(matrix).max() or 1.0)
    if max(np.abs(unit - unit.T).max(), -np.linalg.eigvalsh(unit)[0]) > _WEIGHT_ROUNDING:
        raise InputError(
            f"{what} needs weights of 0 or more, or a symmetric positive semidefinite matrix; "
            f"got {_quoted(value)}"
        )
    return matrix


def whole_number(value: object, highest: int, what: str) -> int:
    """Return a whole number from 1 to ``highest``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= highest:
        raise InputError(f"{what} must be a whole number from 1 to {highest}; got {_quoted(value)}")
    return int(value)


def duration(value: object, what: str) -> float | None:
    """Return a positive, finite number of seconds, or None for None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive number of seconds; got {_quoted(value)}")
    return float(value)


def _numbers(value: ArrayLike) -> Array:
    """Return an array of floats, or NaN for what is not made of real numbers."""
    try:
        array = np.asarray(value)
        return array.astype(float) if array.dtype.kind in "biufO" else np.array(np.nan)
    except (TypeError, ValueError, OverflowError):
        return np.array(np.nan)


def _quoted(value: object) -> str:
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray) else value)
