"""How much of a log the audit saw. A pass on a small part says nothing of the rest."""

from __future__ import annotations

import numpy as np

from sbc_offline.audit.findings import COVERAGE, Finding, Verdict
from sbc_offline.audit.wording import counted
from sbc_offline.logs.samples import reading_of
from sbc_offline.report.run.outputs import needed_states
from sbc_ros.simulation.run_log import Run

# A sample of a log that is steadily slower than the ticks stands for up to this many of them.
_TICKS_A_SAMPLE = 4


def seen_ticks(run: Run) -> int:
    return int(np.isfinite(run.states[:, needed_states(run.problem)]).all(axis=1).sum())


def coverage(run: Run) -> Finding:
    """Say which clock was used and what was seen. It holds if that is half of the log or more."""
    reading, seen = reading_of(run), seen_ticks(run)
    statement = f"{reading.words} Seen: {seen} of {counted(len(run))}".lstrip()
    if len(reading.between):
        statement += f", and {counted(len(reading.between), 'sample')} between them"
    if reading.share < 0.9:
        statement += f". The ticks stand for {reading.share:.0%} of the log; the rest has no states"
    if 2 * seen * min(reading.pace, _TICKS_A_SAMPLE) * reading.share >= len(run):
        return Finding(COVERAGE, Verdict.HOLDS, f"{statement}.")
    advice = "Check the clock and the columns, or record the states more often."
    return Finding(
        COVERAGE, Verdict.UNDECIDED, f"{statement}. That is too little to pass. {advice}"
    )
