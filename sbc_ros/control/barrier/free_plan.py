"""The plan of least cost under the dynamics alone: one linear system, and no QP."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from sbc_ros.control.barrier.linearised import Linearised
from sbc_ros.control.barrier.pattern import Blocks, Pattern
from sbc_ros.control.barrier.plan import (
    dynamics_blocks,
    dynamics_entries,
    variables_of,
    with_variables,
)
from sbc_ros.control.barrier.plan_cost import PlanCost
from sbc_ros.guard.barrier.plans import Plan
from sbc_ros.model.numeric import Array


class FreePlanner:
    """Solves [[H, Aᵀ], [A, 0]] for the change to a guess, with the dynamics A linearised there."""

    def __init__(self, model: Linearised, horizon: int) -> None:
        self._model, system = model, model.system
        d, m = system.size, system.inputs
        left, top = np.arange(horizon) * (m + d), horizon * (m + d) + np.arange(horizon) * d
        dynamics = dynamics_blocks(system, top, left)
        transposed = [Blocks(columns, rows, mask.T) for rows, columns, mask in dynamics]
        cost = Blocks(left, left, np.ones((m + d, m + d), dtype=bool))
        self._size = horizon * (m + 2 * d)
        self._pattern = Pattern((self._size, self._size), [cost, *dynamics, *transposed])
        self._factored: tuple[Array, SuperLU] | None = None

    def plan(self, guess: Plan, cost: PlanCost) -> Plan:
        hessians, variables = cost.weights.hessians, variables_of(guess)
        if not (self._model.system.is_linear and self._factored and self._factored[0] is hessians):
            dynamics = dynamics_entries(self._model, guess)
            entries = self._pattern.entries(
                hessians, *dynamics, *(a.swapaxes(1, 2) for a in dynamics)
            )
            self._factored = hessians, splu(self._pattern.matrix(entries))
        right = np.zeros(self._size)
        right[: variables.size] = -cost.slope(variables)
        change = self._factored[1].solve(right)[: variables.size]
        return with_variables(guess, variables + change.reshape(variables.shape))
