"""What the intruder knows, the model and the outputs, in coordinates that suit a solver.

A *stage* is one tick's state, input and disturbance, scaled so that X × U × W is [−1, 1]ⁿ.
Input and disturbance together are the *controls*: the intruder knows neither.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box, Region

Ticks = NDArray[np.intp]

# Bounds the relative error of a short sum of floating-point products: about 500 roundings.
ROUNDING = 1e-13


class StageMap(PolynomialMap):
    """Polynomials in a stage, with bounds on how far they are from their linearisation."""

    def __init__(self, size: int, polynomials: Sequence[Polynomial]) -> None:
        super().__init__(size, polynomials)
        self.curved = np.array([p.degree() > 1 for p in polynomials], dtype=bool)
        self._majorant = PolynomialMap(
            size,
            [
                Polynomial(size, {key: abs(n) for key, n in p.numerators.items()}, p.denominator)
                for p in polynomials
            ],
        )

    def remainder(self, centres: Array, radii: Array) -> Array:
        """Bound |p(c + d) − p(c) − p′(c) d| over |d| ≤ radius, for each row.

        With its coefficients made positive and taken at |c|, p has larger Taylor coefficients.
        """
        if not self.curved.any():
            return np.zeros((len(centres), len(self.curved)))
        near = np.abs(centres)
        far = self._majorant(near + radii)
        slope = np.einsum("krs,ks->kr", self._majorant.jacobian(near), radii)
        return np.asarray(self.curved * (far * (1 + ROUNDING) - self._majorant(near) - slope))

    def ceiling(self, centres: Array, radii: Array) -> Array:
        """Bound the values from above on each box."""
        spread = np.einsum("krs,ks->kr", np.abs(self.jacobian(centres)), radii)
        rounding = ROUNDING * self._majorant(np.abs(centres) + radii)
        return np.asarray(self(centres) + spread + self.remainder(centres, radii) + rounding)


class Start(NamedTuple):
    """One region of X₀. Its equations are apart from its limits, since they leave no margin."""

    box: Box
    limits: StageMap
    equations: StageMap


class Evidence:
    """A problem with the outputs seen at each tick. A row with NaN is a tick that was not seen."""

    def __init__(self, problem: Problem, opacity: Opacity, outputs: Array) -> None:
        self.problem, self.opacity, self.outputs = problem, opacity, outputs
        self.seen = np.asarray(np.isfinite(outputs).all(axis=1))
        self.box = problem.state_box * problem.input_box * problem.disturbance_box
        self.n, self.size = len(problem.states), len(self.box)
        self._scale = np.where(self.box.radius > 0, self.box.radius, 1.0)
        unit = Polynomial.variables(self.size)
        self._physical = self.box.from_unit(unit)
        successors = [f.compose(self._physical) for f in problem.dynamics]
        self.dynamics = StageMap(self.size, problem.state_box.to_unit(successors))

        self.allowed = Region(problem.state_box.intervals)
        if opacity.safe_shadow:
            self.allowed = Region(problem.safe_box.intervals, problem.safe.where)
        self.state_limits = self.limits(self.allowed.inequalities())
        sides = [1 + sign * v for v in unit[self.n :] for sign in (1, -1)]
        inputs = self._physical[self.n : self.n + len(problem.inputs)]
        further = [_normalised(g.compose(inputs)) for g in problem.input_constraints]
        self.control_limits = StageMap(self.size, [*sides, *further])
        self.starts = [self._start(region) for region in problem.initial]

        shown = [h.compose(self._physical[: self.n]) for h in opacity.output]
        self.output = StageMap(self.size, [(h - h.constant_term) / opacity.delta for h in shown])
        offset, delta = np.array([float(h.constant_term) for h in shown]), float(opacity.delta)
        # A wild output is moved to where it is still out of every state's reach, for the solver.
        wild = 3 + 2 * np.abs(self.output.coefficients).sum(axis=0)
        self.targets = np.clip(outputs - offset, -wild * delta, wild * delta) / delta
        # The radius, in units of δ, of a ball around each target that rounding cannot have cut.
        self.reach = 1 + ROUNDING * (np.abs(self.targets) + np.abs(offset) / delta).sum(axis=1)
        self.low, self.high = self._tick_boxes()

        maps = (self.dynamics, self.output, self.state_limits, self.control_limits)
        at_start = [m for start in self.starts for m in (start.limits, start.equations)]
        self.is_convex = not any(m.curved.any() for m in (*maps, *at_start))

    def limits(self, inequalities: Iterable[Polynomial]) -> StageMap:
        """Restate inequalities on the state for a stage, each varying by about 1 over X."""
        state = self._physical[: self.n]
        return StageMap(self.size, [_normalised(g.compose(state)) for g in inequalities])

    def to_unit(self, values: Array) -> Array:
        """Scale states, or whole stages."""
        width = values.shape[-1]
        return np.asarray((values - self.box.centre[:width]) / self._scale[:width])

    def from_unit(self, stages: Array) -> Array:
        return np.asarray(self.box.centre + self.box.radius * stages)

    def unit_bounds(self, box: Box) -> tuple[Array, Array]:
        """Scale a box of states exactly, and round once."""
        scaled = [
            [float((2 * side - low - high) / (high - low)) for side in interval]
            for interval, (low, high) in zip(box.intervals, self.box.intervals, strict=False)
        ]
        lows, highs = np.array(scaled).T
        return lows, highs

    def guess(self, ticks: Ticks, state: Array) -> Array:
        """Return stages near ``state`` that roughly show the outputs of these ticks."""
        stages = np.zeros((len(ticks), self.size))
        stages[:, : self.n] = self.to_unit(state)
        for _ in range(8 if self.output.curved.any() else 1):
            miss = np.nan_to_num(self.targets[ticks] - self.output(stages))
            step = np.linalg.pinv(self.output.jacobian(stages)) @ miss[..., None]
            stages = np.clip(stages + step[..., 0], -1, 1)
        return stages

    def _start(self, region: Region) -> Start:
        where = region.where
        return Start(
            region.box(self.allowed.box(self.problem.state_box)),
            self.limits(g for g in where if -g not in where),
            self.limits(g for index, g in enumerate(where) if -g in where[:index]),
        )

    def _tick_boxes(self) -> tuple[Array, Array]:
        """Bound each tick's stage by what is allowed, and by each affine output alone."""
        low, high = (np.full((len(self.outputs), self.size), side) for side in (-1.0, 1.0))
        allowed = self.unit_bounds(self.allowed.box(self.problem.state_box))
        low[:, : self.n], high[:, : self.n] = allowed
        slopes = self.output.jacobian(np.zeros(self.size))
        for row in np.flatnonzero(~self.output.curved):
            slope = slopes[row]
            for index in np.flatnonzero(slope):
                others = np.abs(np.delete(slope, index)).sum()
                middle = np.where(self.seen, self.targets[:, row] / slope[index], np.nan)
                half = (self.reach + others) / abs(slope[index]) + ROUNDING * (1 + np.abs(middle))
                low[:, index] = np.fmin(np.fmax(low[:, index], middle - half), high[:, index])
                high[:, index] = np.fmax(np.fmin(high[:, index], middle + half), low[:, index])
        return low, high


def _normalised(polynomial: Polynomial) -> Polynomial:
    variation = sum(abs(value) for key, value in polynomial.numerators.items() if key)
    return polynomial / Fraction(variation, polynomial.denominator) if variation else polynomial
