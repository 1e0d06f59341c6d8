"""Mehrotra's predictor and corrector, from a start that need not meet the equations."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sbc_offline.sos.interior.cones import Cones
from sbc_offline.sos.interior.equations import Equations
from sbc_offline.sos.interior.form import Form
from sbc_offline.sos.program import Program
from sbc_ros.model.numeric import Array

_ITERATIONS = 45
_FIRST_X, _FIRST_Z = 5.0, 30.0  # for programs whose coefficients are of order one
_LEAST_AMBITION = 0.15  # a step aims for at most this share of the present gap
# Multipliers can often grow without bound at no cost, and would take all the digits with them.
_TRACE_PRICE = 1e-7
# The method keeps this deep inside the cones, so that x stays in them when its error is taken out.
_DEPTH, _ERROR = 3e-8, 3e-8


class Goal(NamedTuple):
    """A gap that is ``enough``, also as a ``share`` of the cost, and one to settle for."""

    enough: float
    share: float
    tolerable: float


_FINE, _ROUGH = Goal(2e-7, 1e-4, 2e-6), Goal(2e-5, 2e-2, 1e-2)


class Point(NamedTuple):
    """The unknowns x and f of a `Form` with those of its dual, or a change of all four."""

    x: Array
    free: Array
    y: Array
    z: Array


class Residuals(NamedTuple):
    """What a point lacks in the equations, in the dual ones for x, and in those for f."""

    primal: Array
    dual: Array
    free: Array


def solve_by_blocks(program: Program, seconds: float) -> Array | None:
    """Return unknowns that meet the constraints to the last digits, at nearly the least cost.

    None says nothing about the program: this method cannot tell that one is infeasible.
    """
    deadline, goal = time.perf_counter() + seconds, _ROUGH if program.rough else _FINE
    path, best, least = _Path(Form(program)), None, goal.tolerable
    strict = np.errstate(divide="raise", over="raise", invalid="raise")
    with suppress(np.linalg.LinAlgError, FloatingPointError), strict:
        for _ in range(_ITERATIONS):
            if path.error < _ERROR and (gap := path.gap) < max(least, goal.share * abs(path.cost)):
                best, least = path.point, gap
                if gap < max(goal.enough, goal.share * abs(path.cost)):
                    break
            if path.point.x @ path.point.z < goal.enough / 10 or time.perf_counter() > deadline:
                break
            path.advance()
    with suppress(np.linalg.LinAlgError):
        return path.polished(best) if best else None
    return None


class _Path:
    """Points on the way to the optimum, each nearer to it than the last."""

    point: Point
    _lacking: Residuals

    def __init__(self, form: Form) -> None:
        self.form, self._equations = form, Equations(form)
        self._transposed, self._free_transposed = form.matrix.T.tocsr(), form.free_matrix.T.tocsr()
        self._centre = centre = _joined(batch.kind.centre(batch.shape) for batch in form.batches)
        self._right = form.right - form.matrix @ (_DEPTH * centre)
        self._cost, self._degree = form.cost + _TRACE_PRICE * centre, float(centre.sum())
        free, y = np.zeros_like(form.free_cost), np.zeros_like(form.right)
        self._move_to(Point(_FIRST_X * centre, free, y, (_FIRST_Z + np.abs(form.cost)) * centre))

    @property
    def cost(self) -> float:
        return float(self.form.cost @ self.point.x + self.form.free_cost @ self.point.free)

    @property
    def gap(self) -> float:
        """About how much lower the cost could be."""
        (x, free, _, z), lacking = self.point, self._lacking
        return float(x @ z + abs(lacking.dual @ x) + abs(lacking.free @ free))

    @property
    def error(self) -> float:
        return float(np.abs(self._lacking.primal).max())

    def polished(self, point: Point) -> Array:
        """Return the program's unknowns, after the least change of x that meets the equations."""
        self._move_to(point)
        cones = self._factored(self._centre, self._centre)
        self._lacking = self._lacking._replace(free=np.zeros_like(point.free))
        step = self._refined(cones, self._direction(cones, np.zeros_like(point.x)))
        return self.form.unknowns(point.x + step.x + _DEPTH * self._centre, point.free + step.free)

    def advance(self) -> None:
        x, free, y, z = self.point
        cones = self._factored(x, z)
        carried = self._scaled(cones, self._lacking.dual)
        guess = self._direction(cones, -x - carried)
        primal, dual = self._lengths(cones, guess, 1.0)
        shrunk = float((x + primal * guess.x) @ (z + dual * guess.z) / (x @ z))
        gap = min(abs(shrunk) ** 3, _LEAST_AMBITION) * float(x @ z) / self._degree
        pairs = zip(self.form.batches, cones, strict=True)
        target = _joined(c.target(gap, b.of(guess.x), b.of(guess.z)) for b, c in pairs)
        step = self._refined(cones, self._direction(cones, target - carried))
        primal, dual = self._lengths(cones, step, 0.9 + 0.09 * min(primal, dual))
        self._move_to(
            Point(
                x + primal * step.x, free + primal * step.free, y + dual * step.y, z + dual * step.z
            )
        )

    def _move_to(self, point: Point) -> None:
        form, self.point = self.form, point
        self._lacking = Residuals(
            self._right - form.matrix @ point.x - form.free_matrix @ point.free,
            self._cost - self._transposed @ point.y - point.z,
            form.free_cost - self._free_transposed @ point.y,
        )

    def _factored(self, x: Array, z: Array) -> list[Cones]:
        cones = [batch.kind(batch.of(x), batch.of(z)) for batch in self.form.batches]
        self._equations.factor(cones)
        return cones

    def _direction(self, cones: Sequence[Cones], target: Array) -> Point:
        start = Point(target, np.zeros_like(self.point.free), 0 * self.point.y, self._lacking.dual)
        return self._refined(cones, start)

    def _refined(self, cones: Sequence[Cones], step: Point) -> Point:
        """Change a step so that it makes up what the equations lack, and keeps to its target."""
        form, lacking = self.form, self._lacking
        dy, df = self._equations.solve(
            lacking.primal - form.matrix @ step.x - form.free_matrix @ step.free,
            lacking.free - self._free_transposed @ step.y,
        )
        pull = self._transposed @ dy
        return Point(step.x + self._scaled(cones, pull), step.free + df, step.y + dy, step.z - pull)

    def _scaled(self, cones: Sequence[Cones], change: Array) -> Array:
        pairs = zip(self.form.batches, cones, strict=True)
        return _joined(cone.scaled(batch.of(change)) for batch, cone in pairs)

    def _lengths(self, cones: Sequence[Cones], step: Point, share: float) -> tuple[float, float]:
        """Return primal and dual lengths of at most 1, and ``share`` of the way to the edge."""
        pairs = zip(self.form.batches, cones, strict=True)
        primal, dual = np.max([c.approach(b.of(step.x), b.of(step.z)) for b, c in pairs], axis=0)
        return share / max(primal, share), share / max(dual, share)


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])
