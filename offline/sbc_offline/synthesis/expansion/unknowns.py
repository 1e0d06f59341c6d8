"""The unknowns and the sums of squares of some tasks, at one choice of degrees."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbc_offline.sos.axes import Axes
from sbc_offline.sos.monomials import up_to_degree
from sbc_offline.sos.prover import magnitude
from sbc_offline.sos.recipe import Recipe, choose_recipe
from sbc_offline.synthesis.expansion.volume import Gauge
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.condition import Condition, Expander, Functions, Kind
from sbc_ros.model.polynomial import Polynomial

_FEW_VARIABLES = 4
_SIDES = ("domain", "pair.domain")


@dataclass(frozen=True)
class Degrees:
    """Degrees of a barrier and its policies. Multipliers get 2 · ``extra`` above the least.

    Proofs that are ``lean`` make no use of a barrier that is fixed.
    """

    barrier: int
    policy: int
    extra: int = 0
    lean: bool = False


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
    """A condition with its recipe. Its claim is divided by ``scale`` to make it of order one.

    One that is ``aside`` is not expected to bind. While it has room to spare, steps leave it out,
    and the ``lean`` recipe may do, which makes no use of a barrier that is fixed.
    """

    condition: Condition
    recipe: Recipe
    scale: float
    aside: bool
    lean: Recipe


class Layout:
    """``bases`` has each unknown polynomial's monomials, ``units`` the size of its values.

    A thin set has ``axes``, and the monomials of a change are then those of its variables.
    ``broken`` gathers the conditions that failed after a step left them out. No later step does.
    """

    def __init__(self, parts: Sequence[Part], functions: Functions, objective: str) -> None:
        self.parts = parts
        self.broken: set[str] = set()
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
        self.axes = None
        if objective != "trace":  # which is of a Gram matrix in the box's variables, or of two
            self.axes = parts[0].gauge.axes.if_needed(generic.functions.values())
        self.conditions = [
            _prepare(condition, part, self.axes, generic, present)
            for part in parts
            for condition in part.task.moving_conditions
        ]

    @property
    def largest_gram(self) -> int:
        return max(prepared.recipe.order for prepared in self.conditions)

    @property
    def seconds(self) -> float:
        """An estimate of the time for one iteration, which solves two programs."""
        barriers = sum(Recipe(tuple(part.gram_basis), ()).seconds for part in self.parts)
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


def _prepare(
    condition: Condition, part: Part, axes: Axes | None, generic: Expander, present: Expander
) -> Prepared:
    extra = part.degrees.extra
    if condition.kind is Kind.START:
        # Constant multipliers make little of the slanted sides of an initial region.
        extra = int(bool(condition.given) and condition.size - condition.minor <= _FEW_VARIABLES)
    elif condition.kind not in (Kind.INVARIANCE, Kind.INPUT):
        extra = 0
    recipe = lean = choose_recipe(condition, generic, extra)
    if borrowed := part.task.borrowed(condition):
        lean = choose_recipe(condition, generic, extra, borrowed)
    # A pair's inputs need the robot's barrier in the end; its successor can usually do without.
    spared = condition.kind is Kind.INVARIANCE or condition.group in _SIDES
    if part.degrees.lean or (spared and part.task.has_large_fixed_barrier):
        recipe = lean
    recipe = recipe.along(axes if part.task.is_about_the_set(condition) else None)
    # Only input constraints come in the user's own units.
    claim = recipe.posed(present(condition.claim)) if condition.kind is Kind.INPUT else {}
    binds = part.task.snug and not part.task.follows_the_robot and condition.group in _SIDES
    aside = condition.kind is Kind.DOMAIN and not binds
    return Prepared(condition, recipe, magnitude(claim), aside, lean)
