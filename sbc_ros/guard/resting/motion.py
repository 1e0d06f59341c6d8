"""Boxes that hold every run of the true equations under held inputs, for many columns at once.

For ẋ = f(x, u, w) and a step of length h, take a parabola c(t) near the run under the disturbance
w₀, with the middle p, the slope m there, and the second derivative κ. Any parabola will do, as its
defect is bounded. With J for bounds on the derivatives of f along it, that defect is at most

    d = |f(p) − m| + |J m − κ| h / 2 + |J| |κ| h² / 8 + |J_w| |w − w₀|,

whatever the disturbance does within the step. With J now bounded within a width R of the parabola,
the mean value theorem gives, for the error e = x − c(t) of each state,

    |eᵢ|′ ≤ Jᵢᵢ |eᵢ| + Σⱼ≠ᵢ |Jᵢⱼ| |eⱼ| + dᵢ.

If R, put into the sum, gives errors below R, then no error is the first to reach R, and so none
does. Those errors, put in again, give smaller ones. A discrete plant needs the theorem alone.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbc_ros.model.balls import BallMap
from sbc_ros.model.formula import variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.rounding import rounding_of
from sbc_ros.model.tape import Tape

_WIDENINGS = 6
_LEFT = 1e-3  # of the first guess at the errors, after narrowing
_SAMPLES = 256
# A step is at most this many of the plant's shortest time constants.
_PACE = 0.9


class Balls(NamedTuple):
    """Columns of states, less the origin, each to within its radii."""

    centre: Array
    radii: Array


class Disturbances(NamedTuple):
    """A column of w₀, and one of the largest |w − w₀|, for each column of states."""

    centre: Array
    radii: Array


class Step(NamedTuple):
    """At a share s of the step, the states are in the ball that is s of the way from ``first`` to
    ``last``. At its end they are in ``end``."""

    first: Balls
    last: Balls
    end: Balls


class Motion:
    """The plant's equations about ``origin``. Radii that are not finite say that nothing is known.

    ``fastest`` has about the largest change of each state in a second. It is a scale, not a bound.
    """

    def __init__(self, problem: Problem) -> None:
        self.dt, self.continuous = problem.dt, problem.continuous
        box, sides = problem.variable_box, problem.right_sides
        self._n, self._m = n, m = len(problem.states), len(problem.inputs)
        origin = [*problem.state_box.frame.origin, *[0.0] * (len(box) - n)]
        self.origin = np.array(origin[:n])[:, None]
        if not self.continuous:
            sides = tuple(f - Fraction(o) for f, o in zip(sides, origin, strict=False))
        self._sides = BallMap(sides, origin)
        self._rounding = rounding_of(problem).step[:, None]

        # J by its entries that are not zero. Inputs are known, and so need no entries.
        used = [
            (i, j) for i, f in enumerate(sides) for j in variables_in([f]) if not n <= j < n + m
        ]
        slopes = [sides[i].derivative(j) for i, j in used]
        self._slopes = BallMap(slopes, origin)
        self.is_linear = all(slope.degree() == 0 for slope in slopes)
        self._rows = np.equal.outer(range(n), [i for i, _ in used]) * 1.0
        self._own = self._rows * [i == j for i, j in used]
        self._others = self._rows - self._own
        columns = np.equal.outer([j for _, j in used], range(len(box))) * 1.0
        self._by_state, self._by_held = np.hsplit(columns, [n])

        spots = np.random.default_rng(0).uniform(-2, 2, (_SAMPLES, len(box))).clip(-1, 1)
        spots = box.centre + box.radius * spots
        rates = problem.right_side_map(spots)
        self.rates = rates if self.continuous else (rates - spots[:, :n]) / self.dt
        self.fastest = np.nanmax(np.abs(self.rates), axis=0)
        by_state = np.nan_to_num(problem.right_side_map.jacobian(spots)[..., :n])
        self._quickest = float(np.abs(np.linalg.eigvals(by_state)).max())
        # For a first guess at R: a little of each state's pace, and what the others add to that.
        self._slack = 0.03 * self.fastest[:, None]
        coupling = 1.5 * np.abs(by_state).max(axis=0) * (1 - np.eye(n)) * self.dt / self.count(1)
        self._coupled = np.eye(n) + coupling + coupling @ coupling
        # Where states drive one another in a circle, each round leaves about this share of R.
        left = float(np.clip(np.abs(np.linalg.eigvals(coupling / 1.5)).max(), _LEFT, 0.85))
        self._narrowings = round(math.log(_LEFT) / math.log(left))
        self._roughly = Tape(self._midpoint, n, len(box) - n, 1)

    def count(self, ticks: int, pace: float = _PACE) -> int:
        """Return the number of steps that so many ticks take."""
        return (
            max(1, math.ceil(ticks * self.dt * self._quickest / pace)) if self.continuous else ticks
        )

    def centres(self, x: Array, held: Array, ticks: int, pace: float = _PACE) -> Array:
        """Return about where states get to under the rows (u, w) of ``held``, with no proof."""
        count = self.count(ticks, pace)
        h = np.array([[ticks * self.dt / count]])
        for _ in range(count):
            (x,) = self._roughly(x, held, h)
        return x

    def step(self, start: Balls, inputs: Array, wind: Disturbances, ticks: int) -> Step:
        """Enclose the runs from ``start`` over one of the `count` steps of so many ticks."""
        held = np.concatenate([inputs, wind.centre])
        doubt = np.concatenate([np.zeros(inputs.shape), wind.radii])
        if self.continuous:
            return self._flow(start, held, doubt, ticks * self.dt / self.count(ticks))
        return self._jump(start, held, doubt)

    def _midpoint(self, x: Array, held: Array, h: Array) -> list[Array]:
        def sides(x: Array) -> Array:
            return self._sides.centres(np.concatenate([x, held]))

        return [x + h * sides(x + h / 2 * sides(x)) if self.continuous else sides(x)]

    def _jump(self, start: Balls, held: Array, doubt: Array) -> Step:
        point = np.concatenate([start.centre, held])
        values, rounding = self._sides(point, np.zeros(point.shape))
        slopes, unsure = self._slopes(point, np.concatenate([start.radii, doubt]))
        radii = self._by_state.dot(start.radii) + self._by_held.dot(doubt)
        radii = self._rows.dot((np.abs(slopes) + unsure) * radii)
        end = Balls(values, radii + rounding + self._rounding)
        return Step(end, end, end)

    def _flow(self, start: Balls, held: Array, doubt: Array, h: float) -> Step:
        (c, r), n = start, self._n
        point, stages = np.concatenate([c, held]), []
        for share in (h / 2, h / 2, h, 0):  # Runge and Kutta's stages make the parabola
            stages.append(self._sides.centres(point))
            point[:n] = c + share * stages[-1]
        m = (stages[0] + stages[3] + 2 * (stages[1] + stages[2])) / 6
        sag = (stages[3] - stages[0]) * (h / 8)  # κ h² / 8
        point[:n] = c + h / 2 * m - sag
        bulge = np.abs(sag) + self._rounding
        path = h / 2 * np.abs(m) + bulge
        rows, others, by_state = self._rows.dot, self._others.dot, self._by_state.dot

        def slopes(radii: Array, doubt: Array) -> Balls:
            return Balls(*self._slopes(point, np.concatenate([radii, doubt])))

        # J on the parabola under w₀, and under all w.
        calm, windy = slopes(path, np.zeros(doubt.shape)), slopes(path, doubt)
        middle, rounding = self._sides(point, np.zeros(point.shape))
        along = by_state(m * (h / 2))
        rest = calm.radii * np.abs(along) + (np.abs(calm.centre) + calm.radii) * by_state(bulge)
        rest += (np.abs(windy.centre) + windy.radii) * self._by_held.dot(doubt)
        defect = np.abs(middle - m) + np.abs(rows(calm.centre * along) - sag * (4 / h))
        defect += rounding + rows(rest)

        width = self._coupled.dot(1.2 * r + path + h * self._slack)
        for _ in range(_WIDENINGS):  # a column that has settled stays as it is
            wide = slopes(path + width, doubt)
            own = self._own.dot(wide.centre + wide.radii) + 1e-300  # not zero, for the division
            gain, sizes = np.expm1(own * h) / own, np.abs(wide.centre) + wide.radii
            push = defect + own * r
            largest = r + gain * np.maximum(push + others(sizes * by_state(width)), 0)
            settled = (largest < width).all(axis=0)
            width = np.where(settled, width, np.maximum(width, self._coupled.dot(1.5 * largest)))
        for _ in range(self._narrowings):
            largest = r + gain * np.maximum(push + others(sizes * by_state(largest)), 0)
        slope = push + others(sizes * by_state(largest))
        end = np.where(settled, r + gain * slope + self._rounding, np.inf)
        # The errors' bound is an exponential: below its tangent or below its chord.
        last, after = np.maximum(end, r + h * slope) + bulge, c + h * m
        return Step(Balls(c, r + bulge), Balls(after, last), Balls(after, end))
