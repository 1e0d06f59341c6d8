"""What makes S = {x in the domain : B(x) ≤ 0} safe for ever."""

from collections.abc import Iterator, Sequence

from sbc_ros.certificate.clauses import Scope
from sbc_ros.certificate.condition import (
    BARRIER,
    POLICY,
    Call,
    Condition,
    Expression,
    Kind,
    apply,
    component,
    dusted,
    free_count,
    in_unit,
    span,
)
from sbc_ros.certificate.drift import drift
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box
from sbc_ros.model.uncertainty import estimate_error


def barrier_at(domain: Box, x: Sequence[Expression]) -> Call:
    return Call(BARRIER, in_unit(domain, x))


def policy_at(problem: Problem, policy: str, unit: tuple[Expression, ...]) -> tuple[Call, ...]:
    return tuple(Call(component(policy, index), unit) for index in range(len(problem.inputs)))


def idle_input(problem: Problem, size: int) -> list[Polynomial]:
    return [Polynomial.constant(size, value) for value in problem.idle_input]


def safety_conditions(problem: Problem, domain: Box) -> Iterator[Condition]:
    """Yield the conditions on the barrier and the policy."""
    yield from _starts(problem, domain)
    size, (x,) = span(domain)
    yield from Scope(size, {"state": x}).keep_safe(problem, "robot", x, barrier_at(domain, x))
    yield from _step(problem, domain)


def _starts(problem: Problem, domain: Box) -> Iterator[Condition]:
    for number, region in enumerate(problem.initial, 1):
        box = region.box(problem.state_box)
        _, (start,) = span(box)
        for tick, enclosure in enumerate(drift(problem, start, disturbed=True)):
            size, (x0, remainder) = span(box, enclosure.remainder)
            x = enclosure.point(size, remainder)
            point = {"start": x0, f"state at tick {tick}": x} if tick else {"start": x0}
            scope = Scope(size, point, apply(region.where, x0), free_count(enclosure.remainder))
            name = f"initial.{number}" + (f".tick_{tick}" if tick else "")
            statement = f"every start in initial region {number} is in the certified set"
            statement += f" at tick {tick} of the delay" if tick else ""
            yield scope.require(name, statement, Kind.START, -barrier_at(domain, x))
            yield from scope.within(name, statement, Kind.DOMAIN, domain, x)
            if tick < problem.input_delay:
                forbidden, idling = problem.stand_in.robot_between, [*x, *idle_input(problem, size)]
                yield from scope.between_ticks(f"{name}.between", "robot", forbidden, idling)


def _step(problem: Problem, domain: Box) -> Iterator[Condition]:
    errors = Box.symmetric(estimate_error(problem))
    size, (x, w, e) = span(domain, problem.disturbance_box, errors)
    estimate = [value + error for value, error in zip(x, e, strict=True)]
    asked = policy_at(problem, POLICY, in_unit(domain, estimate))
    point = {"state": x, "disturbance": w, "estimate error": e if free_count(errors) else ()}
    whole = Scope(size, point, (-barrier_at(domain, x),), minor=size - len(domain))
    whole, stand_in = whole.assuming(problem, x), problem.stand_in
    for case, scope, u in whole.clipped(problem, asked) if stand_in.clips else [("", whole, asked)]:
        successor = dusted(apply(problem.dynamics, [*x, *u, *w]), stand_in.dust)
        yield scope.require(
            f"invariance{case}",
            "under the policy, a certified state has a certified successor",
            Kind.INVARIANCE,
            -barrier_at(domain, successor),
        )
        statement = "that successor is in the box that the proof speaks of"
        yield from scope.within(f"domain{case}", statement, Kind.DOMAIN, domain, successor)
        yield from scope.between_ticks(f"between{case}", "robot", stand_in.robot_between, [*x, *u])
        if stand_in.clips:
            yield from scope.constrained_inputs(problem, "input", "the policy", u, case)
        else:
            yield from scope.allowed_inputs(problem, "input", "the policy", u)
