"""What the guard says of a run. A reason is a fixed sentence, or empty if its guarantee holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import in_union

# Why safety is not guaranteed.
UNCERTIFIED = "The state is outside the certified set; steering back."
MAY_BE_UNSAFE = "The state is unsafe, or may be so before the next command acts."
MISMATCH = "The plant disagrees with the model by more than the declared bounds."
BLIND = "No state has come, and the plant can drift from the prediction."
UNKNOWN_FLIGHT = "After an interruption, it is not known which commands are still to act."
ASSUMPTION = "An assumed state has left its range, so the guarantees have no ground."

# Why opacity is not.
NOT_CLAIMED = "This run continues an earlier one, whose opacity it cannot vouch for."
NO_SHADOW = "No innocent start has a certified shadow for this start."
NOT_INNOCENT = "The given shadow is not a start in the initial set and outside the secret."
UNPAIRED = "The state and its shadow left the certified set, and the secret may have shown."
STRAYED = "The plant may have strayed too far from the model for a shadow to explain it."
INTERRUPTED = "The plant ran without the controller, and so without a shadow."

# Why neither is.
ROUNDING = "The states are so far from zero that rounding can undo the proof."


class Standing(NamedTuple):
    """Where the guarantees stand: all that is public of a run."""

    certificate: Certificate
    safety_reason: str
    opacity_reason: str
    model_mismatch: bool
    started_in_initial: bool
    assumes_start: bool


class Verdict:
    """The guard's findings for one state.

    The attributes and `safe` are public: while the plant keeps to the model, they are the same for
    a secret and an innocent run. The other properties follow the state, and can tell the secret.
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
        self.assumes_start = standing.assumes_start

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
