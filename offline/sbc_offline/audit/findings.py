"""What an audit finds."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from sbc_ros.model.numeric import Array

SAFETY = "safety"
COVERAGE = "coverage"
MODEL = "model"
INITIAL_STATE = "initial-state opacity"
INFINITE_STEP = "infinite-step opacity"


class Verdict(str, Enum):
    HOLDS = "holds"
    VIOLATED = "violated"
    UNDECIDED = "undecided"
    UNEXPLAINED = "unexplained"
    UNCHECKED = "unchecked"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Finding:
    """The verdict on one property, with a sentence that says it in plain words.

    ``tick`` is the first at which the property fails or, if undecided, is in doubt. For a leak that
    is when the intruder becomes certain, and ``about`` is the tick whose state is given away.
    """

    name: str
    verdict: Verdict
    statement: str
    tick: int | None = None
    about: int | None = None


@dataclass(frozen=True, eq=False)
class Witness:
    """A run of the model that stays within δ of the logged outputs, one row a tick."""

    states: Array
    inputs: Array
    disturbances: Array


@dataclass(frozen=True, eq=False)
class Audit:
    """The findings on one log, and the innocent runs behind each opacity that holds."""

    findings: tuple[Finding, ...]
    witnesses: tuple[Witness, ...] = ()

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    @property
    def verdict(self) -> Verdict:
        """The gravest of the findings' verdicts. A property left unchecked does not count."""
        found = {finding.verdict for finding in self.findings}
        grave = (Verdict.VIOLATED, Verdict.UNEXPLAINED, Verdict.UNDECIDED)
        return next((verdict for verdict in grave if verdict in found), Verdict.HOLDS)

    @property
    def leak(self) -> Finding | None:
        """The finding in which the intruder is certain soonest, if there is one."""
        leaks = [finding for finding in self.findings if finding.about is not None]
        return min(leaks, key=lambda finding: finding.tick or 0, default=None)
