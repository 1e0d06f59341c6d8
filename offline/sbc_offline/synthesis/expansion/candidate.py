"""A point of the search, and what its shortfalls cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sbc_offline.sos.prover import Attempt
from sbc_offline.synthesis.expansion.volume import Measurement
from sbc_ros.certificate.condition import Condition, Functions, Kind

# A domain condition with this much margin is left out of a step, and checked after it.
SLACK = 0.05


def aim(condition: Condition) -> float:
    """Return the margin that a step asks for. A slow plant has little invariance to give."""
    return 1e-5 if condition.kind is Kind.INVARIANCE else 2e-4


def price(condition: Condition) -> float:
    """Return what a unit of missing margin costs in log volume: more than it could ever gain."""
    return {Kind.INVARIANCE: 3000.0, Kind.START: 100.0}.get(condition.kind, 300.0)


@dataclass(frozen=True)
class Candidate:
    """Barriers and policies, with the exact verdict on each condition.

    ``score`` is log volume or −log trace, and ``shortfall`` the price of the negative margins.
    """

    functions: Functions
    attempts: Mapping[str, Attempt]
    measurements: Sequence[Measurement]
    score: float
    shortfall: float

    @property
    def proved(self) -> bool:
        return all(attempt.holds for attempt in self.attempts.values())

    @property
    def merit(self) -> float:
        return self.score - self.shortfall

    def beats(self, other: Candidate) -> bool:
        """A proved candidate beats any that is not."""
        return (self.proved, self.merit) > (other.proved, other.merit)
