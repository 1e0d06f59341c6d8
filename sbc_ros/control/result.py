"""What a tick returns: the command, the shadow and the guard's verdict."""

from __future__ import annotations

import numpy as np

from sbc_ros.guard.guard import Decision
from sbc_ros.guard.rule import Vector
from sbc_ros.guard.verdict import Verdict
from sbc_ros.model.numeric import Array

__all__ = ["STATUSES", "Result", "Verdict"]

UNCONSTRAINED = "unconstrained"
OPTIMAL = "optimal"
BACKED_OFF = "backed_off"
FALLBACK = "fallback"
POLICY = "policy"
RECOVERING = "recovering"
STATUSES = (UNCONSTRAINED, OPTIMAL, BACKED_OFF, FALLBACK, POLICY, RECOVERING)


class Result:
    """One tick's outcome. Arrays and the verdict are built on access, to keep the tick short."""

    __slots__ = ("_decision", "_state", "command", "iterations", "solver_failed", "status")

    def __init__(
        self, decision: Decision, status: str, state: Vector, iterations: int, solver_failed: bool
    ) -> None:
        self.command: Array = np.array(decision.command, float)
        self.status = status
        self.iterations = iterations
        self.solver_failed = solver_failed
        self._state = state
        self._decision = decision

    def __repr__(self) -> str:
        return f"Result(command={self.command.tolist()}, status={self.status!r})"

    @property
    def state(self) -> Array:
        """The state that this tick used: the one given, or the prediction when coasting."""
        return np.array(self._state, float)

    @property
    def shadow(self) -> Array | None:
        """The shadow beside `state`, or None if the run has none."""
        return _array(self._decision.shadow)

    @property
    def shadow_input(self) -> Array | None:
        """The input that moves `shadow` to the next tick."""
        return _array(self._decision.shadow_input)

    @property
    def verdict(self) -> Verdict:
        return Verdict(self._decision.standing, self.state, self.shadow)


def _array(values: Vector | None) -> Array | None:
    return None if values is None else np.array(values, float)
