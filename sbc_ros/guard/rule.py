"""What the guard asks of a kind of proved set, and what it takes from a planner.

There is one rule for every plant. A command is *certified* if all runs that the model allows under
it, and under a stated way on, meet the requirements until they are in a set that the certificate
proves they can stay in. Everything here is in the user's units.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple, Protocol, TypeVar

from sbc_ros.model.numeric import Array

Vector = list[float]
Request = TypeVar("Request", contravariant=True)  # whatever a planner is asked for


class Estimate(NamedTuple):
    """Every state that the robot may be in: ``state`` + ``doubt`` · ξ, for any |ξ|∞ ≤ 1.

    ``doubt`` has no columns if the state is known to within rounding. The shadow always is.
    """

    state: Vector
    doubt: Array
    shadow: Vector | None = None


class Inputs(NamedTuple):
    """One tick's inputs. There is one for the shadow whenever there is a shadow."""

    command: Vector
    shadow_input: Vector | None = None


class Proposal(NamedTuple):
    """Inputs that a planner would like sent. ``plan`` states a way on, in its rule's own terms."""

    inputs: Inputs
    status: str
    plan: object = None


class Finding(Enum):
    """For which of an estimate's states the requirements hold."""

    MET = "for all of them"
    OPEN = "perhaps not for all"
    BROKEN = "for none"


class WayOn(Protocol):
    """Inputs for all ticks to come, proved to keep the requirements without any planner.

    The proof assumes that the plant keeps to the model and that every tick brings a measurement.
    """

    def follow(self, ahead: Estimate, measured: Vector, sent: list[Vector]) -> Certified | None:
        """Return the inputs to act on ``ahead``, or None if it shows that an assumption failed.

        That estimate is the state ``measured``, carried over the commands ``sent`` since.
        """


class Certified(NamedTuple):
    inputs: Inputs
    way_on: WayOn


class Rule(Protocol):
    """The rule for one kind of proved set, and either the robot alone or the pair.

    ``is_exact`` says that a state and a command decide the next state, to within rounding.
    ``narrows`` asks for estimates that rest on all measurements so far, and so lie within what
    earlier ticks have certified. It is for a rule that judges the present state too: one reading's
    own box can reach past a limit, and would then let nothing move again.
    """

    is_exact: bool
    narrows: bool

    def carry(self, estimate: Estimate, command: Vector) -> Estimate:
        """Enclose the robot's states one tick on."""

    def find(self, estimate: Estimate, inputs: Inputs | None = None) -> Finding:
        """Judge safety, or for the pair opacity: now, and with ``inputs`` until the next tick."""

    def certify(self, estimate: Estimate, inputs: Inputs, plan: object) -> WayOn | None:
        """Apply the rule to inputs of U that are to act on the estimate."""

    def vouch(self, estimate: Estimate) -> WayOn | None:
        """Return a way on that serves every state of the estimate as it stands, if there is one."""

    def start(self, state: Vector, shadow: Vector | None) -> WayOn:
        """Return the way on that the certificate proves for a measured start of the initial set."""


class Planner(Protocol[Request]):
    """Nothing that a planner returns is trusted, and it may raise."""

    def propose(self, estimate: Estimate, request: Request) -> Iterable[Proposal]:
        """Offer inputs, the best first. The first that is certified is sent."""

    def regroup(self, estimate: Estimate) -> Iterable[Proposal]:
        """Offer commands for the robot alone that lead an uncertified pair back together."""

    def accompany(self, estimate: Estimate, command: Vector) -> Vector:
        """Return the shadow's input beside a command, when no pair of inputs is certified."""

    def recover(self, estimate: Estimate) -> Vector:
        """Return a command that leads back to the certified set, when none is certified."""

    def shadow_for(self, state: Vector) -> Vector | None:
        """Return a start for the shadow, where the certificate pairs the state with none."""
