"""What the robot is asked to do, and what it does while nobody asks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sbc_ros.nodes.parameters import Settings, vector_setting

Setpoint = list[float] | Mapping[str, float]


class Request(NamedTuple):
    """The arguments of a controller's tick. With none of them it follows the certified policy."""

    setpoint: Setpoint | None = None
    nominal: list[float] | None = None
    hold: bool = False


HOLD = Request(hold=True)


class Requests:
    """The newest request rules until it ends or goes stale. An operator's hold outranks it."""

    def __init__(self, settings: Settings, inputs: Sequence[str]) -> None:
        command = vector_setting(settings, "idle_command", inputs)
        self._idle = Request(nominal=command, hold=command is None and settings["idle"] == "hold")
        self._timeout = settings["nominal_timeout"] or math.inf
        self._newest: Request | None = None
        self._received = 0.0
        self.held = False

    @property
    def current(self) -> Request:
        return HOLD if self.held else self._newest or self._idle

    @property
    def parting(self) -> Request:
        """The request for a command that none will follow: a driver may keep it for ever."""
        must_stop = self._newest is not None and self._idle.nominal is None
        return HOLD if self.held or must_stop else self._idle

    def put(self, request: Request, now: float) -> None:
        if not self.held:
            self._newest, self._received = request, now

    def hold(self, held: bool) -> None:
        """Latch or release the hold. No request outlasts it, so a release moves nothing."""
        if held:
            self.end()
        self.held = held

    def end(self) -> None:
        self._newest = None

    def end_setpoint(self) -> None:
        if self._newest and self._newest.setpoint is not None:
            self.end()

    def drop_stale(self, now: float) -> bool:
        """End a nominal command that is too old, and say whether there was one."""
        is_nominal = self._newest is not None and self._newest.nominal is not None
        stale = is_nominal and not 0 <= now - self._received <= self._timeout
        if stale:
            self.end()
        return stale
