"""The gain and the barrier of one block.

Gains come from one family: the least effort that makes the level shrink at a given pace, which is
also the feedback that saturates last. The pace is searched, and the best design is then polished.
Each guess is scored by what the checker's own derivation proves of it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from sbc_offline.synthesis.rounding import decimal_unit
from sbc_ros.certificate.resting.balls import nearest, radius
from sbc_ros.certificate.resting.derivation import Enclosed, enclose_block
from sbc_ros.certificate.resting.design import Block, Numbers, RestingPart, Role, Unproved
from sbc_ros.certificate.resting.reach import Reach
from sbc_ros.certificate.resting.slopes import Slopes
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem

_BEYOND = 1.02  # the reach is a little beyond the range, so that full speed is within the level
_WIDEST_ANGLE = 1.5
# Shares of the states' and the inputs' spans on which a nonlinear block is tried.
_SHARES = ((1, 1), (0.6, 1), (0.35, 1), (0.35, 0.5), (0.2, 1), (0.2, 0.3), (0.1, 0.5), (0.04, 0.2))
_PACES = np.geomspace(1e-5, 1.5, 14)  # the logarithm of what a tick divides the level by
_REFINEMENTS = 6
_POLISHES, _FIRST_STEP = 150, 0.15
_DIGITS = 7
_ROOM_FOR_DOUBT = 3  # the greatest level should be so many times that of a robot at rest


class Design(NamedTuple):
    """``coverage`` is the share of the settling states' ranges that the greatest level covers."""

    block: Block
    reach: Reach
    coverage: float
    score: float


@dataclass(frozen=True)
class Brief:
    """What a block is designed for.

    ``room`` is how far each input may be from its rest. A held state should stay within a small
    part of its entry in ``widths``, and ``tightness`` says how much that outweighs coverage.
    ``tick`` is called often, and may raise.
    """

    problem: Problem
    part: RestingPart
    room: Numbers
    widths: Array
    tightness: float
    tick: Callable[[], None]


def design_block(brief: Brief, states: tuple[int, ...], inputs: tuple[int, ...]) -> Design | None:
    """Return the best design found that uses these inputs, if any. With none, the gain is zero."""
    best = None
    tried: list[Array] = []
    for state_share, input_share in _SHARES:
        if best and best.reach.holds and best.coverage >= state_share:
            break
        try:
            search = _Search(brief, states, inputs, state_share, input_share)
        except Unproved:
            continue
        if inputs and not search.deafness:
            break
        doubt = nearest(radius(search.enclosed.tick.end))
        if not any(np.allclose(doubt, earlier, rtol=0.02, atol=1e-25) for earlier in tried):
            tried.append(doubt)
            if (found := search.best()) and _better(best, found) is found:
                best, winner = found, search
    best = best and winner.polished(best)
    return best if best and best.reach.holds else None


def _better(*designs: Design | None) -> Design | None:
    return max(filter(None, designs), key=lambda design: design.score, default=None)


