"""The age and the order of one topic's stamped messages. Times are in seconds."""

from __future__ import annotations

import math

from sbc_ros.errors import InputError

# A clock that reads less than this, the year 2001, counts from a boot or a simulation's start.
_CALENDAR = 1e9
# /clock may reach this node later than it reaches a sender, whose stamps then seem to be ahead.
_LEAST_LEAD = 1.0


class Unfit(InputError):
    """This one message must not be used. The text goes on from "dropped a state"."""


class Stamps:
    """Refuses what is older than ``max_age``, or than its forerunner. 0 refuses nothing.

    ``foreign`` says that the last stamp was on another clock than the node's, so that only its
    order could be checked.
    """

    def __init__(self, role: str, max_age: float) -> None:
        self._parameter = f"{role}.max_age"
        self._max_age = max_age
        self._lead = max(max_age, _LEAST_LEAD)
        self._newest = -math.inf
        self.foreign = False

    def life(self, stamp: float, now: float) -> float:
        """Return for how much longer a message is fresh, or raise `Unfit`.

        A ``stamp`` of 0 is unset, and at a ``now`` of 0 simulated time has not begun.
        """
        if not (self._max_age and stamp):
            return math.inf
        self.foreign = bool(now) and (stamp < _CALENDAR) != (now < _CALENDAR)
        age = now - stamp if now and not self.foreign else None
        if age is not None and age > self._max_age:
            raise Unfit(
                f"whose stamp is older than {self._parameter} ({self._max_age:g} s). Look for a "
                "delay, or for a clock that differs from this computer's"
            )
        if age is not None and age < -self._lead:
            raise Unfit("whose stamp is in the future. Synchronise the computers' clocks")
        # A longer step back is a clock that was set, or a simulation that began again.
        if 0 < self._newest - stamp <= self._max_age + self._lead:
            raise Unfit("whose stamp is older than that of an earlier message")
        self._newest = stamp
        return math.inf if age is None else self._max_age - age
