"""The enclosures of `motion` in closed form, for a plant whose equations are affine.

Let ẋ = F x + G u + H w + c, which is M y for y = (x, u, w, 1). Under w₀ a step of length h ends at
exp(M h) y. That run is within max|ẍ| h² / 8 of its chord, and |ẍ| ≤ exp(F⁺ h) |F M y|. Any other
run's error obeys |e|′ ≤ F♯ |e| + |H| |w − w₀|. F♯ is F with absolute values off its diagonal, and
F⁺ is F♯ without its negative entries, so the errors that F⁺ gives are convex in time.
"""

from __future__ import annotations

import sys
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import ctx

from sbc_ros.certificate.resting import balls as b
from sbc_ros.guard.resting.motion import Balls, Disturbances, Motion, Step
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem


class Matrices(NamedTuple):
    """``values`` takes y to the step's end and to F M y. ``radii`` takes (|y|, |F M y|, the start's
    radii, the wind's) to the radii of a `Step`'s first, last and end."""

    values: Array
    radii: Array


def motion_of(problem: Problem) -> Motion:
    affine = all(isinstance(f, Polynomial) and f.degree() <= 1 for f in problem.right_sides)
    return AffineMotion(problem) if affine else Motion(problem)


class AffineMotion(Motion):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        size, origin = len(problem.variable_box), list(map(Fraction, self.origin[:, 0].tolist()))
        sides = [f for f in problem.right_sides if isinstance(f, Polynomial)]
        self._system = [
            [f.derivative(j).constant_term for j in range(size)]
            + [f.at(origin + [Fraction(0)] * (size - len(origin))) - o * (not self.continuous)]
            for f, o in zip(sides, origin, strict=True)
        ]

    def step(self, start: Balls, inputs: Array, wind: Disturbances, ticks: int) -> Step:
        (values, spread), n = self.matrices(ticks), self._n
        y = np.concatenate([start.centre, inputs, wind.centre, np.ones((1, inputs.shape[1]))])
        ends = values.dot(y)
        radii = spread.dot(np.abs(np.concatenate([y, ends[n:], start.radii, wind.radii])))
        end = Balls(ends[:n], radii[2 * n :])
        first, last = Balls(start.centre, radii[:n]), Balls(end.centre, radii[n : 2 * n])
        return Step(first, last, end) if self.continuous else Step(end, end, end)

    def matrices(self, ticks: int) -> Matrices:
        count, n = self.count(ticks), self._n
        with ctx.workprec(b.PRECISION):
            system = b.balls(self._system)
            size, h = system.shape[1], b.ball(exact(self.dt) * ticks / count)
            errors = system[:, [*range(n), *range(n + self._m, size - 1)]]
            own = np.eye(n, errors.shape[1])

            def flow(rows: b.Balls) -> b.Balls:
                square = np.vstack([rows, b.zeros(rows.shape[1] - n, rows.shape[1])])
                return b.exponential(square * h)[:n] if self.continuous else rows

            sharp = np.where(own * self.continuous, errors, b.size(errors))
            growth = flow(b.largest(np.array([sharp, 0 * sharp])))
            values = np.vstack([flow(system), b.product(system[:, :n], system)])
            doubles = b.nearest(values)
            # What the doubles lack, and what their sums can lose; then the same for the radii.
            lost = 4 * (2 * size + n) * sys.float_info.epsilon
            rounding = b.size(values - b.balls(doubles)) + b.size(values) * lost
            bend = growth[:, :n] * (h * h / 8)
            bulge = np.hstack([b.product(bend, rounding[n:]) + rounding[:n], bend])
            radii = np.block(
                [
                    [bulge, b.balls(own)],
                    [bulge, growth],
                    [rounding[:n], b.zeros(n, n), values[:n, :n], flow(sharp)[:, n:]],
                ]
            )
            return Matrices(doubles, b.above(b.size(radii) * (1 + lost)))
