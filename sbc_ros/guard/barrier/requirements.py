"""What the problem asks at every tick, as clauses that a state, or a set of states, must meet."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_ros.model.bounds import Family, normalised
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Forbidden, Opacity, Problem
from sbc_ros.model.sets import Region

Point = Sequence[Polynomial]

# More than any normalised option is worth near the unit box.
_PREFERENCE = 1e6


class Clause(NamedTuple):
    """At least one of these polynomials is negative. A plan relies on ``preferred`` if it can."""

    options: Sequence[Polynomial]
    preferred: Sequence[Polynomial] = ()


def safety_clauses(problem: Problem, x: Point, assuming: bool = True) -> list[Clause]:
    """Say that x is safe. Unless ``assuming`` them, the assumed ranges are to be kept too."""
    allowed = Region(problem.safe_box.intervals, problem.safe.where)
    allowed = problem.required if assuming else allowed
    return _inside(allowed, x) + [Clause(_sides(region, x)) for region in problem.unsafe]


def opacity_clauses(problem: Problem, opacity: Opacity, x: Point, shadow: Point) -> list[Clause]:
    """Say that the shadow is a possible state, within δ of x, and not in the secret with it."""
    if opacity.safe_shadow:
        clauses = safety_clauses(problem, shadow, assuming=False)
    else:
        clauses = _inside(Region(problem.state_box.intervals), shadow)
    gaps = [(h.compose(x) - h.compose(shadow)) / opacity.delta for h in opacity.output]
    # For several outputs the ball implies these sides; they tell a linearised plan where it ends.
    clauses += [Clause([side - 1]) for gap in gaps for side in (gap, -gap)]
    if len(gaps) > 1:
        clauses.append(Clause([sum((gap * gap for gap in gaps[1:]), gaps[0] * gaps[0] - 1)]))
    # Keeping the shadow out of the secret leaves the robot free to enter it.
    return clauses + [
        Clause(_sides(robots, x), preferred=_sides(shadows, shadow))
        for robots, shadows in product(opacity.infinite_step_secret, repeat=2)
    ]


def between_clauses(forbidden: Sequence[Forbidden], point: Point) -> list[Clause]:
    """Say that the state and input of ``point`` keep a run within its limits through the tick."""
    return [Clause([side.compose(point) for side in sides]) for sides in forbidden]


def _sides(region: Region, x: Point) -> list[Polynomial]:
    return [side.compose(x) for side in region.inequalities()]


def _inside(region: Region, x: Point) -> list[Clause]:
    return [Clause([-side]) for side in _sides(region, x)]


class Requirements:
    """Clauses prepared for evaluation. ``options`` holds the polynomials of them all."""

    def __init__(self, size: int, clauses: Sequence[Clause]) -> None:
        self.count = len(clauses)
        width = max(len(clause.options) + len(clause.preferred) for clause in clauses)
        self._members = np.zeros((self.count, width), dtype=np.intp)
        self._preferred = np.zeros((self.count, width, 1), dtype=bool)
        found: dict[Polynomial, int] = {}
        for row, clause in enumerate(clauses):
            options = map(normalised, [*clause.options, *clause.preferred])
            indices = [found.setdefault(option, len(found)) for option in options]
            self._members[row] = indices + indices[:1] * (width - len(indices))
            self._preferred[row, len(clause.options) : len(indices)] = True
        self._firsts = width * np.arange(self.count)[:, None]
        self.options = Family(size, list(found))
        self.pattern = np.asarray(self.options.pattern[self._members].any(axis=1))

    def worst(self, values: Array) -> Array:
        """From the options' values, return a number that is negative if every clause is met."""
        return np.asarray(values.take(self._members, 0).min(axis=1).max(axis=0))

    def choose(self, values: Array) -> NDArray[np.intp]:
        """From the options' values in columns, pick the option that each clause is to keep."""
        table = values.take(self._members, 0)
        rank = table - _PREFERENCE * (self._preferred & (table < 0))
        return np.asarray(self._members.take(rank.argmin(axis=1) + self._firsts))
