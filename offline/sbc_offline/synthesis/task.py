"""One barrier to be found with its policies: the CBF with k, or the ACBF with the pair's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbc_offline.sos.tangent import calls_in, names_in
from sbc_offline.synthesis.sampling import points_where
from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.condition import (
    AUGMENTED_BARRIER,
    BARRIER,
    PAIR_POLICY,
    POLICY,
    SHADOW_POLICY,
    Condition,
    Expander,
    Expression,
    Functions,
    Kind,
    component,
)
from sbc_ros.certificate.opacity_conditions import PairFrame, opacity_conditions
from sbc_ros.certificate.pairing_conditions import pairing_conditions
from sbc_ros.certificate.safety_conditions import safety_conditions
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box

_MANY_ERRORS = 8
_LARGE_GRAM = 24


@dataclass(frozen=True)
class Task:
    """Find ``barrier`` and ``policies``, polynomials on the unit box of ``box``, given ``fixed``.

    All that a search knows of the plant and its sets, it reads from ``conditions``. A
    ``snug`` box lies within the limits, so that the set may reach its sides.
    """

    problem: Problem
    box: Box
    barrier: str
    policies: tuple[str, ...]
    conditions: tuple[Condition, ...]
    fixed: Functions
    snug: bool = False

    @property
    def size(self) -> int:
        return len(self.box)

    @cached_property
    def inputs(self) -> dict[str, int]:
        """The name of each unknown policy polynomial, with the index of the input it sets."""
        indices = range(len(self.problem.inputs))
        return {component(policy, index): index for policy in self.policies for index in indices}

    @cached_property
    def moving_conditions(self) -> list[Condition]:
        """The conditions that speak of the barrier."""
        return [
            condition
            for condition in self.conditions
            if any(self.barrier in names_in(part) for part in (condition.claim, *condition.given))
        ]

    @cached_property
    def still_conditions(self) -> list[Condition]:
        """The other conditions, about the pairing and the boxes."""
        moving = {condition.name for condition in self.moving_conditions}
        return [condition for condition in self.conditions if condition.name not in moving]

    @cached_property
    def invariance(self) -> Condition:
        return next(self.of_kind(Kind.INVARIANCE))

    @property
    def is_costly(self) -> bool:
        """Whether so many errors enter a step that each proof of it takes seconds."""
        return self.invariance.minor >= _MANY_ERRORS

    @property
    def follows_the_robot(self) -> bool:
        """Whether this is a pair whose robot keeps to its own policy k(x)."""
        return self.policies == (SHADOW_POLICY,)

    @property
    def has_large_fixed_barrier(self) -> bool:
        """Whether each proof that assumes the robot's barrier is costly for that alone."""
        barrier = self.fixed.get(BARRIER)
        half = barrier.degree() // 2 if barrier else 0
        return half > 1 and math.comb(len(self.problem.states) + half, half) > _LARGE_GRAM

    @cached_property
    def starts(self) -> Array:
        """Points that the certified set must contain."""
        expand = Expander(self.fixed)
        found = [np.empty((0, self.size))]
        for condition in self.of_kind(Kind.START):
            points = points_where(condition.size, [expand(g) for g in condition.given], 256)
            place = [expand(part) for part in self.barrier_arguments(condition)]
            found.append(PolynomialMap(condition.size, place)(points))
        return np.vstack(found)

    @cached_property
    def forbidden(self) -> list[list[Polynomial]]:
        """Regions that the certified set must avoid, each as polynomials that are ≥ 0 on it."""
        expand = Expander(self.fixed)
        return [
            [expand(g) for g in condition.given]
            if self.barrier_arguments(condition)
            else [-expand(condition.claim)]
            for condition in self.of_kind(Kind.EXCLUSION)
        ]

    def successor(self, policies: Functions) -> list[Polynomial]:
        """Return the next point under ``policies``, in the point and then the errors' variables."""
        expand = Expander({**self.fixed, **policies})
        return [expand(part) for part in self.barrier_arguments(self.invariance)]

    def is_about_the_set(self, condition: Condition) -> bool:
        """Say whether a moving condition's first variables are those of the barrier."""
        return condition.kind is not Kind.START and condition.size - condition.minor == self.size

    def borrowed(self, condition: Condition) -> list[int]:
        """Return the indices of the hypotheses that are about fixed polynomials alone."""
        names = map(names_in, condition.given)
        return [index for index, used in enumerate(names) if used and used <= self.fixed.keys()]

    def of_kind(self, kind: Kind) -> Iterator[Condition]:
        return (condition for condition in self.conditions if condition.kind is kind)

    def barrier_arguments(self, condition: Condition) -> tuple[Expression, ...]:
        """Return the point at which a condition's claim takes the barrier, if it does."""
        calls = calls_in(condition.claim)
        return next((call.arguments for call in calls if call.function == self.barrier), ())


def safety_task(problem: Problem, domain: Box) -> Task:
    return Task(problem, domain, BARRIER, (POLICY,), tuple(safety_conditions(problem, domain)), {})


def opacity_task(
    frame: PairFrame, pairing: Sequence[Piece], safety: Functions, own_policy: bool
) -> Task:
    conditions = (*opacity_conditions(frame, own_policy), *pairing_conditions(frame, pairing))
    policies = (PAIR_POLICY, SHADOW_POLICY) if own_policy else (SHADOW_POLICY,)
    box = frame.domain * frame.offset_domain
    return Task(frame.problem, box, AUGMENTED_BARRIER, policies, conditions, safety)
