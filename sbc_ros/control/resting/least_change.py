"""The least change to wanted inputs after which robot and shadow can still stop.

Each round takes the guard's own slacks and those of the `Standoff`, with their slopes by
differences, and lets OSQP solve.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sbc_ros.control.qp import Budget
from sbc_ros.control.resting.program import DenseProgram
from sbc_ros.control.resting.sketch import Sketch
from sbc_ros.control.resting.standoff import GIVE, Standoff
from sbc_ros.control.result import BACKED_OFF, OPTIMAL, UNCONSTRAINED
from sbc_ros.guard.resting.runs import Braking
from sbc_ros.guard.rule import Estimate, Inputs, Proposal
from sbc_ros.model.numeric import Array, PolynomialMap

_ROUNDS = 3
_SHADOW_WEIGHT = 0.01
# In half-ranges of the inputs: the step of the differences, how far inside its rows the QP aims,
# and a change too small to make.
_NUDGE = 1e-3
_AIM = 5e-3
_NO_CHANGE = 2e-3
# On a ridge of a limit the change would swing from side to side. After a swing this large, the
# next change is drawn toward the last one's direction by this share, which then fades.
_SWING, _INERTIA, _FADING = 0.15, 0.9, 0.95
# The shares of the way back to plain braking that are tried, all at once.
_RETREAT = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0])


class LeastChange:
    """For one body, or for ``bodies`` = 2. Inputs come as a column for each, z as one vector."""

    def __init__(self, sketch: Sketch, bodies: int, budget: Budget) -> None:
        self._sketch, self._runner, self._bodies = sketch, sketch.runner, bodies
        size = bodies * sketch.m
        self._program = DenseProgram(size, budget)
        self._hessian = np.diag(np.repeat([1.0, _SHADOW_WEIGHT][:bodies], sketch.m))
        self._nudges = np.column_stack([np.zeros(size), _NUDGE * np.eye(size)])
        self.standoff = Standoff(sketch, bodies)
        problem = sketch.problem
        self._input_slacks = PolynomialMap(
            sketch.m, problem.input_constraints, problem.input_box.frame
        )
        self.forget()

    def forget(self) -> None:
        self._program.forget()
        self._last: Array | None = None
        self.standoff.forget()
        self._change = self._turn = np.zeros(self._sketch.m)
        self._inertia = 0.0

    def unchanged(self, estimate: Estimate, wanted: Array) -> Iterator[Proposal]:
        """Offer the wanted inputs if they keep the standoff, by the quicker check first."""
        last = self._last
        if self._keeps_standoff(estimate, wanted):
            self._last, inputs = None, Inputs(*wanted.T.tolist())
            yield Proposal(inputs, UNCONSTRAINED)
            if (braking := self._sketch.braking(estimate)).stages:
                yield Proposal(inputs, UNCONSTRAINED, braking)
        self._last = last

    def changed(self, estimate: Estimate, wanted: Array) -> Iterator[Proposal]:
        """Offer the nearest inputs that the rounds find, and then some nearer to braking."""
        sketch = self._sketch
        braking = sketch.braking(estimate)
        best = sketch.unit(wanted).T.ravel()
        hessian = self._steadied()
        z, self._last = best if self._last is None else self._last, None
        cuts: list[tuple[Array, Array]] = []
        for _ in range(_ROUNDS):
            signs = np.where(z > 0, -1.0, 1.0)[:, None]
            slacks = self._slacks(estimate, z[:, None] + signs * self._nudges, braking)
            with np.errstate(invalid="ignore"):
                changes = np.nan_to_num(slacks[1:] - slacks[0], posinf=0, neginf=0)
            slopes = signs * changes / _NUDGE
            # What an earlier round ran into is kept, or the next would run into it again.
            cuts.append((np.nan_to_num(slacks[0]) - z.dot(slopes), slopes))
            values, rows = (np.concatenate(part, axis=-1) for part in zip(*cuts, strict=True))
            cost = hessian, hessian.dot(z - best)
            change = self._program.solve(cost, (-1 - z, 1 - z), values + z.dot(rows), rows, _AIM)
            if change is None:
                break
            z = np.where(np.abs(z + change - best) < _NO_CHANGE, best, z + change)
            inputs = np.where(z == best, wanted.T.ravel(), self._columns(z[:, None]).T.ravel())
            inputs = inputs.reshape(self._bodies, -1).T
            if self.standoff.is_kept(estimate, inputs):
                self._last = z
                self._note((z - best)[: sketch.m])
                yield Proposal(Inputs(*inputs.T.tolist()), OPTIMAL, braking)
                self._last = None

        brake = sketch.unit(self._runner.brake(sketch.columns(estimate, 1), 1)).T.ravel()
        line = z[:, None] + np.multiply.outer(brake - z, _RETREAT)
        passed = (self._slacks(estimate, line, braking, GIVE) >= 0).all(axis=1)
        if passed.any():
            self._last = line[:, passed.argmax()]
            inputs = self._columns(self._last[:, None])
            yield Proposal(Inputs(*inputs.T.tolist()), BACKED_OFF, braking)

    def _steadied(self) -> Array:
        """Return the cost's Hessian, in which a change across the last one may cost more."""
        if self._last is None:
            self._change, self._inertia = 0 * self._change, 0.0
        hessian, m = self._hessian.copy(), self._sketch.m
        if self._inertia:
            hessian[:m, :m] += self._inertia / (1 - self._inertia) * _across(self._change)
        return hessian

    def _note(self, change: Array) -> None:
        """Follow the recent changes' mean, and see whether this one swings about it."""
        turn = _across(self._change).dot(change) * self._change.any()
        swings = turn.dot(self._turn) < -(_SWING**2)
        self._inertia = _INERTIA if swings else _FADING * self._inertia
        self._change, self._turn = (self._change + change) / 2, turn

    def _keeps_standoff(self, estimate: Estimate, wanted: Array) -> bool:
        return self.standoff.is_ample() or self.standoff.is_kept(estimate, wanted)

    def _slacks(self, estimate: Estimate, z: Array, braking: Braking, give: float = 0.0) -> Array:
        """Return a row of all the slacks for each column of z."""
        inputs, count = self._columns(z), z.shape[1]
        parts = [
            self._runner.run(estimate, inputs, braking, count).slacks,
            self.standoff.spare(estimate, inputs, give),
        ]
        if self._sketch.problem.input_constraints:
            parts += np.split(self._input_slacks(inputs.T), self._bodies)
        return np.concatenate(parts, axis=1)

    def _columns(self, z: Array) -> Array:
        """Return the robot's inputs for each column of z, and then the shadow's."""
        return self._sketch.inputs(np.concatenate(np.split(z, self._bodies), axis=1))


def _across(direction: Array) -> Array:
    """Return the projection on all that is at right angles to a direction."""
    along = np.outer(direction, direction) / max(direction.dot(direction), 1e-300)
    return np.asarray(np.eye(len(direction)) - along)
