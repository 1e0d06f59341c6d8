"""The released path of `sbc_offline.audit.findings`."""

from sbc_offline.audit.findings import (
    INFINITE_STEP,
    INITIAL_STATE,
    MODEL,
    SAFETY,
    Audit,
    Finding,
    Verdict,
    Witness,
)

__all__ = [
    "INFINITE_STEP",
    "INITIAL_STATE",
    "MODEL",
    "SAFETY",
    "Audit",
    "Finding",
    "Verdict",
    "Witness",
]
