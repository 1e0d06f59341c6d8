"""The shapes of condition that robot, shadow and pair have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from sbc_ros.certificate.condition import Call, Condition, Expression, Kind, apply, in_unit
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Forbidden, Problem
from sbc_ros.model.sets import UNBOUNDED, Box, Region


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

    def assuming(self, problem: Problem, x: Sequence[Polynomial]) -> Scope:
        """Return the scope in which the assumed states of x are in their ranges."""
        unit = problem.state_box.to_unit(x)
        kept = [i for i in problem.assumed if i not in problem.stand_in.left_out]
        return replace(self, given=(*self.given, *(1 - unit[i] * unit[i] for i in kept)))

    def clipped(
        self, problem: Problem, asked: Sequence[Expression]
    ) -> Iterator[tuple[str, Scope, tuple[Expression, ...]]]:
        """Yield each way in which inputs can be cut off: a name, its scope, and what acts."""
        (t,), ways = Polynomial.variables(1), []
        unit = in_unit(problem.input_box, asked)
        for u, v, ends in zip(asked, unit, problem.input_box.intervals, strict=True):
            low, high = (Polynomial.constant(self.size, end) for end in ends)
            ways.append(
                [
                    ("within", apply([1 + t, 1 - t], [v]), u),
                    ("low", apply([-1 - t], [v]), low),
                    ("high", apply([t - 1], [v]), high),
                ]
            )
        for case in product(*ways):
            names, given, inputs = zip(*case, strict=True)
            scope = replace(self, given=(*self.given, *(g for sides in given for g in sides)))
            yield "#" + ".".join(names), scope, inputs

    def between_ticks(
        self, name: str, who: str, forbidden: Sequence[Forbidden], point: Sequence[Expression]
    ) -> Iterator[Condition]:
        """Yield: the state and input of ``point`` keep a run within its limits through a tick."""
        statement = f"the {who} keeps within its limits between ticks"
        for number, (first, *others) in enumerate(forbidden):
            room, *given = apply([-first, *others], point)
            yield self.require(f"{name}#{number}", statement, Kind.DOMAIN, room, given)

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
        yield from self.constrained_inputs(problem, name, whose, inputs)

    def constrained_inputs(
        self, problem: Problem, name: str, whose: str, inputs: Sequence[Expression], case: str = ""
    ) -> Iterator[Condition]:
        """Yield: ``inputs`` meet the input constraints."""
        for index, room in enumerate(apply(problem.input_constraints, inputs)):
            statement = f"{whose} meets input constraint {index + 1}"
            yield self.require(f"{name}.{index + 1}{case}", statement, Kind.INPUT, room)

    def keep_in_bounds(
        self, problem: Problem, who: str, limits: Region, x: Sequence[Polynomial], barrier: Call
    ) -> Iterator[Condition]:
        """Yield: ``barrier`` is positive wherever x is at or beyond a bound of ``limits``."""
        box = limits.box(problem.state_box)
        for index, (label, value) in enumerate(zip(problem.states, x, strict=True)):
            (low, high), outer = box.intervals[index], problem.state_box.intervals[index]
            ends = limits.bounds[index] or (-UNBOUNDED, UNBOUNDED)
            for side, sign, bound in ((0, "≥", low), (1, "≤", high)):
                beyond = (value - high if side else low - value) / (high - low)
                if abs(ends[side]) < UNBOUNDED and beyond.unit_range()[1] > 0:
                    set_name = "in_X" if bound == outer[side] else "safe"
                    name = f"{who}.{set_name}.{label}.{('low', 'high')[side]}"
                    statement = f"the {who} keeps {label} {sign} {float(bound):g}"
                    yield self.require(name, statement, Kind.EXCLUSION, barrier, [beyond])

    def keep_safe(
        self, problem: Problem, who: str, x: Sequence[Polynomial], barrier: Call
    ) -> Iterator[Condition]:
        """Yield: ``barrier`` is positive wherever x is unsafe or outside X."""
        # Only the robot may assume anything.
        limits = problem.required if who == "robot" else Region(problem.safe_box.intervals)
        yield from self.keep_in_bounds(problem, who, limits, x, barrier)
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
