"""How finely doubles resolve a problem's states. Proofs are exact; states and ticks are not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.tolerances import SAME_STATE

# The spacings of doubles by which two careful evaluations of one step may differ.
_SPACINGS = 3
_SAMPLES = 32
_STRIDE = 1e-3  # of the differences that give the plant's slopes, in half-ranges


class Rounding(NamedTuple):
    """One amount for each state, in the user's units.

    ``step`` is what rounding adds in one tick. A state within ``same`` of its prediction counts as
    the predicted one. ``total`` is what that can have become when a delayed command acts, with
    room to spare: every check keeps a margin that covers it.
    """

    step: Array
    same: Array
    total: Array


def rounding_of(problem: Problem) -> Rounding:
    box, inputs = problem.state_box, problem.input_box
    by_state, by_input = np.split(_slopes(problem), [len(box)], axis=-1)
    spacing, input_spacing = (np.spacing(np.abs(b.centre) + b.radius) for b in (box, inputs))
    carried = np.abs(by_state) @ spacing + np.abs(by_input) @ input_spacing
    step = _SPACINGS * spacing + carried.max(axis=0)
    same = np.maximum(step, SAME_STATE * box.radius)
    total, power = same, by_state
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(problem.input_delay):
            total, power = total + (np.abs(power) @ step).max(axis=0), power @ by_state
    return Rounding(step, same, 2 * total)


def _slopes(problem: Problem) -> Array:
    """Return ∂f/∂(x, u) at some points of the safe box, to tell how rounding spreads."""
    box, n = problem.safe_box * problem.input_box, len(problem.states)
    spots = np.random.default_rng(0).uniform(-2, 2, (_SAMPLES, 1, len(box))).clip(-1, 1)
    strides = _STRIDE * box.radius
    points = box.centre + (1 - _STRIDE) * box.radius * spots
    points = points + np.vstack([np.zeros(len(box)), np.diag(strides)])
    values = problem.step(points[..., :n], points[..., n:])
    return np.asarray((values[:, 1:] - values[:, :1]).swapaxes(1, 2) / strides)
