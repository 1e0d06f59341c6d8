"""What is asked of a tick, and what the controller needs of the planner that serves it."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from sbc_ros.guard import rule
from sbc_ros.model.numeric import Array


class Request(NamedTuple):
    """At most one is set; none asks for the certified policy. NaN in a set point means free."""

    setpoint: rule.Vector | None = None
    nominal: rule.Vector | None = None
    hold: bool = False


class Planner(rule.Planner[Request], Protocol):
    """The planner for one kind of proved set, for the robot alone and for the pair."""

    @property
    def weights(self) -> tuple[Array, Array]:
        """The weights of a set point's cost, in the user's units: the state's and the input's."""

    def set_weights(self, state: Array | None, input: Array | None) -> None:
        """Take new weights. None, or the present value, leaves one as it is."""

    def forget(self) -> None:
        """Drop what earlier ticks have left, so that a run does not depend on the one before."""

    def release(self) -> None:
        """Forget the place that is held: the robot has been asked away from it, or moved."""
