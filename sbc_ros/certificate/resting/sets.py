"""A certificate's resting sets, for the robot and for its shadow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.certificate.resting import room
from sbc_ros.certificate.resting.derivation import as_shadow, derive
from sbc_ros.certificate.resting.design import RestingPart
from sbc_ros.certificate.resting.placer import Extents, Placer
from sbc_ros.certificate.resting.room import Requirement
from sbc_ros.model.evaluation import FormulaMap, evaluator
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.problem import Problem


@dataclass(frozen=True)
class RestingSets:
    """What a design proves of a problem. If nothing, `robot` and `shadow` raise `Unproved`."""

    problem: Problem
    part: RestingPart

    @cached_property
    def robot(self) -> Placer:
        return derive(self.problem, self.part)

    @cached_property
    def shadow(self) -> Placer:
        """The shadow's policy takes its state at the tick when the input acts."""
        return derive(self.shadow_problem, self.part)

    @cached_property
    def shadow_problem(self) -> Problem:
        return as_shadow(self.problem)

    def start_anchor(self, measured: ArrayLike) -> Array:
        """Return the anchor for which a start of the initial set is proved, from its measurement.

        The proof has the idle input act first, and then `robot`'s policy from the first command on.
        The same holds of the shadow's start, with the same number of idle ticks.
        """
        return self.robot.anchor(np.asarray(measured, dtype=float))

    def barrier(self, x: Array, radii: Array | None = None) -> Array:
        """Return for each state, ± ``radii``, a number that is negative if its future is safe."""
        extents = self.robot.extents(x.reshape(-1, x.shape[-1]), radii)
        return _excess(extents, self.safety).reshape(x.shape[:-1])[()]

    def pair_barrier(self, x: Array, shadow: Array) -> Array:
        """Return the like for δ, the secret and the shadow's limits. This is no proof."""
        x, shadow = np.broadcast_arrays(x, shadow)
        true = self.robot.extents(x.reshape(-1, x.shape[-1]))
        innocent = self.shadow.extents(shadow.reshape(-1, x.shape[-1]))
        seen = np.minimum(_excess(true, self.secrecy), _excess(innocent, self.secrecy))
        excess = np.max([_excess(innocent, self.shadow_limits), seen, self._gap(true, innocent)], 0)
        return np.asarray(excess).reshape(x.shape[:-1])[()]

    @cached_property
    def safety(self) -> list[Requirement]:
        return room.safety(self.problem)

    @cached_property
    def shadow_limits(self) -> list[Requirement]:
        return room.shadow_limits(self.problem)

    @cached_property
    def secrecy(self) -> list[Requirement]:
        return room.secrecy(self.problem)

    def _gap(self, true: Extents, innocent: Extents) -> Array:
        """Return gap / δ − 1 for the outputs' largest gap, to first order in the boxes' sizes."""
        assert self.problem.opacity is not None
        values, spread = [], 0.0
        for extents in (true, innocent):
            centre, radius = (extents.low + extents.high) / 2, (extents.high - extents.low) / 2
            values.append(self._output(centre))
            spread += (np.abs(self._output.jacobian(centre)) * radius[:, None]).sum(axis=-1)
        gap = np.linalg.norm(np.abs(values[0] - values[1]) + spread, axis=-1)
        return np.asarray(gap / float(self.problem.opacity.delta) - 1)

    @cached_property
    def _output(self) -> PolynomialMap | FormulaMap:
        outputs = self.problem.opacity.output if self.problem.opacity else ()
        return evaluator(len(self.problem.states), outputs, self.problem.state_box.frame)


def _excess(extents: Extents, requirements: Sequence[Requirement]) -> Array:
    return np.maximum(-room.least_slack(requirements, extents.low, extents.high), extents.load - 1)
