"""Choosing the boxes that a task is stated on, so that its sets fill them, and its first set."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbc_offline.sos.monomials import to_terms
from sbc_offline.sos.prover import prove
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.expansion.volume import Gauge
from sbc_offline.synthesis.first_set.ellipsoid import FirstSet, NoFirstSet, at_level, first_set
from sbc_offline.synthesis.first_set.stretch import stretched
from sbc_offline.synthesis.pairing.cells import output_reach
from sbc_offline.synthesis.rounding import decimal_unit, short_box, short_polynomial
from sbc_offline.synthesis.sampling import points_in
from sbc_offline.synthesis.task import Task, opacity_task, safety_task
from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.condition import Expander, Functions, Kind
from sbc_ros.certificate.opacity_conditions import PairFrame
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box

_SPARE = 1.2  # a box is this much wider than the bounds that hold its set
_LOST = 0.15  # a set that spans less of a box than this gets a smaller box,
_REFIT = 3.5  # which leaves it room to grow this many times
_BISECTIONS = 6


@dataclass(frozen=True)
class Seed:
    """A task with the functions that its expansion starts from, and the gauge that measures it."""

    task: Task
    functions: Functions
    gauge: Gauge


def safety_seed(problem: Problem, solver: Solver, gain_degree: int) -> Seed:
    centre, radius = problem.safe_box.centre, problem.safe_box.radius
    if problem.safe.where and len(safe := points_in(problem.safe_box, problem.safe.where, 1024)):
        centre, radius = (
            (safe.max(0) + safe.min(0)) / 2,
            np.maximum(np.ptp(safe, axis=0) / 2, 1e-3 * radius),
        )
    box = short_box(centre, _SPARE * radius)
    return _seed(lambda domain: safety_task(problem, domain), box, 0, solver, gain_degree)


def snug_seed(seed: Seed) -> Seed | None:
    """Return the same set in a box that is cut back to the limits, if that changes the box.

    The certified set is the part of the box where B ≤ 0. So the box then keeps those limits, with
    sharp corners, and the barrier's terms are left for the rest of the set's edge.
    """
    task, old = seed.task, seed.task.box
    ends = []
    for (low, high), limits in zip(old.intervals, task.problem.required.bounds, strict=True):
        unit, (least, most) = decimal_unit(float(high - low), 6), limits or (low, high)
        ends.append((max(low, math.ceil(least / unit) * unit), min(high, most // unit * unit)))
    box = Box.between(*np.array(ends, dtype=float).T)
    if box == old or task.is_costly or not (box.radius > 0).all():
        return None
    point = old.to_unit(box.from_unit(Polynomial.variables(task.size)))
    units = {name: task.problem.input_box.radius[index] for name, index in task.inputs.items()}
    functions = {
        name: short_polynomial(task.size, to_terms(function.compose(point)), units.get(name, 1.0))
        for name, function in seed.functions.items()
    }
    snug, ratio = replace(safety_task(task.problem, box), snug=True), old.radius / box.radius
    centre = (old.centre - box.centre) / box.radius + ratio * seed.gauge.centre
    return Seed(snug, functions, Gauge(snug, centre, seed.gauge.shape * np.outer(ratio, ratio)))


def opacity_seed(
    safety: Seed, opacity: Opacity, pairing: Sequence[Piece], own_policy: bool, solver: Solver
) -> Seed:
    """Return the pair's seed, given the safety task with its final functions."""
    problem, domain = safety.task.problem, safety.task.box

    def build(offset_domain: Box) -> Task:
        frame = PairFrame(problem, opacity, domain, offset_domain)
        return replace(
            opacity_task(frame, pairing, safety.functions, own_policy), snug=safety.task.snug
        )

    radius = np.minimum(domain.radius, _SPARE * output_reach(problem, opacity))
    box = short_box(np.zeros(len(domain)), radius)
    needed = np.abs(build(box).starts[:, len(domain) :]).max(axis=0)
    box = short_box(box.centre, box.radius * np.maximum(1, _SPARE * needed))
    return _seed(build, box, len(domain), solver, gain_degree=1)


def _seed(
    build: Callable[[Box], Task], box: Box, skipped: int, solver: Solver, gain_degree: int
) -> Seed:
    """Find a first set. ``box`` frames the task's variables after the first ``skipped``."""
    task = build(box)
    try:
        first = first_set(task, solver, gain_degree)
    except NoFirstSet as failure:
        if not failure.has_equilibrium:
            raise
        # The set may be too small a part of the box for the solver to resolve.
        low, high = task.starts.min(axis=0)[skipped:], task.starts.max(axis=0)[skipped:]
        box = _refitted(box, (low + high) / 2, np.maximum(high - low, 0.01))
        task = build(box)
        first = first_set(task, solver, gain_degree)
    for _ in range(3):
        extent = np.maximum(first.extent, np.abs(task.starts - first.centre).max(axis=0))[skipped:]
        if extent.min() >= _LOST:
            break
        box = _refitted(box, first.centre[skipped:], extent)
        try:
            smaller = build(box)
            task, first = smaller, first_set(smaller, solver, gain_degree)
        except NoFirstSet:
            break
    if skipped and task.is_costly:
        first = stretched(task, first, solver)
    first = _largest_level(task, first, solver)
    return Seed(task, {**task.fixed, **first.functions}, Gauge(task, first.centre, first.shape))


def _refitted(box: Box, centre: Array, extent: Array) -> Box:
    lost = extent < _LOST
    return short_box(
        box.centre + lost * centre * box.radius, box.radius * np.where(lost, _REFIT * extent, 1)
    )


def _largest_level(task: Task, first: FirstSet, solver: Solver) -> FirstSet:
    """Bisect for the largest level at which all conditions but the starts' are proved."""
    conditions = [c for c in task.moving_conditions if c.kind is not Kind.START]
    lean = task.has_large_fixed_barrier

    def holds(level: float) -> bool:
        expand = Expander({**task.fixed, **at_level(task, first, level).functions})
        for index, condition in enumerate(conditions):
            unused = task.borrowed(condition) if lean else ()
            if not prove(condition, expand, solver, retry=False, unused=unused).holds:
                conditions.insert(0, conditions.pop(index))  # the likeliest to fail next time
                return False
        return True

    if holds(1.0):
        return first
    # Under a disturbance small sets fail too. If no level holds, the expansion mends the set.
    low = next((level for level in (0.8, 0.4, 0.1, 0.01) if holds(level)), None)
    if low is None:
        return first
    high = 1.0
    for _ in range(1 if task.is_costly else _BISECTIONS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if holds(middle) else (low, middle)
    return at_level(task, first, low)
