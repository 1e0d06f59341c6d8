"""An intruder whose sensor has no limit δ, only noise, which averages out over many ticks.

With Gaussian noise σ on each output, independent from tick to tick, the best test between two
equally likely runs errs with probability Φ(−d/2), where d² = Σ ‖gap‖² / σ² over the ticks seen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from sbc_offline.audit.findings import INFINITE_STEP, INITIAL_STATE, Audit, Verdict
from sbc_offline.audit.safety import restricted
from sbc_offline.audit.wording import when
from sbc_offline.report.run.outputs import outputs_of
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Region, in_union
from sbc_ros.simulation.run_log import Run

# The intruder counts as able to tell the runs apart once it errs less often than this.
TELLING = 0.05


@dataclass(frozen=True, eq=False)
class Averaging:
    """For one opacity, the chance at each tick that the best test on the outputs so far errs.

    The test is between the log and the innocent run that is most like it. Where each tick has its
    own innocent runs, it is for the tick that is served worst. Without ``has_secret``, the log
    is its own innocent run.
    """

    name: str
    errors: Array
    has_secret: bool

    @property
    def tick(self) -> int | None:
        """The first tick from which the intruder can tell."""
        telling = np.flatnonzero(self.errors < TELLING)
        return int(telling[0]) if len(telling) else None

    def statement(self, problem: Problem) -> str:
        if not self.has_secret:
            return "The logged run is innocent itself, so no test does better than a guess."
        last = self.errors[-1]
        chance = f"{last:.3g}" if last >= 1e-12 else "below 1e-12"
        text = (
            "By the end of the log, the best test between this run and the innocent runs found "
            f"errs with probability {chance}; a guess errs with 0.5."
        )
        if self.tick is None:
            return f"{text} The error never falls below {TELLING:.0%}."
        return f"{text} The error is below {TELLING:.0%} from {when(problem, self.tick)} on."


def averaging(run: Run, audit: Audit, sigma: float) -> list[Averaging]:
    """Return the averaging intruder's errors for each opacity that holds."""
    opacity = run.problem.opacity
    if opacity is None or not audit.witnesses:
        return []
    states = np.array([witness.states for witness in audit.witnesses])
    gaps = np.nan_to_num(opacity.observe(states) - outputs_of(run.problem, run.states))
    distances = np.sqrt((gaps**2).sum(axis=2).cumsum(axis=1)) / sigma
    claims = {
        INITIAL_STATE: (opacity.initial_state_secret, 1),
        INFINITE_STEP: (opacity.infinite_step_secret, len(run)),
    }
    found = []
    for finding in audit.findings:
        if finding.name in claims and finding.verdict is Verdict.HOLDS:
            secret, count = claims[finding.name]
            ticks = np.flatnonzero(_may_be_in(run.problem, secret, run.states[:count]))
            groups, firsts = np.unique(~in_union(secret, states[:, ticks]), True, axis=1)
            worst = np.zeros(len(run))
            for group, first in zip(groups.T, ticks[firsts], strict=True):
                nearest = distances[group, first:].min(axis=0)  # no test is about a tick to come
                worst[first:] = np.maximum(worst[first:], nearest)
            found.append(Averaging(finding.name, ndtr(-worst / 2), bool(len(ticks))))
    return found


def _may_be_in(problem: Problem, secret: Sequence[Region], states: Array) -> NDArray[np.bool_]:
    """Judge each row by the states that the log has at all. A tick that it skips may be secret."""
    columns = set(np.flatnonzero(~np.isnan(states).all(axis=0)).tolist())
    points = np.where(np.isnan(states), problem.state_box.centre, states)
    inside = in_union([restricted(region, columns) for region in secret], points)
    return np.asarray(inside | np.isnan(states[:, list(columns)]).any(axis=1))
