"""Starts to try for the shadow, where the certificate pairs a state with none."""

from __future__ import annotations

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.guard.rule import Vector
from sbc_ros.guard.start import is_innocent
from sbc_ros.model.numeric import Array

_SAMPLES = 256  # from each initial region


def innocent_starts(certificate: Certificate, state: Vector) -> Array:
    """Return rows of innocent starts: those nearest to the state, and others all over X₀."""
    problem, random = certificate.problem, np.random.default_rng(0)
    found = []
    for region in problem.initial:
        box = region.box(problem.state_box)
        found.append(nearest := np.clip(state, box.low, box.high))
        if (paired := certificate.shadow_start(nearest)) is not None:
            found.append(paired)
        spots = box.centre + box.radius * random.uniform(-1.2, 1.2, (_SAMPLES, len(state)))
        found.append(np.clip(spots, box.low, box.high))
    starts = np.vstack(found)
    return starts[is_innocent(problem, starts)]
