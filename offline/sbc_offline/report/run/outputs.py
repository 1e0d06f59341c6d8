"""The part of a run that the intruder sees."""

from __future__ import annotations

import numpy as np

from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem


def needed_states(problem: Problem) -> list[int]:
    """Return the indices of the states that a log must hold: those in the output, or else all."""
    indices = range(len(problem.states))
    if problem.opacity is None:
        return list(indices)
    return [i for i in indices if any(h.degree([i]) for h in problem.opacity.output)]


def outputs_of(problem: Problem, states: Array) -> Array:
    """Return the outputs of rows of states, which may be NaN wherever the output needs none."""
    if problem.opacity is None:
        return np.empty((len(states), 0))
    needed = needed_states(problem)
    known = np.zeros_like(states)
    known[:, needed] = states[:, needed]
    with np.errstate(over="ignore", invalid="ignore"):
        return problem.opacity.observe(known)
