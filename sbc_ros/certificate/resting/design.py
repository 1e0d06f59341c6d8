"""What a certificate states about its resting sets. All else is derived from this."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

Numbers = tuple[Fraction, ...]


class Role(Enum):
    """What becomes of a state under the policy."""

    SETTLING = "settling"  # returns to one value, as a speed does
    HELD = "held"  # can rest anywhere, and feedback keeps it near the anchor: a drone in wind
    DRIFTING = "drifting"  # can rest anywhere, and stops because the speeds die away: wheels
    FREE = "free"  # may do anything within its range, which needs no keeping


class Unproved(Exception):
    """A condition of the proof does not hold. The message says why."""


@dataclass(frozen=True)
class Block:
    """Settling and held states that move independently of all other blocks, with their inputs.

    Let z be the ``states`` less their resting values, and v the ``inputs`` less theirs. The policy
    is v = ``gain`` · z, and the *level* of z is ‖``shape`` · z‖, the root of a quadratic barrier.
    The proof speaks of |z| ≤ ``state_reach`` and |v| ≤ ``input_reach``.
    """

    states: tuple[int, ...]
    inputs: tuple[int, ...]
    gain: tuple[Numbers, ...]
    shape: tuple[Numbers, ...]
    state_reach: Numbers
    input_reach: Numbers


@dataclass(frozen=True)
class RestingPart:
    """A way to bring the plant to rest. Each settling or held state is in exactly one block.

    Only the settling states' entries of ``rest_state`` count. An input is in one block at most, and
    stays at ``rest_input`` if in none.
    """

    roles: tuple[Role, ...]
    rest_state: Numbers
    rest_input: Numbers
    blocks: tuple[Block, ...]

    def having(self, *roles: Role) -> list[int]:
        """Return the indices of the states with one of these roles."""
        return [index for index, role in enumerate(self.roles) if role in roles]
