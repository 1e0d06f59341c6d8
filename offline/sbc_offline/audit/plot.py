"""The audit's plot: the log with its verdict, and an innocent run in the shadow's place."""

from __future__ import annotations

import dataclasses
import textwrap

import numpy as np
from matplotlib.figure import Figure

from sbc_offline.audit.findings import Audit, Verdict
from sbc_offline.report.run.plot import draw_run
from sbc_offline.report.run.style import INK, RED, styled
from sbc_ros.simulation.run_log import Run

_LETTERS_AN_INCH = 9.5


def draw_audit(run: Run, audit: Audit) -> Figure:
    """Of several innocent runs, the first is drawn: it serves the most ticks."""
    count = len(audit.witnesses)
    if count:
        first = audit.witnesses[0]
        shadows = np.where(np.isnan(run.states).all(axis=0), np.nan, first.states)
        run = dataclasses.replace(run, shadows=shadows, shadow_inputs=first.inputs)
    figure = draw_run(run, audit=audit)
    for text in figure.legends[0].get_texts():
        if count and text.get_text() == "shadow":
            text.set_text("innocent run" + f" 1 of {count}" * (count > 1))
    parts = [
        f"{finding.name}: {finding.verdict}"
        + f" at tick {finding.tick}" * (finding.tick is not None)
        for finding in audit.findings
    ]
    summary = textwrap.fill("; ".join(parts), int(_LETTERS_AN_INCH * figure.get_figwidth()))
    with styled():
        figure.suptitle(
            f"Audit of {run.problem.name}: {audit.verdict}\n{summary}",
            color=RED if audit.verdict is Verdict.VIOLATED else INK,
            fontweight="bold",
            fontsize=11,
        )
    return figure
