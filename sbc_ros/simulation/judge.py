"""Judging a run from its problem alone: no certificate, and no word from the controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Opacity
from sbc_ros.model.sets import in_union, nearest_turn
from sbc_ros.simulation.plant import parts_of_a_tick
from sbc_ros.simulation.run_log import Run, Violation

Flags = NDArray[np.bool_]

# The shadow's step is computed twice in floating point, perhaps in another order. The two results
# may differ by this share of the state's size.
_ROUNDING = 1e-10
_INTEGRATION = 1e-8  # and those of an ODE by this share of the state's half-range


def judge(run: Run) -> list[Violation]:
    """Return the requirements that the run breaks. The shadow is judged where it is known."""
    problem = run.problem
    with np.errstate(over="ignore", invalid="ignore"):
        faults = [
            ("the state is unsafe", ~problem.is_safe(run.states)),
            ("the input is out of bounds", ~problem.input_region.contains(run.inputs)),
        ]
        faults.append(
            ("an assumed state is out of range", ~problem.assumptions.contains(run.states))
        )
        if run.between is not None:
            unsafe = ~problem.is_safe(run.between).all(axis=1)
            faults.append(("the state is unsafe between ticks", unsafe & ~faults[0][1]))
        if problem.opacity is not None:
            known = ~np.isnan(run.shadows).all(axis=1)
            faults += [(text, bad & known) for text, bad in _shadow_faults(run, problem.opacity)]
    return [Violation(text, int(bad.argmax()), int(bad.sum())) for text, bad in faults if bad.any()]


def _shadow_faults(run: Run, opacity: Opacity) -> Iterator[tuple[str, Flags]]:
    problem, states, shadows = run.problem, run.states, run.shadows
    first, way = np.arange(len(run)) == 0, _shadow_way(run)
    yield "the output gap exceeds δ", ~(opacity.gap(states, shadows) <= float(opacity.delta))
    yield "the shadow starts outside the initial set", first & ~problem.is_initial(shadows)
    yield "the shadow is outside the state bounds", np.any(~problem.ranges.contains(way), axis=0)
    if opacity.safe_shadow:
        yield "the shadow is unsafe", np.any(~problem.is_safe(way), axis=0)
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
    drift, angles = problem.step(shadows, run.shadow_inputs)[:-1] - shadows[1:], problem.angles
    drift[:, angles] = nearest_turn(drift[:, angles], 0.0)
    allowed = _ROUNDING * np.maximum(size, np.abs(shadows[1:]))
    allowed += problem.continuous * _INTEGRATION * problem.state_box.radius
    jumped = np.zeros(len(run), dtype=bool)
    jumped[1:] = (np.abs(drift) > allowed).any(axis=1)
    yield "the shadow departs from the model", jumped


def _shadow_way(run: Run) -> Array:
    """Return the shadows at the ticks, then at instants within those that have an input."""
    problem, way, parts = run.problem, [run.shadows], parts_of_a_tick(run.problem)
    driven = np.isfinite(run.shadow_inputs).all(axis=1, keepdims=True)
    for _ in range(parts - 1):
        later = problem.step(way[-1], run.shadow_inputs, None, problem.dt / parts)
        way.append(np.where(driven, later, run.shadows))
    return np.array(way)