class _Search:
    """Works in coordinates where each state's span and each input's room is 1."""

    def __init__(
        self,
        brief: Brief,
        states: tuple[int, ...],
        inputs: tuple[int, ...],
        state_share: float,
        input_share: float,
    ) -> None:
        problem, part, at = brief.problem, brief.part, list(states)
        self.brief, self.widths = brief, brief.widths[at]
        self.settling = np.array([part.roles[i] is Role.SETTLING for i in states])
        self.noise = np.array(problem.measurement_error, dtype=float)[at]
        rest = np.array(part.rest_state, dtype=float)

        def farthest(low: Array, high: Array) -> Array:
            return np.asarray(np.maximum(rest - low, high - rest)[at])

        safe, starts = problem.safe_box, [r.box(problem.state_box) for r in problem.initial]
        self.spans = np.where(self.settling, farthest(safe.low, safe.high), 2 * safe.radius[at])
        self.spans[np.isin(at, problem.angles)] = np.minimum(self.spans, _WIDEST_ANGLE)[
            np.isin(at, problem.angles)
        ]
        self.first = np.max([farthest(box.low, box.high) for box in starts], axis=0) * self.settling
        reach = _BEYOND * self.spans * np.where(self.settling, state_share, 1.0)
        room = tuple(exact(float(brief.room[j] * exact(float(input_share)))) for j in inputs)
        self.room = np.array(room, dtype=float)
        self.block = Block(states, inputs, (), (), tuple(map(_short, reach)), room)
        slopes = Slopes(problem, replace(part, blocks=(self.block,)))
        self.enclosed: Enclosed = enclose_block(slopes, self.block, steered=bool(inputs))
        model = self.enclosed.model * np.append(self.spans, self.room) / self.spans[:, None]
        self.own, self.steered = np.hsplit(model, [len(states)])

    @property
    def deafness(self) -> list[NDArray[np.bool_]]:
        """The choices of states to leave without gain.

        Noise that is fed back keeps a block moving, which only one that drives nothing may do.
        """
        noisy = self.noise > 0
        choices = [] if noisy.all() else [noisy]
        return choices + [np.zeros_like(noisy)] * bool(noisy.any() and not self.enclosed.drifting)

    def best(self) -> Design | None:
        if not self.room.size:
            return self._best_shape(np.zeros((0, len(self.own))), np.eye(len(self.own)))
        return _better(*(_peak(partial(self._at_pace, deaf)) for deaf in self.deafness))

    def polished(self, best: Design) -> Design:
        """Try seeded changes of gain and shape, with longer steps after each that helps."""
        n, m = self.steered.shape
        random, step = np.random.default_rng(0), _FIRST_STEP
        for _ in range(_POLISHES if n > 1 else 0):
            self.brief.tick()
            shape = np.array(best.block.shape, dtype=float) * self.spans
            gain = np.array(best.block.gain, dtype=float).reshape(m, n) * self.spans
            change = np.eye(n) + step * random.normal(size=(n, n)) / n
            tried = self._judged(
                gain / self.room[:, None] * np.exp(step * random.normal(size=(m, n))),
                np.asarray(np.linalg.qr(change @ shape, mode="r")),
            )
            if tried and tried.score > best.score:
                best, step = tried, min(1.4 * step, 1.0)
            else:
                step *= 0.93
        return best

    def _at_pace(self, deaf: NDArray[np.bool_], pace: float) -> Design | None:
        """Return the design for one pace, with no gain on the ``deaf`` states."""
        self.brief.tick()
        n, m = self.steered.shape
        own, steered = self.own * math.exp(pace), self.steered * math.exp(pace)
        unit = float(np.abs(steered).max()) / pace or 1.0  # keeps the equation well scaled
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cost = solve_discrete_are(
                    own, steered / unit, 1e-4 * pace**2 * np.eye(n), np.eye(m)
                )
            pulled = steered.T @ cost / unit
            gain = -np.linalg.solve(np.eye(m) + pulled @ steered / unit, pulled @ own) / unit
        except (np.linalg.LinAlgError, ValueError):
            return None
        return self._best_shape(np.where(deaf, 0.0, gain), cost)

    def _best_shape(self, gain: Array, weight: Array) -> Design | None:
        loop = self.own + self.steered @ gain
        if not (np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() < 1):
            return None
        return _better(*(self._judged(gain, shape) for shape in _shapes(loop, weight)))

    def _judged(self, gain: Array, shape: Array) -> Design | None:
        shape = _rounded(shape / np.abs(shape).max()) / self.spans
        gain = _rounded(gain) * self.room[:, None] / self.spans
        block = replace(self.block, gain=_decimals(gain), shape=_decimals(shape))
        try:
            reach = self.enclosed.reach(block)
        except Unproved:
            return None
        if not reach.greatest > 0:
            return None

        # The level of a speed, with the held states at their best anchor.
        held = shape[:, ~self.settling]
        levels = np.linalg.norm(shape - held @ np.linalg.pinv(held) @ shape, axis=0) * self.settling
        coverage = reach.greatest / max(reach.greatest, *(levels * self.spans))
        resting = max(reach.least, float(np.linalg.norm(np.abs(shape) @ self.noise)))
        starting = _BEYOND * (float(levels @ self.first) + resting)
        score = sum(
            weight * math.log(reach.greatest / max(reach.greatest, level))
            for weight, level in (
                (1, _ROOM_FOR_DOUBT * resting),
                (8, starting),
                (50, _BEYOND * resting),
            )
        )
        if reach.settles and self.settling.all():
            score += 2 * math.log(coverage) + math.log(1 - reach.rate)
        else:
            lost = 2 * (reach.spread * resting + reach.floor)[-len(shape) :] / self.widths
            score += 0.25 * math.log(coverage) + 0.05 * math.log(1 - reach.rate)
            score -= self.brief.tightness * float(
                lost.sum(where=~self.settling | self.settling.all())
            )
        return Design(block, reach, coverage, score)


def _shapes(loop: Array, weight: Array) -> Iterator[Array]:
    """Yield roots of quadratic forms that the loop shrinks: some round, some that shrink fast."""
    if len(loop) == 1:
        yield np.ones((1, 1))
        return
    slowest = max(float(np.abs(np.linalg.eigvals(loop)).max()), 0.05)
    forms = [weight]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for share, start in ((0.3, weight), (0.75, weight), (0.5, np.eye(len(loop)))):
            try:
                forms.append(solve_discrete_lyapunov(loop.T / slowest**share, start))
            except (np.linalg.LinAlgError, ValueError):
                continue
    for form in forms:
        try:
            root = np.linalg.cholesky((form + form.T) / 2).T
        except np.linalg.LinAlgError:
            continue
        if np.isfinite(root).all():
            yield np.asarray(root, dtype=float)


def _peak(design_at: Callable[[float], Design | None]) -> Design | None:
    """Scan the paces, then halve the step around the best."""
    found = {float(pace): design for pace in _PACES if (design := design_at(float(pace)))}
    step = float(_PACES[1] / _PACES[0])
    for _ in range(_REFINEMENTS if found else 0):
        step, best = math.sqrt(step), max(found, key=lambda pace: found[pace].score)
        for pace in (best / step, best * step):
            if pace <= _PACES[-1] and (design := design_at(pace)):
                found[pace] = design
    return _better(*found.values())


def _rounded(matrix: Array) -> Array:
    """Drop what is only the solver's rounding, so that structure shows as exact zeros."""
    return np.where(np.abs(matrix) < 1e-9 * np.abs(matrix).max(initial=0.0), 0.0, matrix)


def _short(value: float) -> Fraction:
    if not value:
        return Fraction(0)
    unit = decimal_unit(abs(value), _DIGITS)
    return round(Fraction(value) / unit) * unit


def _decimals(matrix: Array) -> tuple[Numbers, ...]:
    return tuple(tuple(map(_short, row)) for row in matrix.tolist())
