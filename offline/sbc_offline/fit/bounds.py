"""From the disturbances that explain a recording to the bounds that go into the problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from enum import Enum

import numpy as np

from sbc_offline.fit.explanation import Explainer, Explanation
from sbc_offline.fit.steps import Steps, anchors, reaches
from sbc_ros.model.numeric import Array

Range = tuple[float, float]

# A disturbance was not exercised if it never had this share of the effect that it can have.
_LEVERAGE = 0.2
_TRIALS = 256
# As shares of its declared size: a need this small is none, and one this small may be no more
# than what shows above the measurement error.
_NOTHING = 1e-4
_FAINT = 0.1
# A need this many times the declared bound is often a fault of the log or of the model.
_SUSPECT = 4
_DIGITS = 3


class Evidence(Enum):
    """What the recording says of a bound. With any but the first, the declared range is kept."""

    MEASURED = "measured"
    IDLE = "the robot hardly did what this disturbance acts on"
    UNNEEDED = "the log is explained without it"
    HIDDEN = "the measurement error hides it"


@dataclass(frozen=True)
class Bound:
    """``needed`` is the smallest range that explains the log, and is reached at ``time``."""

    name: str
    declared: Range
    needed: Range
    fitted: Range
    time: float
    evidence: Evidence

    @property
    def is_suspect(self) -> bool:
        return bool(np.ptp(self.needed) > _SUSPECT * np.ptp(self.declared) > 0)


def bounds_of(steps: Steps, explainer: Explainer, found: Explanation, margin: float) -> list[Bound]:
    """Widen each needed range by the share ``margin`` of its distance from the anchor."""
    problem, bounds = steps.problem, []
    box, usual = problem.disturbance_box, _usual_effects(steps)
    for index, (name, anchor) in enumerate(
        zip(problem.disturbances, anchors(problem), strict=True)
    ):
        declared = float(box.low[index]), float(box.high[index])
        pushes, reach = found.disturbances[:, :, index] - anchor, reaches(problem)[index]
        sides = np.maximum([-pushes.min(), pushes.max()], 0)
        sides[sides < _NOTHING * reach] = 0
        sides = np.full(2, sides.max()) if declared[0] == -declared[1] else sides
        effects = explainer.effects[:, :, index].max(axis=0)
        evidence = Evidence.MEASURED
        if (effects <= _LEVERAGE * usual[:, index]).all():
            evidence = Evidence.IDLE
        elif sides.max() < _FAINT * reach and (effects < 2 * explainer.error).all():
            evidence = Evidence.HIDDEN
        elif not sides.any():
            evidence = Evidence.UNNEEDED
        fitted = outward(anchor, sides * (1 + margin))
        if evidence is not Evidence.MEASURED:
            fitted = min(fitted[0], declared[0]), max(fitted[1], declared[1])
        time = float(steps.recording.time(steps.ticks[np.abs(pushes).max(axis=1).argmax()]))
        bounds.append(Bound(name, declared, outward(anchor, sides), fitted, time, evidence))
    return bounds


def outward(anchor: float, sides: Array) -> Range:
    """Return the range that reaches this far down and up, rounded outward to a few digits."""
    unit = Decimal(1).scaleb(Decimal(float(sides.max()) or 1).adjusted() + 1 - _DIGITS)
    low, high = (Decimal(f"{end:.15g}") / unit for end in (anchor - sides[0], anchor + sides[1]))
    down, up = low.to_integral_value(ROUND_FLOOR), high.to_integral_value(ROUND_CEILING)
    return float(down * unit), float(up * unit)


def _usual_effects(steps: Steps) -> Array:
    """Return how far each declared disturbance moves each state in a usual step."""
    problem, random = steps.problem, np.random.default_rng(0)
    states, commands = (
        random.uniform(box.low, box.high, (_TRIALS, len(box)))
        for box in (problem.safe_box, problem.input_box)
    )
    held = np.repeat(commands[:, None], steps.commands.shape[1], axis=1)
    trials = Steps(problem, replace(steps.recording, states=states), np.arange(_TRIALS), held)
    return np.asarray(np.median(trials.effects(), axis=0) * reaches(problem))
