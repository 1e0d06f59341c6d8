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
    size, both, dynamics = system.size, system.size + system.inputs, system.dynamics
    centres = np.concatenate([states[:, :ticks], inputs, np.zeros((system.disturbances, ticks))])
    slopes, term_sizes = dynamics.gradient(centres), dynamics.term_sizes(centres)
    # Generators around each (y, z, ω): those of the state, of the estimate's error, and of ω.
    errors = slice(width, width + error.shape[1])
    around = np.zeros((ticks + 1, dynamics.size, errors.stop + system.disturbances))
    around[1:, size:both, errors] = gain @ error  # the first input is applied as planned
    around[:, both:, errors.stop :] = np.eye(system.disturbances)
    around_states, feedback = around[1:, :size, :width], around[1:, size:both, :width]
    for tick in range(ticks):
        if tick:
            spread = system.spread_by(slopes[tick], term_sizes[tick], around[tick])
        else:
            spread = system.spread(states[:, 0], inputs[:, 0], doubt)
        _reduce(spread, 2 * system.rounding, around_states[tick])  # the plan's own, and the plant's
        feedback[tick] = gain.dot(around_states[tick])
    around_states, around_inputs = (
        around_states.copy(),
        around[:-1, size:both, : errors.stop].copy(),
    )
    tube = Tube(around_states, around_inputs, radii_of(around_inputs).T)
    for part in tube:
        part.flags.writeable = False  # planners see it, and the guard may use it again
    return tube


def _reduce(generators: Array, padding: float, into: Array) -> None:
    """Fill ``into`` with a zonotope that contains the given one, widened by ``padding``."""
    size, width = into.shape
    kept, radii = generators, np.full(size, padding)
    if generators.shape[1] > width - size:
        lengths = np.abs(generators)
        order = (np.maximum.reduce(lengths) - np.add.reduce(lengths)).argsort(kind="stable")
        kept = generators.take(order[: width - size], 1)
        radii += np.add.reduce(lengths.take(order[width - size :], 1), 1)
    into[:, : kept.shape[1]], into[:, -size:] = kept, np.diag(radii)
