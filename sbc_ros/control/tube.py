"""How far disturbance and measurement error can take the true run from a plan.

Along a plan (Y, Z) the controller is ready to apply z = Z_k + K (estimate − Y_k). The deviations
that this leaves are enclosed in zonotopes, tick by tick.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.control.home import Home
from sbc_ros.control.system import System
from sbc_ros.model.numeric import Array

# Generators kept for each state. The least of the others are merged into a box.
_ORDER = 10

# The weights on the inputs among which the feedback gain is chosen.
_INPUT_WEIGHTS = np.geomspace(1e-3, 1e2, 11)
_EXACT_INPUT_WEIGHT = 1.0
_DESIGN_TICKS = 25


class Tube(NamedTuple):
    """Generators around the states 1 … N and the inputs 0 … N − 1, the tick as first index."""

    states: Array
    inputs: Array

    @property
    def input_radii(self) -> Array:
        return np.asarray(np.abs(self.inputs).sum(axis=-1).T)


def tube_along(system: System, gain: Array, states: Array, inputs: Array) -> Tube:
    """Enclose the true run around the plan with these columns of lifted states and of inputs."""
    ticks, width, error = inputs.shape[1], _ORDER * system.size, system.error
    tube = Tube(
        np.zeros((ticks, system.size, width)),
        np.zeros((ticks, system.inputs, width + error.shape[1])),
    )
    around = error  # the first input is applied as planned
    for tick in range(ticks):
        if tick:
            before = tube.states[tick - 1]
            tube.inputs[tick] = gain @ np.hstack([before, error])
            around = np.vstack([np.hstack([before, np.zeros_like(error)]), tube.inputs[tick]])
        tube.states[tick] = _reduced(system.spread(states[:, tick], inputs[:, tick], around), width)
    return tube


def tube_at_home(system: System, home: Home, gain: Array, ticks: int) -> Tube:
    """Return the tube of a plan that rests at home. A linear plant has it along every plan."""
    states, inputs = (point[:, None].repeat(ticks, axis=1) for point in (home.y, home.z))
    with np.errstate(all="ignore"):
        return tube_along(system, gain, states, inputs)


def feedback_gain(system: System, home: Home) -> Array:
    """Return the regulator's gain whose tube takes the least of the states' and inputs' ranges."""

    def gain(weight: float) -> Array:
        return home.regulator(np.eye(system.size), weight * np.eye(system.inputs))[1]

    def taken(gain: Array) -> float:
        tube = tube_at_home(system, home, gain, _DESIGN_TICKS)
        shares = np.abs(tube.states).sum(axis=-1).max(), tube.input_radii.max()
        return float(np.nan_to_num(np.hypot(*shares), nan=np.inf))

    if system.is_exact:
        return gain(_EXACT_INPUT_WEIGHT)
    return min(map(gain, _INPUT_WEIGHTS), key=taken)


def _reduced(generators: Array, width: int) -> Array:
    """Return exactly ``width`` generators of a zonotope that contains the given one."""
    size, count = generators.shape
    if count <= width:
        return np.hstack([generators, np.zeros((size, width - count))])
    lengths = np.abs(generators)
    order = np.argsort(lengths.max(axis=0) - lengths.sum(axis=0), kind="stable")
    kept, merged = order[: width - size], order[width - size :]
    return np.hstack([generators[:, kept], np.diag(lengths[:, merged].sum(axis=1))])
