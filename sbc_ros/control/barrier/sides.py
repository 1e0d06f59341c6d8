"""Coming to rest against a side of the certified set's box.

A cart that is put exactly on a wall at every tick never loses its speed: it bounces, and its
command flips at each tick. A barrier's slope in the speed damps that, but a side has none. So a
planner keeps a side also where the state would be a little later, if the inputs were held.
"""

from __future__ import annotations

import numpy as np

from sbc_ros.control.barrier.linearised import nudges
from sbc_ros.guard.barrier.recorded import lifted
from sbc_ros.guard.barrier.system import System
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import NUDGE

_LEAD = 0.5  # ticks. A cart's bounce then shrinks to less than half at each tick


class Sides:
    """The sides of those states that other states carry along, such as positions."""

    def __init__(self, system: System) -> None:
        self._system, size = system, system.size
        first = system.certified.count - 2 * size
        self._weights = np.zeros((system.conditions.count, 1 + size))
        for index, successor in enumerate(system.successor):
            if any(successor.derivative(other).numerators for other in {*range(size)} - {index}):
                self._weights[first + 2 * index :, 1 + index][:2] = _LEAD, -_LEAD

    def leads(self, response: Array, z: Array) -> Array:
        """Return what to add to each condition's value at z, and then to its slopes."""
        inputs = lifted(z)[:, None] + nudges(len(z))
        ahead = response[: 1 + self._system.size].dot(inputs)
        later = self._system.advance(np.concatenate([ahead, inputs[1:]]))
        leads = self._weights.dot(later - ahead)
        slopes = (leads[:, 1:] - leads[:, :1]) / NUDGE
        return np.where(leads[:, :1] > 0, np.concatenate([leads[:, :1], slopes], axis=1), 0.0)
