"""Whether doubles can carry a proof: its margins must outlast the rounding of every tick."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import Outcome, check
from sbc_ros.model.bounds import steepness
from sbc_ros.model.rounding import rounding_of
from sbc_ros.tolerances import SAME_STATE


class RoundingWarning(UserWarning):
    """A proof holds, but a controller that computes in doubles cannot rely on it."""


def rounding_fault(certificate: Certificate, outcomes: Sequence[Outcome] | None = None) -> str:
    """Return why rounding can undo the proof, with the fix, or "" if it cannot.

    A successor that is rounded by ε changes a barrier by at most its steepness times ε, and the
    margin of invariance must be larger. Without the checker's ``outcomes`` they are computed,
    unless the states are so near zero that rounding is at its least.
    """
    problem, opacity = certificate.model, certificate.opacity
    if certificate.resting:
        return ""  # its guard adds the rounding to every enclosure
    rounding = rounding_of(problem)
    if outcomes is None and (rounding.total <= 4 * SAME_STATE * problem.state_box.radius).all():
        return ""
    margins = {outcome.name: outcome.margin or 0.0 for outcome in outcomes or check(certificate)}
    shares = rounding.total / certificate.safety.domain.radius
    barriers = {"invariance": (certificate.safety.barrier, shares)}
    if opacity:
        offsets = 2 * rounding.total / opacity.offset_domain.radius
        barriers["pair.invariance"] = opacity.barrier, np.concatenate([shares, offsets])
    for name, (barrier, errors) in barriers.items():
        if not (change := float(steepness(barrier) @ errors)) < margins[name]:
            index = int(np.argmax(shares))
            return (
                f"doubles cannot carry this proof: they resolve {problem.states[index]} to about "
                f"{rounding.total[index]:.1g}, which can cost {change:.1g} where `{name}` has a "
                f"margin of {margins[name]:.1g}. The controller will guarantee nothing. Measure "
                f"{problem.states[index]} from a point within its range."
            )
    return ""
