"""Whether boxes of states meet the requirements, for many boxes at once, rounding included."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from sbc_ros.model.formula import Formula, variables_in
from sbc_ros.model.intervals import Intervals, enclose
from sbc_ros.model.map import Map
from sbc_ros.model.numeric import Array, Frame, PolynomialMap, monomial_values
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import UNBOUNDED, Region, nearest_turn
from sbc_ros.model.work import spend

_EPSILON = sys.float_info.epsilon
_MAP_REACH = 20  # cells; more clearance than this counts as this much


class Requirement(NamedTuple):
    """``slack`` maps the rows of (low, high) to numbers. A positive one proves it for that box.

    It looks at ``states`` only, and is scaled so that 1 is about half their ranges.
    """

    wording: str
    states: tuple[int, ...]
    slack: Callable[[Array, Array], Array]


def safety(problem: Problem) -> list[Requirement]:
    """Return what the robot must keep to."""
    found = list(inside(problem, problem.required))
    for number, region in enumerate(problem.unsafe, 1):
        found.append(outside(problem, region, f"unsafe region {number}"))
    if floor := problem.map:
        scale = float(problem.state_box.radius[list(floor.position)].min())
        found.append(
            Requirement("clear on the map", floor.position, partial(_on_map, floor, scale))
        )
    return found


def shadow_limits(problem: Problem) -> list[Requirement]:
    """Return what the shadow must keep to."""
    safe = problem.opacity is not None and problem.opacity.safe_shadow
    return [*inside(problem, problem.ranges), *(safety(problem) if safe else ())]


def secrecy(problem: Problem) -> list[Requirement]:
    """Return what robot or shadow must keep to."""
    secrets = problem.opacity.infinite_step_secret if problem.opacity else ()
    return [outside(problem, region, "the infinite-step secret") for region in secrets]


def least_slack(requirements: Sequence[Requirement], low: Array, high: Array) -> Array:
    """Return the least slack of each row, and 1 at most. It is NaN for a NaN."""
    least = np.ones(len(low))
    with np.errstate(all="ignore"):
        for requirement in requirements:
            least = np.minimum(least, requirement.slack(low, high))
    return least


def inside(problem: Problem, region: Region) -> Iterator[Requirement]:
    for wording, states, spans in _sides(problem, region):
        yield Requirement(wording, states, partial(_lowest, spans))


def outside(problem: Problem, region: Region, name: str) -> Requirement:
    """A box is outside a region if it is wholly beyond one of its sides."""
    sides = list(_sides(problem, region))

    def slack(low: Array, high: Array) -> Array:
        beyond = [-spans(low, high).high for _, _, spans in sides]
        return np.asanyarray(reduce(np.maximum, beyond, np.full(len(low), -1.0)))

    states = sorted({index for _, indices, _ in sides for index in indices})
    return Requirement(f"out of {name}", tuple(states), slack)


_Spans = Callable[[Array, Array], Intervals]


def _lowest(spans: _Spans, low: Array, high: Array) -> Array:
    return spans(low, high).low


def _on_map(floor: Map, scale: float, low: Array, high: Array) -> Array:
    reach = _MAP_REACH * floor.floor.resolution
    clearance = floor.clearance(floor.locate(low), floor.locate(high), reach)
    return np.where(clearance >= reach - 2 * floor.rounding, 1.0, clearance / scale)


def _sides(problem: Problem, region: Region) -> Iterator[tuple[str, tuple[int, ...], _Spans]]:
    """Yield functions that bound, over boxes, numbers that are all ≥ 0 exactly on the region."""
    for index, bound in enumerate(region.bounds):
        if bound is not None:
            low, high = (float(end) if abs(end) < UNBOUNDED else math.inf * end for end in bound)
            scale = float(problem.state_box.radius[index])
            between = _between_angles if index in problem.angles else _between
            wording = f"within {low:g} ≤ {problem.states[index]} ≤ {high:g}"
            yield wording, (index,), partial(between, index, low, high, scale)
    for number, formula in enumerate(region.where, 1):
        kind = _Taylor if isinstance(formula, Polynomial) else _MeanValue
        spans = kind(formula, problem.state_box.frame)
        yield f"within inequality {number} of `safe`", tuple(variables_in([formula])), spans


def _between(index: int, a: float, b: float, scale: float, low: Array, high: Array) -> Intervals:
    """Comparing doubles is exact; a decimal bound is within one double of ``a`` or ``b``."""
    low, high, up, down = low[:, index], high[:, index], math.inf, -math.inf
    return Intervals(
        np.minimum(low - math.nextafter(a, up), math.nextafter(b, down) - high) / scale,
        np.minimum(high - math.nextafter(a, down), math.nextafter(b, up) - low) / scale,
    )


def _between_angles(
    index: int, a: float, b: float, scale: float, low: Array, high: Array
) -> Intervals:
    centre, radius = _centred(low[:, index], high[:, index])
    radius = radius + 8 * _EPSILON * (math.tau + abs(a) + abs(b))
    room = (b - a) / 2 - np.abs(nearest_turn(centre - (a + b) / 2, 0.0))
    return Intervals((room - radius) / scale, (room + radius) / scale)


def _centred(low: Array, high: Array, frame: Frame | None = None) -> tuple[Array, Array]:
    """Return centres and radii that cover the boxes, in the frame's coordinates."""
    origin, scale = np.array(frame) if frame else (0.0, 1.0)
    radius = (high - low) / 2 + 8 * _EPSILON * (np.abs(low) + np.abs(high) + np.abs(origin))
    return ((low + high) / 2 - origin) / scale, radius / scale


