"""Numpy code on one point, played back from a `Tape` on plain lists."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sbc_ros.guard.rule import Vector
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.tape import Tape


def recorded(function: Callable[..., Sequence[Array]], *sizes: int) -> Callable[[Vector], Vector]:
    """Record a function of flat arrays of these ``sizes``.

    The result takes all their numbers in one list, and returns those of all results in one list.
    """

    def on_column(*columns: Array) -> list[Array]:
        return [part.reshape(-1, 1) for part in function(*(column[:, 0] for column in columns))]

    play = Tape(on_column, *sizes).at
    play([0.0] * sum(sizes))  # the first call sets up its memory
    return play


def lifted(point: Array) -> Array:
    """Put the leading 1 before one point, which may be one of a recording."""
    return np.concatenate([np.ones(1), point])


def mapped(polynomials: PolynomialMap, point: Array) -> Array:
    """Evaluate at one point, which may be one of a recording."""
    frame = polynomials.frame
    return polynomials.lifted(lifted(point - np.array(frame.origin) if frame else point))
