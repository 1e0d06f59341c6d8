"""Where a plant can rest, and along which states it can do so anywhere."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.optimize import least_squares

from sbc_offline.synthesis.rounding import short
from sbc_ros.certificate.resting.design import RestingPart, Role
from sbc_ros.certificate.resting.slopes import rates_of
from sbc_ros.model.evaluation import evaluator
from sbc_ros.model.formula import constant_of, variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem

_SAMPLES = 24
_STILL = 1e-8  # a rate below this share of its usual size counts as zero
_EXACTLY_STILL = 1e-14
_MOST_DECIMALS = 11


def rests(problem: Problem) -> Iterator[RestingPart]:
    """Yield designs without blocks, whose states are settling, drifting or free."""
    finder, seen = _Finder(problem), set()
    safe, inputs = problem.safe_box, problem.input_box
    calmest, idle = np.clip(0, safe.low, safe.high), np.array(problem.idle_input, dtype=float)
    start = np.clip(problem.initial[0].box(problem.state_box).centre, safe.low, safe.high)
    for guess in ((calmest, idle), (start, idle), (calmest, inputs.centre)):
        part = finder.rest_near(np.concatenate(guess))
        if part is not None and part not in seen:
            seen.add(part)
            yield part


def places(problem: Problem, part: RestingPart) -> list[int]:
    """Return the states that can move, and can rest anywhere."""
    rates = rates_of(problem)
    return [i for i in part.having(Role.HELD, Role.DRIFTING) if constant_of(rates[i]) != 0]


def can_be_steadied(problem: Problem, part: RestingPart) -> bool:
    """Say whether, to first order, the inputs can move a resting plant every way along its places.

    A wheeled robot cannot be moved sideways. No global barrier is found for such a plant.
    """
    whole, n = problem.variable_box, len(problem.states)
    rows = sorted([*places(problem, part), *part.having(Role.SETTLING)])
    held = np.array([*part.rest_input, *problem.nominal_disturbance], dtype=float)
    rates = evaluator(len(whole), rates_of(problem), whole.frame)
    slopes = rates.jacobian(np.append(rest_points(problem, part, 1)[0], held))
    slopes = np.nan_to_num(slopes * whole.radius)[
        np.ix_(rows, [*rows, *range(n, n + len(part.rest_input))])
    ]
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    return bool(
        np.linalg.matrix_rank(slopes / np.where(lengths > 0, lengths, 1), 1e-9) == len(rows)
    )


def rest_points(problem: Problem, part: RestingPart, count: int) -> Array:
    """Return seeded resting states, spread evenly over the box of the safe set."""
    box = problem.safe_box
    points = np.random.default_rng(0).uniform(box.low, box.high, (count, len(box)))
    settling = part.having(Role.SETTLING)
    points[:, settling] = [float(part.rest_state[i]) for i in settling]
    return points


class _Finder:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.box = problem, problem.safe_box * problem.input_box
        rates, whole = rates_of(problem), problem.variable_box
        self.constants = [i for i, rate in enumerate(rates) if constant_of(rate) == 0]
        self.free = [i for i in _needless(problem) if i not in self.constants]
        kept = [rate for i, rate in enumerate(rates) if i not in self.free]
        self._rates = evaluator(len(whole), kept, whole.frame)
        self._calm = np.array(problem.nominal_disturbance, dtype=float)
        random = np.random.default_rng(0)
        self.samples = random.uniform(self.box.low, self.box.high, (_SAMPLES, len(self.box)))
        self._usual = np.ones(len(kept))
        sizes = np.nan_to_num(np.abs(self.rates(self.samples))).max(axis=0, initial=0.0)
        self._usual = np.where(sizes > 0, sizes, 1.0)

    def rates(self, points: Array) -> Array:
        calm = np.broadcast_to(self._calm, (*points.shape[:-1], len(self._calm)))
        return self._rates(np.concatenate([points, calm], axis=-1)) / self._usual

    def is_still(self, points: Array, within: float = _STILL) -> bool:
        return bool((np.abs(self.rates(points)) <= within).all())

    def rest_near(self, guess: Array) -> RestingPart | None:
        box, n = self.box, len(self.problem.states)
        guess[self.constants] = box.centre[self.constants]
        point = self._shortened(guess if self.is_still(guess) else self._solved(guess))
        points = np.tile(np.array(point, dtype=float), (_SAMPLES, 1))
        if not self.is_still(points):
            return None
        roles = dict.fromkeys(self.constants, Role.DRIFTING) | dict.fromkeys(self.free, Role.FREE)
        for index in sorted(set(range(n)) - set(roles)):
            moved = np.where(np.arange(len(box)) == index, self.samples, points)
            roles[index] = Role.DRIFTING if self.is_still(moved) else Role.SETTLING
            points = moved if roles[index] is Role.DRIFTING else points
        state = (x if roles[i] is Role.SETTLING else Fraction(0) for i, x in enumerate(point[:n]))
        return RestingPart(tuple(roles[i] for i in range(n)), tuple(state), point[n:], ())

    def _solved(self, guess: Array) -> Array:
        box = self.box
        moving = ~np.isin(np.arange(len(box)), self.constants + self.free)

        def place(step: Array) -> Array:
            return np.asarray(guess + box.radius * step * moving)

        def residual(step: Array) -> Array:
            return np.nan_to_num(self.rates(place(step)), nan=1.0, posinf=1.0, neginf=-1.0)

        step, limits = np.zeros(len(box)), (np.array([box.low, box.high]) - guess) / box.radius
        for _ in range(30):  # the shortest steps, so that what need not move does not
            slopes = [
                (residual(step + d) - residual(step - d)) / 2e-5 for d in 1e-5 * np.eye(len(box))
            ]
            step = np.clip(
                step - np.linalg.pinv(np.transpose(slopes), 1e-9) @ residual(step), *limits
            )
        if not self.is_still(place(step)):
            step = least_squares(
                residual, step, bounds=limits, xtol=1e-15, ftol=1e-15, gtol=1e-15
            ).x
        return place(step)

    def _shortened(self, point: Array) -> tuple[Fraction, ...]:
        """Return the shortest decimals near a rest that are one too: a proof needs it exactly."""
        for decimals in range(_MOST_DECIMALS + 1):
            pairs = zip(point.tolist(), self.box.radius.tolist(), strict=True)
            rounded = np.array([float(short(x, radius, decimals)) for x, radius in pairs])
            near = (np.abs(rounded - point) <= 1e-4 * self.box.radius).all()
            if near and self.box.contains(rounded) and self.is_still(rounded, _EXACTLY_STILL):
                break
        return tuple(map(exact, np.clip(rounded, self.box.low, self.box.high).tolist()))


def _needless(problem: Problem) -> list[int]:
    """Return the assumed states, and those without bounds that nothing looks at."""
    regions = problem.regions[len(problem.initial) :]
    formulas = [*rates_of(problem), *(g for region in regions for g in region.inequalities())]
    watched = {*variables_in([*formulas, *(problem.opacity.output if problem.opacity else ())])}
    watched |= set(problem.map.position if problem.map else ())
    unbounded = set(problem.no_low) & set(problem.no_high)
    return sorted({*problem.assumed, *(unbounded - watched)})
