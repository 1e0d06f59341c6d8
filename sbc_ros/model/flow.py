"""The solution of an ODE in floating point, with its inputs and disturbances held.

A linear ODE is solved by a matrix exponential. Any other is solved by Dormand and Prince's method
of order 5, in as many equal steps as its error estimate asks for, or by LSODA if that is too many.
All work is in a `Frame`, so tolerances are shares of the states' ranges.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
from scipy.linalg import expm

from sbc_ros.model.evaluation import FormulaMap
from sbc_ros.model.formula import Formula
from sbc_ros.model.numeric import Array, Frame
from sbc_ros.model.tape import Tape

# For the estimated error of the method of order 4. That of the result is far smaller.
TOLERANCE = 1e-9
_MOST_STEPS = 256
_KEPT_DURATIONS = 64

# Dormand and Prince's weights on the slopes so far: for each stage, the last of which is at the
# step's end, and for the error.
_STAGES = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


class Flow:
    """The flow of ẋ = ``rates``, whose variables are the states and then what is held."""

    def __init__(self, rates: Sequence[Formula], frame: Frame) -> None:
        self._count, self._frame = len(rates), frame
        scaled = [rate / Fraction(scale) for rate, scale in zip(rates, frame.scale, strict=False)]
        self._rates = FormulaMap(len(frame.scale), scaled, frame)
        self._origin, self._scale = np.array(frame)
        self._linear = all(rate.degree() <= 1 for rate in rates)
        self._changes: dict[float, Array] = {}
        if not self._linear:  # the import takes a third of a node's start, so others go without
            from scipy.integrate import odeint

            self._lsoda = odeint

    def at(self, point: list[float], duration: float) -> list[float]:
        """Return the states after ``duration`` seconds from one point. Lists keep a tick short."""
        start = [(x - o) / s for x, o, s in zip(point, *self._frame)]  # noqa: B905 (slower)
        if self._linear:
            change = self._change(duration).dot([*start, 1.0]).tolist()
        else:
            change = self._integrate(start, duration)
        return [x + d * s for x, d, s in zip(point, change, self._frame.scale)]  # noqa: B905

    def __call__(self, points: Array, duration: float) -> Array:
        """Do `at` for points of shape (…, size). A run that does not last so long gives NaN."""
        if points.ndim == 1:
            return np.array(self.at(points.tolist(), duration))
        n, starts = self._count, ((points - self._origin) / self._scale)
        starts = starts.reshape(-1, points.shape[-1])
        with np.errstate(all="ignore"):
            if self._linear:
                matrix = self._change(duration)
                changes = starts @ matrix[:, :-1].T + matrix[:, -1]
            else:
                changes = self._integrate_rows(starts, duration)
        changes = changes.reshape(*points.shape[:-1], n) * self._scale[:n]
        return np.asarray(points[..., :n] + changes)

    def _change(self, duration: float) -> Array:
        """Return the matrix that takes (point, 1) to the states' change, for linear rates."""
        if duration not in self._changes:
            n, origin = self._count, self._origin
            rates = np.column_stack(
                [self._rates.jacobian(origin) * self._scale, self._rates(origin)]
            )
            block = np.zeros((2 * n, 2 * n))
            block[:n] = np.hstack([rates[:, :n], np.eye(n)])
            if len(self._changes) > _KEPT_DURATIONS:
                self._changes.clear()
            self._changes[duration] = expm(block * duration)[:n, n:] @ rates
        return self._changes[duration]

    @cached_property
    def _step(self) -> Tape:
        return Tape(partial(_step, self._rates), self._rates.size + 2)

    def _integrate(self, start: list[float], duration: float) -> list[float]:
        steps, step = 1, self._step.at
        while steps <= _MOST_STEPS:
            column = [*start, duration / steps, 0.0]
            for _ in range(steps):
                column = step(column)
            if column[-1] <= TOLERANCE:
                return [column[i] - start[i] for i in range(self._count)]
            steps = _more(steps, column[-1])
        return self._stiff(start, duration)

    def _integrate_rows(self, starts: Array, duration: float) -> Array:
        n, changes = self._count, np.full((len(starts), self._count), np.nan)
        left, steps = np.flatnonzero(np.isfinite(starts).all(axis=1)), 1
        while len(left) and steps <= _MOST_STEPS:
            columns = np.zeros((starts.shape[1] + 2, len(left)))
            columns[:-2], columns[-2] = starts[left].T, duration / steps
            for _ in range(steps):
                (columns,) = self._step(columns)
            changes[left] = columns[:n].T - starts[left, :n]
            unfinished = ~(columns[-1] <= TOLERANCE)
            left, error = left[unfinished], columns[-1, unfinished]
            steps = max(2 * steps, _more(steps, float(np.median(error)) if len(left) else 0.0))
        for row in left:
            changes[row] = self._stiff(starts[row].tolist(), duration)
        return changes

    def _stiff(self, start: list[float], duration: float) -> list[float]:
        n, held = self._count, start[self._count :]
        if not all(map(math.isfinite, [*start, *self._rates.in_frame(start)])):
            return [math.nan] * n
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # failure is in the report too
            run, report = self._lsoda(
                lambda x, _: self._rates.in_frame(x.tolist() + held),
                start[:n],
                [0, duration],
                rtol=TOLERANCE / 100,
                atol=TOLERANCE / 100,
                mxstep=5000,
                full_output=True,
            )
        arrived = report["message"] == "Integration successful."
        return list(map(float, run[1] - run[0])) if arrived else [math.nan] * n


def _more(steps: int, error: float) -> int:
    """Return the number of steps that should bring an error within the tolerance."""
    factor = 1.15 * (error / TOLERANCE) ** 0.25 if error < 1 else 8
    return max(steps + 1, math.ceil(steps * min(factor, 8)))


def _step(rates: FormulaMap, columns: Array) -> list[Array]:
    """Take one step for columns of a point, the step's length and the estimated error so far."""
    n, after = len(rates.formulas), columns.copy()
    slopes: list[Array] = []

    def change(weights: Sequence[float]) -> Array:
        parts = (weight * slope for weight, slope in zip(weights, slopes, strict=True) if weight)
        step: Array = columns[-2] * sum(parts)
        return step

    for weights in _STAGES:
        after[:n], slope = columns[:n] + change(weights), np.empty_like(columns[:n])
        for row, rate in enumerate(rates.in_frame_columns(list(after[:-2]))):
            slope[row] = rate
        slopes.append(slope)
    after[-1] += np.abs(change(_ERROR)).sum(axis=0)
    return [after]
