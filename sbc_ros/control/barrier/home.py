"""The place where the certified policy takes the robot, and linear feedback designed there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.barrier.linearised import Linearised
from sbc_ros.control.regulator import regulator
from sbc_ros.guard.rule import Estimate
from sbc_ros.model.numeric import Array, lift

_SAMPLES = 256
_SETTLING_TICKS = 300


class Home(NamedTuple):
    """A lifted state y of the certified set, its certified input z, and ∂y⁺/∂y, ∂y⁺/∂z there."""

    y: Array
    z: Array
    by_state: Array
    by_input: Array

    def regulator(self, state_weights: Array, input_weights: Array) -> tuple[Array, Array]:
        """Return the cost-to-go P and the gain K of the linear-quadratic regulator z = K y."""
        return regulator(self.by_state, self.by_input, state_weights, input_weights)


def find_home(certificate: Certificate, model: Linearised) -> Home:
    """Follow the certified policy from the deepest of some states of the certified set."""
    problem, system = certificate.problem, model.system
    starts = [region.box(problem.state_box).centre.tolist() for region in problem.initial]
    estimates = (Estimate(x, system.error, x if system.paired else None) for x in starts)
    known = [system.unit_state(estimate)[1:] for estimate in estimates]
    spots = np.random.default_rng(0).uniform(-1, 1, (system.size, _SAMPLES))
    spots *= np.linspace(0, 1, _SAMPLES)
    candidates = lift(np.clip(np.column_stack([spots, *known]), -1, 1))
    y = candidates[:, system.certified.values(candidates).max(axis=0).argmin()]
    for _ in range(_SETTLING_TICKS):
        y = np.clip(system.advance(np.concatenate([y, np.clip(system.policy(y), -1, 1)])), -1, 1)
    z = np.clip(system.policy(y), -1, 1)
    slopes = model.jacobians(y[:, None], z[:, None])[0]
    return Home(y, z, slopes[:, : system.size], slopes[:, system.size :])
