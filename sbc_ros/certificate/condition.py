"""A condition as data: this polynomial is positive where those are non-negative.

Conditions name the certificate's polynomials instead of holding them. The checker puts in the
stored ones; the synthesiser treats them as unknowns.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction

from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

BARRIER = "barrier"
AUGMENTED_BARRIER = "augmented_barrier"
POLICY = "policy"
SHADOW_POLICY = "shadow_policy"
PAIR_POLICY = "pair_policy"

Functions = Mapping[str, Polynomial]


def component(policy: str, index: int) -> str:
    """Return the name of one input's polynomial in a policy."""
    return f"{policy}[{index}]"


def components(policy: str, polynomials: Sequence[Polynomial]) -> dict[str, Polynomial]:
    return {component(policy, index): p for index, p in enumerate(polynomials)}


@dataclass(frozen=True, eq=False)
class Call:
    """``function`` applied to ``arguments``: a known polynomial, or the name of a certificate's.

    The true value may differ from that by up to ``dust``. Only a claim may have any.
    """

    function: Polynomial | str
    arguments: tuple[Expression, ...]
    dust: Fraction = Fraction(0)

    def __neg__(self) -> Call:
        return Call(-Polynomial.variables(1)[0], (self,))


Expression = Polynomial | Call


class Expander:
    """Turns expressions into polynomials, expanding each shared part once."""

    def __init__(self, functions: Functions) -> None:
        self.functions = functions
        self._known: dict[Call, Polynomial] = {}
        self._dust: dict[Call, Fraction] = {}

    def function(self, call: Call) -> Polynomial:
        return self.functions[call.function] if isinstance(call.function, str) else call.function

    def __call__(self, expression: Expression) -> Polynomial:
        if isinstance(expression, Polynomial):
            return expression
        if expression not in self._known:
            arguments = [self(argument) for argument in expression.arguments]
            self._known[expression] = self.function(expression).compose(arguments)
        return self._known[expression]

    def dust(self, expression: Expression) -> Fraction:
        """Bound over the unit box what the dust within an expression can change of its value."""
        if isinstance(expression, Polynomial):
            return Fraction(0)
        if expression not in self._dust:
            total, doubts = expression.dust, list(map(self.dust, expression.arguments))
            if any(doubts):  # by the mean value theorem, term by term
                sizes = (max(map(abs, self(a).unit_range())) for a in expression.arguments)
                reach = math.ceil(max(sizes) + max(doubts))
                for exponents, value in self.function(expression).terms().items():
                    slope = sum(n * doubt for n, doubt in zip(exponents, doubts, strict=True) if n)
                    total += slope and abs(value) * slope * reach ** (sum(exponents) - 1)
            self._dust[expression] = total
        return self._dust[expression]


class Kind(Enum):
    """What a condition is for."""

    START = "the starts are in the certified set"
    PAIRING = "each shadow's start is innocent"
    EXCLUSION = "the certified set avoids what is forbidden"
    INVARIANCE = "the certified set is never left"
    INPUT = "the policy's inputs are allowed"
    DOMAIN = "runs stay in the box that the proof speaks of"


@dataclass(frozen=True)
class Condition:
    """``claim`` > 0 (≥ 0 unless ``strict``) on [−1, 1]^size wherever all of ``given`` are ≥ 0.

    Conditions whose names agree up to a `#` are parts of one ``statement``. ``point`` turns the
    variables back into the user's quantities. The last ``minor`` variables are small errors, which
    a proof can usually bound term by term.
    """

    name: str
    statement: str
    kind: Kind
    size: int
    claim: Expression
    given: tuple[Expression, ...] = ()
    strict: bool = True
    minor: int = 0
    point: Mapping[str, tuple[Polynomial, ...]] = field(default_factory=dict, compare=False)

    @property
    def group(self) -> str:
        return self.name.partition("#")[0]

    def hypotheses(self, expand: Expander) -> list[Polynomial]:
        """Return all that a witness may assume: ``given``, then 1 − t² for each variable t."""
        box = [1 - t * t for t in Polynomial.variables(self.size)]
        return [*map(expand, self.given), *box]


def span(*boxes: Box) -> tuple[int, list[tuple[Polynomial, ...]]]:
    """Let variables on [−1, 1] sweep the boxes: return their number and a point of each box.

    An interval that is a single number takes no variable.
    """
    size = sum(map(free_count, boxes))
    variables = iter(Polynomial.variables(size))
    zero = Polynomial.constant(size, 0)
    return size, [
        box.from_unit([next(variables) if low < high else zero for low, high in box.intervals])
        for box in boxes
    ]


def free_count(box: Box) -> int:
    """Return how many variables `span` gives to a box."""
    return sum(low < high for low, high in box.intervals)


def in_unit(box: Box, point: Sequence[Expression]) -> tuple[Expression, ...]:
    """Return a point in the coordinates in which ``box`` is [−1, 1]ⁿ."""
    return apply(box.to_unit(Polynomial.variables(len(box))), point)


def dusted(point: Sequence[Expression], dust: Sequence[Fraction]) -> tuple[Expression, ...]:
    """Return a point that is known only to within ``dust``, if that is not empty."""
    (same,) = Polynomial.variables(1)
    pairs = zip(point, dust or [Fraction(0)] * len(point), strict=True)
    return tuple(Call(same, (part,), amount) if amount else part for part, amount in pairs)


def apply(functions: Sequence[Polynomial], point: Sequence[Expression]) -> tuple[Expression, ...]:
    """Return known polynomials at a point, expanded at once if the point is known too."""
    known = [part for part in point if isinstance(part, Polynomial)]
    if len(known) == len(point):
        return tuple(function.compose(known) for function in functions)
    return tuple(Call(function, tuple(point)) for function in functions)
