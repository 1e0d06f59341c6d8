"""How far disturbance and measurement error can take the true run from a plan.

Along a plan (Y, Z) the controller is ready to apply z = Z_k + K (estimate − Y_k). The deviations
that this leaves are enclosed in zonotopes, tick by tick.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.guard.barrier.system import System
from sbc_ros.model.bounds import radii_of
from sbc_ros.model.numeric import Array

# Generators kept for each state. The least of the others are merged into a box.
_ORDER = 10


class Tube(NamedTuple):
    """Generators around the states 1 … N and the inputs 0 … N − 1, the tick as first index."""

    states: Array
    inputs: Array
    input_radii: Array  # a column for each tick


def tube_along(system: System, gain: Array, states: Array, inputs: Array, doubt: Array) -> Tube:
    """Enclose the true run around the plan with these columns of lifted states and of inputs.

    ``doubt`` lies around the first state. Later estimates have the system's own error.
    """
    ticks, width, error = inputs.shape[1], _ORDER * system.size, system.error
    around_states = np.zeros((ticks, system.size, width))
    around_inputs = np.zeros((ticks, system.inputs, width + error.shape[1]))
    around = doubt  # the first input is applied as planned
    for tick in range(ticks):
        if tick:
            before = around_states[tick - 1]
            around_inputs[tick] = gain @ np.hstack([before, error])
            around = np.vstack([np.hstack([before, np.zeros_like(error)]), around_inputs[tick]])
        spread = system.spread(states[:, tick], inputs[:, tick], around)
        _reduce(spread, 2 * system.rounding, around_states[tick])  # the plan's own, and the plant's
    tube = Tube(around_states, around_inputs, radii_of(around_inputs).T)
    for part in tube:
        part.flags.writeable = False  # planners see it, and the guard may use it again
    return tube


def _reduce(generators: Array, padding: float, into: Array) -> None:
    """Fill ``into`` with a zonotope that contains the given one, widened by ``padding``."""
    size, width = into.shape
    radii = np.full(size, padding)
    if generators.shape[1] > width - size:
        lengths = np.abs(generators)
        order = np.argsort(lengths.max(axis=0) - lengths.sum(axis=0), kind="stable")
        generators = generators[:, order[: width - size]]
        radii += lengths[:, order[width - size :]].sum(axis=1)
    into[:, : generators.shape[1]], into[:, -size:] = generators, np.diag(radii)
