"""Problems that no controller can solve, shown by a start and an exact argument about it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sbc_offline.synthesis.diagnosis.doom import Point, find_doom
from sbc_offline.synthesis.diagnosis.steering import unsteered_advice
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.sampling import points_in
from sbc_ros.certificate.sampling.model import constant_states, receding_states
from sbc_ros.model.formula import Formula
from sbc_ros.model.functions import Undefined
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box, Interval, Region, in_union

_MOST_BOXES = 600  # after so many, the search for an innocent start is left undecided
_SUSPECTS = 5


def describe(names: Sequence[str], point: Sequence[Fraction] | Array) -> str:
    pairs = zip(names, point, strict=True)
    return "(" + ", ".join(f"{name} = {float(value):.6g}" for name, value in pairs) + ")"


def refuse_if_impossible(problem: Problem) -> None:
    """Raise `SynthesisFailure` if a start is unsafe, doomed, or a secret that cannot be denied."""
    starts = np.vstack([_samples(problem, region) for region in problem.initial])
    if not len(starts):
        raise SynthesisFailure(
            "initial", "no point meets the inequalities of `initial`.", "correct its `where` list."
        )
    _refuse_unsafe_start(problem, starts)
    _refuse_doomed_start(problem, starts)
    _refuse_start_on_a_limit(problem, starts)
    if opacity := problem.opacity:
        with suppress(Undefined):
            _refuse_exposed_start(problem, opacity, "initial_state_secret", starts)
            _refuse_exposed_start(problem, opacity, "infinite_step_secret", starts)


def _refuse_unsafe_start(problem: Problem, starts: Array) -> None:
    suspects = np.vstack([starts[~problem.is_safe(starts)], *_overlaps(problem, problem.unsafe)])
    for start in _exact_starts(problem, suspects):
        allowed = all(_value(g, start)[1] >= 0 for g in problem.safe.inequalities())
        if not allowed or any(_contains(region, start) for region in problem.unsafe):
            raise SynthesisFailure(
                "initial, every start is in the certified safe set",
                f"the initial state {describe(problem.states, start)} is itself unsafe.",
                f"shrink `initial`, or {'shrink `unsafe`' if allowed else 'widen `safe`'}.",
                impossible=True,
            )


def _refuse_doomed_start(problem: Problem, starts: Array) -> None:
    outermost = np.unique(
        [*starts.argmin(axis=0), *starts.argmax(axis=0), *range(min(len(starts), 17))]
    )
    if doom := find_doom(problem, list(_exact_starts(problem, starts[outermost]))):
        push = (
            doom.disturbance
            and f" under the disturbance {describe(problem.disturbances, doom.disturbance)}"
        )
        raise SynthesisFailure(
            "invariance, a certified state has a certified successor",
            f"from the initial state {describe(problem.states, doom.start)}{push or ''}, no inputs "
            f"keep the plant safe until tick {doom.tick}.",
            unsteered_advice(problem)
            or "shrink `initial`, widen `safe`, or widen the ranges of `inputs`"
            + ("; or lower `disturbances`." if push else "."),
            impossible=True,
        )


def _refuse_start_on_a_limit(problem: Problem, starts: Array) -> None:
    """A proof needs some margin, so no search could succeed."""
    condition = "initial, every start is in the certified safe set"
    harmless = [*constant_states(problem), *receding_states(problem)]
    for region in problem.initial:
        box = region.box(problem.state_box)
        for index, limits in enumerate(problem.required.bounds):
            if limits is None or index in harmless:
                continue
            reached = starts[region.contains(starts), index]
            for limit, side in zip(limits, box.intervals[index], strict=True):
                if limit == side and (reached == float(limit)).any():
                    name, inner = problem.states[index], problem.safe.bounds[index] or ()
                    key = "safe" if limit in inner else "states"
                    raise SynthesisFailure(
                        condition,
                        f"a start has {name} = {float(limit):g}, which is its very limit. "
                        "A proof needs some room between the starts and every limit.",
                        f"move {name} under `initial` away from {float(limit):g}, or widen its "
                        f"range under `{key}`. About 1% of that range is enough at rest.",
                    )
    free = replace(problem.safe, bounds=(None,) * len(problem.states))
    if (touching := starts[free.slack(starts) == 0]).size:
        raise SynthesisFailure(
            condition,
            f"the start {describe(problem.states, touching[0])} is on the very edge of `safe`. "
            "A proof needs some room between the starts and every limit.",
            "shrink `initial`, or loosen the inequalities of `safe`.",
        )


def _refuse_exposed_start(problem: Problem, opacity: Opacity, key: str, starts: Array) -> None:
    secret: tuple[Region, ...] = getattr(opacity, key)
    innocent = starts[~in_union(secret, starts)]
    suspects = np.vstack([starts[:0], *_overlaps(problem, secret)])
    gaps = np.array([opacity.gap(x, innocent).min(initial=np.inf) for x in suspects])
    order = np.argsort(-gaps, kind="stable")
    worst = order[gaps[order] > float(opacity.delta)][:_SUSPECTS]
    for start in _exact_starts(problem, suspects[worst]):
        if any(_contains(r, start) for r in secret) and _is_exposed(
            problem, opacity, secret, start
        ):
            raise SynthesisFailure(
                "pairing, every secret start has an innocent start within δ",
                f"the start {describe(problem.states, start)} is in `{key}`, and no start outside "
                f"it has an output within δ = {float(opacity.delta):g}.",
                f"raise `opacity.delta`, shrink `opacity.{key}`, or widen `initial` beyond it.",
                impossible=True,
            )


def _is_exposed(problem: Problem, opacity: Opacity, secret: Sequence[Region], start: Point) -> bool:
    """Prove, by splitting boxes, that every start is secret or more than δ from ``start``."""
    differences = [h - h.compose(_constants(start, len(start))) for h in opacity.output]
    pending = [(region.box(problem.state_box), region.where) for region in problem.initial]
    for _ in range(_MOST_BOXES):
        if not pending:
            return True
        box, where = pending.pop()
        ranges = map(box.range_of, differences)
        too_far = sum(max(low, -high, Fraction(0)) ** 2 for low, high in ranges) > opacity.delta**2
        no_start = any(box.range_of(g)[1] < 0 for g in where)
        if not (too_far or no_start or any(_covers(region, box, where) for region in secret)):
            pending += [(half, where) for half in _halves(box, secret, problem.state_box)]
    return not pending


def _covers(region: Region, box: Box, where: Sequence[Formula]) -> bool:
    return all(g in where or box.range_of(g)[0] >= 0 for g in region.inequalities())


def _halves(box: Box, regions: Sequence[Region], scale: Box) -> tuple[Box, Box]:
    """Split a box at a side of one of the regions, or else across its widest axis."""
    widest = int((box.radius / scale.radius).argmax())
    sides = (
        (axis, side)
        for region in regions
        for axis, bound in enumerate(region.bounds)
        for side in bound or ()
        if box.intervals[axis][0] < side < box.intervals[axis][1]
    )
    axis, cut = next(sides, (widest, (box.intervals[widest][0] + box.intervals[widest][1]) / 2))
    low, high = box.intervals[axis]
    return box.with_interval(axis, low, cut), box.with_interval(axis, cut, high)


def _samples(problem: Problem, *regions: Region) -> Array:
    """Return points that lie in all of the regions."""
    box = regions[0].box(problem.state_box)
    for region in regions[1:]:
        box = region.box(box).intersection(box)
    where = [g for region in regions for g in region.where]
    return np.empty((0, len(box))) if box.is_empty else points_in(box, where, 256)


def _overlaps(problem: Problem, regions: Sequence[Region]) -> list[Array]:
    return [_samples(problem, initial, other) for initial in problem.initial for other in regions]


def _exact_starts(problem: Problem, points: Array) -> Iterator[Point]:
    for row in points:
        point = tuple(map(exact, row.tolist()))
        if any(_starts_at(region, point) for region in problem.initial):
            yield point


def _starts_at(region: Region, point: Point) -> bool:
    pairs = zip(region.bounds, point, strict=True)
    within = all(bound is None or bound[0] <= x <= bound[1] for bound, x in pairs)
    return within and all(_value(g, point)[0] >= 0 for g in region.where)


def _contains(region: Region, point: Point) -> bool:
    return all(_value(g, point)[0] >= 0 for g in region.inequalities())


def _value(formula: Formula, point: Point) -> Interval:
    """Return bounds on a formula at a point. For a polynomial, both are its value."""
    return Box(()).range_of(formula.compose(_constants(point, 0)))


def _constants(point: Point, size: int) -> list[Polynomial]:
    return [Polynomial.constant(size, value) for value in point]
