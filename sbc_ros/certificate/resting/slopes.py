"""The plant near rest as linear inclusions, bounded exactly from the user's own equations.

Let g be the rate of change: the ODE's right side, or a step's change of state. Let p be a point
(state, input, disturbance), and p₀ the same point with the settling states and the inputs at rest.
Then g(p) = g(p₀) + J · (p − p₀), where J is the mean of g's Jacobian on the way from p₀ to p. Both
g(p₀), the *push*, and J, the *slopes*, are bounded over all places and disturbances.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property
from itertools import product

import numpy as np
from flint import arb

from sbc_ros.certificate.resting import balls as b
from sbc_ros.certificate.resting.balls import Balls
from sbc_ros.certificate.resting.design import Block, RestingPart, Role, Unproved
from sbc_ros.model.formula import Formula, constant_of, parts_of, terms_in, variables_in
from sbc_ros.model.functions import Undefined
from sbc_ros.model.intervals import enclose
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import UNBOUNDED, Box, Interval
from sbc_ros.model.work import spend

_ANY_ANGLE = (Fraction(-4), Fraction(4))  # more than a turn
_HALVINGS = 5  # of a box, in all, where it is cut into a grid
_STEPS_AN_ENTRY = 20
_STAGES = 4  # of the way from p₀ to p: the Jacobian varies less on the early ones


def true_ranges(problem: Problem) -> Box:
    """Return a box with every value that the states may take, for angles up to whole turns."""
    return Box(
        tuple(
            _ANY_ANGLE if index in problem.angles else bound or (-UNBOUNDED, UNBOUNDED)
            for index, bound in enumerate(problem.ranges.bounds)
        )
    )


def rates_of(problem: Problem) -> tuple[Formula, ...]:
    """Return g."""
    if problem.continuous:
        return problem.right_sides
    states = Polynomial.variables(len(problem.variable_box))
    return tuple(f - x for f, x in zip(problem.right_sides, states, strict=False))


def bounds(formula: Formula, box: Box, closely: bool = False) -> Interval:
    """Bound a formula over a box, or raise `Unproved`. A zero factor gives exactly zero.

    A grid of cells serves where a function's argument seems to leave its domain, or ``closely``.
    """
    if (constant := constant_of(formula)) is not None:
        return constant, constant
    try:
        low, high = box.range_of(formula)
    except Undefined:
        least, most = _on_a_grid(formula, box, _under_functions(formula, 1))
        if not math.isfinite(most - least):
            raise Unproved("no bound was found on the equations or their slopes") from None
        return Fraction(least), Fraction(most)
    if closely and (repeated := _under_functions(formula, 2)):
        least, most = _on_a_grid(formula, box, repeated)
        return (Fraction(least) if least > low else low), (Fraction(most) if most < high else high)
    return low, high


def _under_functions(formula: Formula, times: int) -> list[int]:
    """Return the variables that are under a function, and stand in at least so many places."""
    inner = [j for term in terms_in([formula]) for j in variables_in([term.argument])]
    uses = Counter([*variables_in(parts_of(formula).values()), *inner])
    return [j for j in sorted(set(inner)) if uses[j] >= times]


def _on_a_grid(formula: Formula, box: Box, axes: Sequence[int]) -> tuple[float, float]:
    cut = [j for j in axes if box.radius[j] > 0][:_HALVINGS]
    count = 2 ** (_HALVINGS // max(len(cut), 1))
    edges = np.linspace(np.nextafter(box.low, -np.inf), np.nextafter(box.high, np.inf), count + 1)
    starts, ends = (edges[[end]].repeat(count ** len(cut), 0) for end in (0, -1))
    places = np.array(list(product(range(count), repeat=len(cut))), dtype=int)
    starts[:, cut], ends[:, cut] = edges[places, cut], edges[places + 1, cut]
    (cells,) = enclose([formula], starts, ends)
    return float(cells.low.min()), float(cells.high.max())


class Slopes:
    """Bounds for one design. Columns count the states and then the inputs."""

    def __init__(self, problem: Problem, part: RestingPart) -> None:
        self.problem, self.part = problem, part
        self._rates, n = rates_of(problem), len(problem.states)
        self._rest = {i: part.rest_state[i] for i in part.having(Role.SETTLING)}
        self._rest |= dict(enumerate(part.rest_input, n))
        self._whole = true_ranges(problem) * problem.input_box * problem.disturbance_box
        for index in set(problem.angles) & set(self._rest):
            low, high = (self._rest[index] + end for end in _ANY_ANGLE)
            self._whole = self._whole.with_interval(index, low, high)
        self.push = cache(self._push)

    def columns(self, block: Block) -> list[int]:
        return [*block.states, *(len(self.problem.states) + j for j in block.inputs)]

    def near(self, rows: Sequence[int], columns: Sequence[int]) -> Balls:
        """Bound J within the blocks' reach. It is zero in the columns of what has no one rest."""
        return self._mean_slopes(rows, columns, self._stages)

    def far_push(self, rows: Sequence[int], columns: Sequence[int], model: Balls) -> Balls:
        """Bound |g − ``model`` · (p − p₀)| over all of X and U. ``model`` has these columns."""
        every = list(range(len(self.problem.states) + len(self.problem.inputs)))
        difference = self._mean_slopes(rows, every, self._stages_to(self._whole))
        difference[:, columns] -= model
        pushes = b.balls([self.push(i) for i in rows])
        return np.asarray(b.size(difference) @ self.farthest(every) + pushes)

    def farthest(self, columns: Sequence[int]) -> Balls:
        """Bound |p − p₀| over X and U."""
        ends = [(self._whole.intervals[j], self._rest.get(j)) for j in columns]
        return b.balls(
            [0.0 if at is None else max(at - low, high - at) for (low, high), at in ends]
        )

    def fastest(self, row: int) -> Fraction:
        """Bound |g| over X and U."""
        return max(map(abs, bounds(self._rates[row], self._whole)))

    def _push(self, row: int) -> Fraction:
        """Bound |g(p₀)|."""
        size = len(self._whole)
        point = [
            Polynomial.constant(size, self._rest[j]) if j in self._rest else x
            for j, x in enumerate(Polynomial.variables(size))
        ]
        return max(map(abs, bounds(self._rates[row].compose(point), self._whole)))

    @cached_property
    def _stages(self) -> list[Box]:
        reach = dict.fromkeys(self._rest, Fraction(0))
        for block in self.part.blocks:
            reach |= zip(self.columns(block), block.state_reach + block.input_reach, strict=True)
        box = self._whole
        for j, at in self._rest.items():
            box = box.with_interval(j, at - reach[j], at + reach[j])
        return self._stages_to(box.intersection(self._whole))

    def _stages_to(self, box: Box) -> list[Box]:
        """Return boxes of which the k-th holds the first k + 1 stages of each way from p₀ to p."""
        stages = [list(box.intervals) for _ in range(_STAGES)]
        for count, intervals in enumerate(stages, 1):
            for j, at in self._rest.items():
                low, high = (at + (end - at) * count / _STAGES for end in box.intervals[j])
                intervals[j] = low, high
        return [Box(tuple(intervals)) for intervals in stages]

    def _mean_slopes(self, rows: Sequence[int], columns: Sequence[int], stages: list[Box]) -> Balls:
        def mean(row: int, column: int) -> arb:
            low, high = stages[-1].intervals[column]
            if column not in self._rest or low == high or not self._rates[row].degree([column]):
                return arb(0)
            slope = self._rates[row].derivative(column)
            if (constant := constant_of(slope)) is not None:
                return b.ball(constant)
            spans = [bounds(slope, stage, closely=True) for stage in stages]
            low, high = (sum(ends, Fraction(0)) / _STAGES for ends in zip(*spans, strict=True))
            return b.ball((low + high) / 2) + arb(0, b.ball((high - low) / 2).upper())

        spend(_STEPS_AN_ENTRY * len(rows) * len(columns))
        entries = [mean(row, column) for row in rows for column in columns]
        return np.array(entries, dtype=object).reshape(len(rows), len(columns))
