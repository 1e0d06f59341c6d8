"""The shapes of condition that robot, shadow and pair have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sbc_ros.certificate.condition import Call, Condition, Expression, Kind, apply, in_unit
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box


@dataclass(frozen=True)
class Scope:
    """Variables and hypotheses that several conditions share. See `Condition` for the fields."""

    size: int
    point: Mapping[str, tuple[Polynomial, ...]]
    given: tuple[Expression, ...] = ()
    minor: int = 0

    def require(
        self,
        name: str,
        statement: str,
        kind: Kind,
        claim: Expression,
        given: Sequence[Expression] = (),
        strict: bool = True,
    ) -> Condition:
        hypotheses = (*self.given, *given)
        return Condition(
            name, statement, kind, self.size, claim, hypotheses, strict, self.minor, self.point
        )

    def within(
        self, name: str, statement: str, kind: Kind, box: Box, point: Sequence[Expression]
    ) -> Iterator[Condition]:
        """Yield: ``point`` is strictly inside ``box``."""
        (t,) = Polynomial.variables(1)
        for index, unit in enumerate(in_unit(box, point)):
            for side, room in zip(("low", "high"), apply([1 + t, 1 - t], [unit]), strict=True):
                yield self.require(f"{name}#{index}.{side}", statement, kind, room)

    def allowed_inputs(
        self, problem: Problem, name: str, whose: str, inputs: Sequence[Expression]
    ) -> Iterator[Condition]:
        """Yield: ``inputs`` are in U."""
        for label, interval, u in zip(
            problem.inputs, problem.input_box.intervals, inputs, strict=True
        ):
            statement = (
                f"{whose} keeps {label} within [{float(interval[0]):g}, {float(interval[1]):g}]"
            )
            yield from self.within(f"{name}.{label}", statement, Kind.INPUT, Box((interval,)), [u])
        for index, room in enumerate(apply(problem.input_constraints, inputs)):
            statement = f"{whose} meets input constraint {index + 1}"
            yield self.require(f"{name}.{index + 1}", statement, Kind.INPUT, room)

    def keep_in_bounds(
        self, problem: Problem, who: str, box: Box, x: Sequence[Polynomial], barrier: Call
    ) -> Iterator[Condition]:
        """Yield: ``barrier`` is positive wherever x is at or beyond a side of ``box``."""
        sides = zip(problem.states, x, box.intervals, problem.state_box.intervals, strict=True)
        for label, value, (low, high), outer in sides:
            for side, sign, bound in ((0, "≥", low), (1, "≤", high)):
                beyond = (value - high if side else low - value) / (high - low)
                if beyond.unit_range()[1] > 0:
                    set_name = "in_X" if bound == outer[side] else "safe"
                    name = f"{who}.{set_name}.{label}.{('low', 'high')[side]}"
                    statement = f"the {who} keeps {label} {sign} {float(bound):g}"
                    yield self.require(name, statement, Kind.EXCLUSION, barrier, [beyond])

    def keep_safe(
        self, problem: Problem, who: str, x: Sequence[Polynomial], barrier: Call
    ) -> Iterator[Condition]:
        """Yield: ``barrier`` is positive wherever x is unsafe or outside X."""
        yield from self.keep_in_bounds(problem, who, problem.safe_box, x, barrier)
        for number, inequality in enumerate(problem.safe.where, 1):
            yield self.require(
                f"{who}.safe.{number}",
                f"the {who} meets inequality {number} of the safe region",
                Kind.EXCLUSION,
                barrier,
                [-inequality.compose(x)],
            )
        for number, region in enumerate(problem.unsafe, 1):
            yield self.require(
                f"{who}.unsafe.{number}",
                f"the {who} stays out of unsafe region {number}",
                Kind.EXCLUSION,
                barrier,
                apply(region.inequalities(), x),
            )
