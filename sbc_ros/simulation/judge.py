"""Judging a run from its problem alone: no certificate, and no word from the controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sbc_ros.model.problem import Opacity
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.run_log import Run, Violation

Flags = NDArray[np.bool_]

# The shadow's step is computed twice in floating point, perhaps in another order. The two results
# may differ by this share of the state's size.
_ROUNDING = 1e-10


def judge(run: Run) -> list[Violation]:
    """Return the requirements that the run breaks. The shadow is judged where it is known."""
    problem = run.problem
    with np.errstate(over="ignore", invalid="ignore"):
        faults = [
            ("the state is unsafe", ~problem.is_safe(run.states)),
            ("the input is out of bounds", ~problem.input_region.contains(run.inputs)),
        ]
        if problem.opacity is not None:
            known = ~np.isnan(run.shadows).all(axis=1)
            faults += [(text, bad & known) for text, bad in _shadow_faults(run, problem.opacity)]
    return [Violation(text, int(bad.argmax()), int(bad.sum())) for text, bad in faults if bad.any()]


def _shadow_faults(run: Run, opacity: Opacity) -> Iterator[tuple[str, Flags]]:
    problem, states, shadows = run.problem, run.states, run.shadows
    first = np.arange(len(run)) == 0
    yield "the output gap exceeds δ", ~(opacity.gap(states, shadows) <= float(opacity.delta))
    yield "the shadow starts outside the initial set", first & ~problem.is_initial(shadows)
    yield "the shadow is outside the state bounds", ~problem.state_box.contains(shadows)
    if opacity.safe_shadow:
        yield "the shadow is unsafe", ~problem.is_safe(shadows)
    start, always = opacity.initial_state_secret, opacity.infinite_step_secret
    yield (
        "both runs start in the secret",
        first & in_union(start, states) & in_union(start, shadows),
    )
    yield "both runs are in the secret", in_union(always, states) & in_union(always, shadows)

    driven = ~np.isnan(run.shadow_inputs).all(axis=1)
    outside = ~problem.input_region.contains(run.shadow_inputs)
    yield "the shadow's input is out of bounds", driven & outside
    size = np.maximum(np.abs(problem.state_box.low), np.abs(problem.state_box.high))
    drift = np.abs(problem.step(shadows, run.shadow_inputs)[:-1] - shadows[1:])
    jumped = np.zeros(len(run), dtype=bool)
    jumped[1:] = (drift > _ROUNDING * size).any(axis=1)
    yield "the shadow departs from the model", jumped
