"""The unknowns and the sums of squares of some tasks, at one choice of degrees."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbc_offline.sos.monomials import to_terms, up_to_degree
from sbc_offline.sos.prover import magnitude
from sbc_offline.sos.recipe import Recipe, choose_recipe, estimated_seconds
from sbc_offline.synthesis.expansion.volume import Gauge
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.condition import Condition, Expander, Functions, Kind
from sbc_ros.model.polynomial import Polynomial

_FEW_VARIABLES = 4


@dataclass(frozen=True)
class Degrees:
    """Degrees of a barrier and its policies. Multipliers get 2 · ``extra`` above the least."""

    barrier: int
    policy: int
    extra: int = 0


@dataclass(frozen=True)
class Part:
    """A task at given degrees. ``weight`` is that of its trace, if that is the objective."""

    task: Task
    degrees: Degrees
    gauge: Gauge
    weight: float = 1.0

    @property
    def gram_basis(self) -> list[int]:
        """The monomials z of B + 1 = zᵀ P z."""
        return up_to_degree(range(self.task.size), self.degrees.barrier // 2)

    @property
    def barrier_gram(self) -> int:
        """The rows of P; no program of the task has fewer."""
        return math.comb(self.task.size + self.degrees.barrier // 2, self.task.size)


@dataclass(frozen=True)
class Prepared:
    """A condition with its recipe. Its claim is divided by ``scale`` to make it of order one."""

    condition: Condition
    recipe: Recipe
    scale: float


class Layout:
    """``bases`` has each unknown polynomial's monomials, ``units`` the size of its values."""

    def __init__(self, parts: Sequence[Part], functions: Functions) -> None:
        self.parts = parts
        self.bases: dict[str, list[int]] = {}
        self.units: dict[str, float] = {}
        for part in parts:
            task, variables = part.task, range(part.task.size)
            self.bases[task.barrier] = up_to_degree(variables, part.degrees.barrier)
            self.units[task.barrier] = 1.0
            for name, index in task.inputs.items():
                degree = max(part.degrees.policy, functions[name].degree())
                self.bases[name] = up_to_degree(variables, degree)
                self.units[name] = float(task.problem.input_box.radius[index])
        generic, present = Expander(self._generic(functions)), Expander(functions)
        self.conditions = [
            _prepare(condition, part.degrees.extra, generic, present)
            for part in parts
            for condition in part.task.moving_conditions
        ]

    @property
    def largest_gram(self) -> int:
        return max(prepared.recipe.order for prepared in self.conditions)

    @property
    def seconds(self) -> float:
        """An estimate of the time for one iteration, which solves two programs."""
        barriers = estimated_seconds(part.barrier_gram for part in self.parts)
        return 2 * (barriers + sum(prepared.recipe.seconds for prepared in self.conditions))

    def _generic(self, functions: Functions) -> Functions:
        """Return polynomials with every monomial that a step may use, and no cancellation."""
        generator, generic = np.random.default_rng(0), dict(functions)
        for name, basis in self.bases.items():
            coefficients = generator.integers(1, 1000, len(basis)).tolist()
            generic[name] = Polynomial(
                functions[name].size, dict(zip(basis, coefficients, strict=True))
            )
        return generic


def _prepare(condition: Condition, extra: int, generic: Expander, present: Expander) -> Prepared:
    if condition.kind is Kind.START:
        # Constant multipliers make little of the slanted sides of an initial region.
        extra = int(bool(condition.given) and condition.size - condition.minor <= _FEW_VARIABLES)
    elif condition.kind not in (Kind.INVARIANCE, Kind.INPUT):
        extra = 0
    recipe = choose_recipe(condition, generic, extra)
    # Only input constraints come in the user's own units.
    claim = to_terms(present(condition.claim)) if condition.kind is Kind.INPUT else {}
    return Prepared(condition, recipe, magnitude(claim))
