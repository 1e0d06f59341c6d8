"""What makes a certified pair of robot and shadow deniable for ever."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from sbc_ros.certificate.clauses import Scope
from sbc_ros.certificate.condition import (
    AUGMENTED_BARRIER,
    PAIR_POLICY,
    POLICY,
    SHADOW_POLICY,
    Call,
    Condition,
    Expression,
    Kind,
    apply,
    dusted,
    free_count,
    in_unit,
    span,
)
from sbc_ros.certificate.safety_conditions import barrier_at, policy_at
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box
from sbc_ros.model.uncertainty import estimate_error


@dataclass(frozen=True)
class PairFrame:
    """The problem and the boxes of x and of x − x̂ on which the pair's conditions are stated."""

    problem: Problem
    opacity: Opacity
    domain: Box
    offset_domain: Box

    def unit(self, x: Sequence[Expression], shadow: Sequence[Expression]) -> tuple[Expression, ...]:
        return (*in_unit(self.domain, x), *in_unit(self.offset_domain, minus(x, shadow)))

    def barrier_at(self, x: Sequence[Expression], shadow: Sequence[Expression]) -> Call:
        return Call(AUGMENTED_BARRIER, self.unit(x, shadow))


def minus(left: Sequence[Expression], right: Sequence[Expression]) -> tuple[Expression, ...]:
    a, b = Polynomial.variables(2)
    return tuple(apply([a - b], pair)[0] for pair in zip(left, right, strict=True))


def opacity_conditions(frame: PairFrame, own_policy: bool) -> Iterator[Condition]:
    """Yield the conditions on the augmented barrier and the pair's policies, but for the starts.

    With ``own_policy`` the robot follows a policy of (x, x̂), and B_O ≤ 0 must imply B ≤ 0.
    Without, it follows k(x), which keeps B ≤ 0 by the safety conditions.
    """
    yield from _exclusions(frame, own_policy)
    yield from _step(frame, own_policy)


def _exclusions(frame: PairFrame, own_policy: bool) -> Iterator[Condition]:
    problem, opacity = frame.problem, frame.opacity
    size, (x, offset) = span(frame.domain, frame.offset_domain)
    shadow = tuple(a - b for a, b in zip(x, offset, strict=True))
    scope = Scope(size, {"state": x, "shadow": shadow})
    barrier = frame.barrier_at(x, shadow)

    gaps = ((h.compose(x) - h.compose(shadow)) / opacity.delta for h in opacity.output)
    too_far = sum((gap * gap for gap in gaps), Polynomial.constant(size, -1))
    statement = f"the outputs of robot and shadow are less than δ = {float(opacity.delta):g} apart"
    yield scope.require("gap", statement, Kind.EXCLUSION, barrier, [too_far])

    secrets = list(enumerate(opacity.infinite_step_secret))
    for (i, first), (j, second) in product(secrets, secrets):
        both = [*apply(first.inequalities(), x), *apply(second.inequalities(), shadow)]
        statement = "robot and shadow are never both in the infinite-step secret"
        yield scope.require(f"secret#{i}.{j}", statement, Kind.EXCLUSION, barrier, both)

    if opacity.safe_shadow:
        yield from scope.keep_safe(problem, "shadow", shadow, barrier)
    else:
        yield from scope.keep_in_bounds(problem, "shadow", problem.ranges, shadow, barrier)

    if own_policy:
        statement = "the robot of a certified pair is in the certified safe set"
        inside = -barrier_at(frame.domain, x)
        yield scope.require("pair.safe", statement, Kind.EXCLUSION, inside, [-barrier])


def _step(frame: PairFrame, own_policy: bool) -> Iterator[Condition]:
    problem, domain = frame.problem, frame.domain
    errors = Box.symmetric(estimate_error(problem))
    stand_in = problem.stand_in
    rest = Box.symmetric(stand_in.shadow_error)
    boxes = domain, frame.offset_domain, problem.disturbance_box, errors, rest
    size, (x, offset, w, e, r) = span(*boxes)
    shadow = tuple(a - b for a, b in zip(x, offset, strict=True))
    estimate = [value + error for value, error in zip(x, e, strict=True)]
    believed = frame.unit(estimate, shadow)
    if own_policy:
        u = policy_at(problem, PAIR_POLICY, believed)
    else:
        u = policy_at(problem, POLICY, in_unit(domain, estimate))
    shadow_input = policy_at(problem, SHADOW_POLICY, believed)
    successor = dusted(apply(problem.dynamics, [*x, *u, *w]), stand_in.dust)
    next_shadow = apply(problem.nominal_dynamics, [*shadow, *shadow_input])
    next_shadow = dusted(minus(next_shadow, r) if r else next_shadow, stand_in.dust)

    point = {"state": x, "shadow": shadow, "disturbance": w}
    point["estimate error"] = e if free_count(errors) else ()
    scope = Scope(size, point, (-frame.barrier_at(x, shadow),), minor=size - 2 * len(domain))
    if not own_policy:
        scope = replace(scope, given=(*scope.given, -barrier_at(domain, x)))
    scope = scope.assuming(problem, x)
    yield scope.require(
        "pair.invariance",
        "under the policies, a certified pair has a certified successor",
        Kind.INVARIANCE,
        -frame.barrier_at(successor, next_shadow),
    )
    statement = "that pair is in the box that the proof speaks of"
    box, inside = frame.offset_domain, minus(successor, next_shadow)
    if own_policy:
        box, inside = box * domain, (*inside, *successor)
        yield from scope.allowed_inputs(problem, "pair.input", "the pair's policy", u)
        yield from scope.between_ticks("pair.between", "robot", stand_in.robot_between, [*x, *u])
    yield from scope.within("pair.domain", statement, Kind.DOMAIN, box, inside)
    yield from scope.allowed_inputs(problem, "shadow.input", "the shadow's policy", shadow_input)
    moving: list[Expression] = [*shadow, *shadow_input]
    yield from scope.between_ticks("shadow.between", "shadow", stand_in.shadow_between, moving)