class _Taylor:
    """Bounds a polynomial by its finitely many Taylor terms about each box's centre."""

    def __init__(self, polynomial: Polynomial, frame: Frame) -> None:
        framed, size = frame.rewritten(polynomial), polynomial.size
        largest = max((abs(v) for powers, v in framed.terms().items() if any(powers)), default=1)
        terms = {(0,) * size: framed / largest}
        pending = list(terms)
        for powers in pending:  # grows while it is read
            spend(size * (size + len(terms[powers].numerators)) * 4)
            for index in variables_in([terms[powers]]):
                higher = (*powers[:index], powers[index] + 1, *powers[index + 1 :])
                if higher not in terms:
                    terms[higher] = terms[powers].derivative(index) / higher[index]
                    pending.append(higher)
        self._frame, self._powers = frame, np.array(list(terms))
        self._terms = PolynomialMap(size, list(terms.values()))
        # Each term is a product of at most twice the degree's factors, and is summed twice.
        self._rounding = 4 * _EPSILON * (len(terms) + polynomial.degree() + 2)

    def __call__(self, low: Array, high: Array) -> Intervals:
        centre, radius = _centred(low, high, self._frame)
        exponents, coefficients = self._terms.exponents, self._terms.coefficients
        terms = monomial_values(exponents, centre).dot(coefficients)
        terms = terms * monomial_values(self._powers, radius)
        sizes = monomial_values(exponents, np.abs(centre) + radius)
        doubt = np.abs(terms[:, 1:]).sum(axis=1)
        doubt += self._rounding * sizes.dot(np.abs(coefficients[:, 0]))
        return Intervals(terms[:, 0] - doubt, terms[:, 0] + doubt)


class _MeanValue:
    """Bounds any formula both directly and by its slopes, and takes the better."""

    def __init__(self, formula: Formula, frame: Frame) -> None:
        axes = zip(Polynomial.variables(formula.size), *frame, strict=True)
        self._formula = formula.compose([t * Fraction(s) + Fraction(o) for t, o, s in axes])
        self._frame, self._used = frame, variables_in([formula])
        self._slopes = [self._formula.derivative(index) for index in self._used]

    def __call__(self, low: Array, high: Array) -> Intervals:
        centre, radius = _centred(low, high, self._frame)
        box = Intervals.outward(centre - radius, centre + radius)
        direct, *slopes = enclose([self._formula, *self._slopes], box.low, box.high)
        (value,) = enclose([self._formula], centre, centre)
        for index, slope in zip(self._used, slopes, strict=True):
            value = value + slope * Intervals(-radius[:, index], radius[:, index])
        return Intervals(np.maximum(direct.low, value.low), np.minimum(direct.high, value.high))
