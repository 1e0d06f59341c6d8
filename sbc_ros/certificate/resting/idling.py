"""Where starts can go under the idle input, until the first command acts. All bounds are exact."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from sbc_ros.certificate.resting.design import Unproved
from sbc_ros.certificate.resting.slopes import bounds, rates_of
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, Interval
from sbc_ros.model.uncertainty import round_up
from sbc_ros.model.work import spend

_PIECES = (4, 16, 64)  # of a tick, tried in turn
_WIDENINGS = 6
_SPARE = Fraction(9, 8)
_STEPS_A_STATE = 300
_MOST_PIECES = 512  # in one run


class Idling(NamedTuple):
    """The states at the ``end`` and on the ``way``, and the same less each run's own start."""

    end: Box
    way: Box
    moved: Box
    moved_on_way: Box


def idle(problem: Problem, start: Box, ticks: int) -> Idling:
    """Enclose all runs from a box over so many ticks, or raise `Unproved`."""
    held = Box.between(problem.idle_input, problem.idle_input) * problem.disturbance_box
    nothing = Box.symmetric([0] * len(start))
    still = Idling(start, start, nothing, nothing)
    if not ticks or not any(any(bounds(g, start * held)) for g in rates_of(problem)):
        return still
    for pieces in _PIECES if problem.continuous else (1,):
        run, step = still, exact(problem.dt) / pieces
        for _ in range(ticks * pieces if ticks * pieces <= _MOST_PIECES else 0):
            taken = (
                _flow(problem, run.end, held, step)
                if problem.continuous
                else _step(problem, run.end, held)
            )
            if taken is None:
                break
            end, change = taken
            moved = _sum(run.moved, change)
            way = _sum(run.end, _hull(nothing, change)) if problem.continuous else end
            run = Idling(end, _hull(run.way, way), moved, _hull(run.moved_on_way, moved))
        else:
            if run is not still:
                return run
    raise Unproved("no bound was found on the runs before the first command acts")


def _step(problem: Problem, start: Box, held: Box) -> tuple[Box, Box]:
    """Return the states after a step, and their change."""
    end = _short(bounds(f, start * held) for f in problem.right_sides)
    return end, _short(bounds(g, start * held) for g in rates_of(problem))


def _flow(problem: Problem, start: Box, held: Box, step: Fraction) -> tuple[Box, Box] | None:
    """Do `_step` for an ODE. Runs stay in a box if the rates within it cannot take them out."""
    rates, nothing = problem.right_sides, Box.symmetric([0] * len(start))
    guess = nothing
    for _ in range(_WIDENINGS + len(start)):
        way = _sum(start, guess) * held
        change = _short(_times(bounds(g, way), (step, step)) for g in rates)
        if _hull(guess, change) == guess:
            break
        guess = _hull(guess, _short(_times(c, (_SPARE, _SPARE)) for c in change.intervals))
    else:
        return None
    # A state's own start is kept apart from its change, or a lag would seem to grow.
    end = []
    for index, (g, x) in enumerate(zip(rates, Polynomial.variables(len(way)), strict=False)):
        low, high = bounds(g * step + x, way.with_interval(index, *start.intervals[index]))
        less, more = _times(bounds(g.derivative(index), way), guess.intervals[index])
        end.append((low + step * less, high + step * more))
    return _short(end).intersection(_sum(start, change)), change


def _short(intervals: Iterable[Interval]) -> Box:
    """Round each radius up, so that no more digits are lost far from the origin than near it."""
    ends = []
    for low, high in intervals:
        spend(_STEPS_A_STATE)
        if max(abs(low), abs(high)) > 10**150:
            raise Unproved("the runs may diverge before the first command acts")
        near = Fraction(float(low))
        ends.append((near - round_up(near - low), near + round_up(high - near)))
    return Box(tuple(ends))


def _times(a: Interval, b: Interval) -> Interval:
    corners = [x * y for x in a for y in b]
    return min(corners), max(corners)


def _sum(a: Box, b: Box) -> Box:
    pairs = zip(a.intervals, b.intervals, strict=True)
    return Box(tuple((x[0] + y[0], x[1] + y[1]) for x, y in pairs))


def _hull(a: Box, b: Box) -> Box:
    pairs = zip(a.intervals, b.intervals, strict=True)
    return Box(tuple((min(x[0], y[0]), max(x[1], y[1])) for x, y in pairs))
