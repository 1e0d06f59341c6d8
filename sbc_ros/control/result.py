"""What a tick returns: the command, the shadow and the monitor's verdict."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import in_union

UNCONSTRAINED = "unconstrained"
OPTIMAL = "optimal"
BACKED_OFF = "backed_off"
FALLBACK = "fallback"
POLICY = "policy"
RECOVERING = "recovering"
STATUSES = (UNCONSTRAINED, OPTIMAL, BACKED_OFF, FALLBACK, POLICY, RECOVERING)


class Standing(NamedTuple):
    """Where the guarantees stand. A reason is empty while its guarantee holds."""

    certificate: Certificate
    safety_reason: str
    opacity_reason: str
    model_mismatch: bool
    started_in_initial: bool


class Verdict:
    """The monitor's findings for one state.

    The attributes are the same for a secret and an innocent run. So is `safe`. The other
    properties follow the state, and so can give the secret away.
    """

    def __init__(self, standing: Standing, state: Array, shadow: Array | None) -> None:
        self._certificate = standing.certificate
        self._opacity = standing.certificate.problem.opacity
        self._state, self._shadow = state, shadow
        self.safety_guaranteed = not standing.safety_reason
        self.safety_reason = standing.safety_reason
        self.opacity_guaranteed = None if self._opacity is None else not standing.opacity_reason
        self.opacity_reason = "" if self._opacity is None else standing.opacity_reason
        self.model_mismatch = standing.model_mismatch
        self.started_in_initial = standing.started_in_initial

    def __repr__(self) -> str:
        public = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"Verdict(safe={self.safe}, {', '.join(public)})"

    @property
    def safe(self) -> bool:
        """Whether the state is safe. A guarantee covers the true state behind a noisy one."""
        with np.errstate(all="ignore"):
            return self.safety_guaranteed or bool(self._certificate.problem.is_safe(self._state))

    @property
    def gap(self) -> float | None:
        """‖h(x) − h(x̂)‖, which opacity keeps within δ. None without a shadow."""
        if self._opacity is None or self._shadow is None:
            return None
        with np.errstate(all="ignore"):
            return float(self._opacity.gap(self._state, self._shadow))

    @property
    def in_secret(self) -> bool:
        """Whether the state is in the infinite-step secret."""
        return self._is_secret(self._state)

    @property
    def shadow_in_secret(self) -> bool:
        return self._is_secret(self._shadow)

    @property
    def both_in_secret(self) -> bool:
        return self.in_secret and self.shadow_in_secret

    @property
    def barrier(self) -> float:
        """B(x). Under look-ahead it may be positive while safety is guaranteed."""
        with np.errstate(all="ignore"):
            return float(self._certificate.barrier(self._state))

    @property
    def augmented_barrier(self) -> float | None:
        """B_O(x, x̂), or None without a shadow."""
        if self._shadow is None:
            return None
        with np.errstate(all="ignore"):
            return float(self._certificate.augmented_barrier(self._state, self._shadow))

    def _is_secret(self, state: Array | None) -> bool:
        if self._opacity is None or state is None:
            return False
        with np.errstate(all="ignore"):
            return bool(in_union(self._opacity.infinite_step_secret, state))


class Result:
    """One tick's outcome. Arrays and the verdict are built on access, to keep the tick short."""

    __slots__ = (
        "_shadow",
        "_shadow_input",
        "_standing",
        "_state",
        "command",
        "iterations",
        "solver_failed",
        "status",
    )

    def __init__(
        self,
        command: list[float],
        status: str,
        state: list[float],
        shadow: list[float],
        shadow_input: list[float],
        standing: Standing,
        iterations: int,
        solver_failed: bool,
    ) -> None:
        self.command: Array = np.array(command, float)
        self.status = status
        self.iterations = iterations
        self.solver_failed = solver_failed
        self._state = state
        self._shadow = shadow
        self._shadow_input = shadow_input
        self._standing = standing

    def __repr__(self) -> str:
        return f"Result(command={self.command.tolist()}, status={self.status!r})"

    @property
    def state(self) -> Array:
        """The state that this tick used: the one given, or the prediction when coasting."""
        return np.array(self._state, float)

    @property
    def shadow(self) -> Array | None:
        """The shadow beside `state`, or None if the run has none."""
        return np.array(self._shadow, float) if self._shadow else None

    @property
    def shadow_input(self) -> Array | None:
        """The input that moves `shadow` to the next tick."""
        return np.array(self._shadow_input, float) if self._shadow else None

    @property
    def verdict(self) -> Verdict:
        return Verdict(self._standing, self.state, self.shadow)
