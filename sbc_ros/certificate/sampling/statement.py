"""What a certificate states about its sampled model."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

MOST_INSTANTS = 63


class Fit(NamedTuple):
    """A formula is within ``bound`` of ``polynomial``, and within ``calm_bound`` for the shadow."""

    polynomial: Polynomial
    bound: Fraction
    calm_bound: Fraction


@dataclass(frozen=True)
class Sampling:
    """Fits that hold on ``box``, in the states and inputs scaled to [−1, 1] over it and over U.

    ``levels`` have a fit for each state (see `remainders`), and ``curves`` one for each inequality
    or output that is no polynomial. The proof says nothing of the states that are ``left_out``.
    ``instants`` are the shares of a tick at which it looks between the ticks.
    """

    box: Box
    left_out: tuple[int, ...]
    levels: tuple[tuple[Fit, ...], ...]
    curves: tuple[Fit, ...] = ()
    instants: tuple[Fraction, ...] = ()


class Unsampled(Exception):
    """The statement with this ``name`` does not hold, so there is no model. The text says it."""

    def __init__(self, name: str, statement: str) -> None:
        super().__init__(statement)
        self.name = name
