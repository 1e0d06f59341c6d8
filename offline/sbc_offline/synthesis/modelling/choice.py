"""The models to try for a problem: the states left out, the box, the degrees and the instants."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sbc_offline.synthesis.diagnosis.size import least_gram
from sbc_offline.synthesis.modelling.fitting import (
    estimated_remainders,
    fit_curves,
    fit_levels,
    proved_levels,
)
from sbc_offline.synthesis.rounding import short
from sbc_ros.certificate.sampling.model import given_states, may_leave_out, sampled_model
from sbc_ros.certificate.sampling.remainders import Scaled, curves_of
from sbc_ros.certificate.sampling.statement import MOST_INSTANTS, Fit, Sampling, Unsampled
from sbc_ros.certificate.sampling.tick import solve_tick
from sbc_ros.model.formula import variables_in
from sbc_ros.model.functions import Undefined
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, nearest_turn

# The degrees of the levels, by the degree of the model.
_DEGREES = {
    2: [(2, 0), (2, 1), (2, 1, 0), (2, 2, 0), (2, 2, 1, 0)],
    3: [(3, 0), (3, 1, 0), (3, 3, 0), (3, 3, 1, 0)],
}
_HARMLESS = 0.03  # a remainder below this share of a state's own motion needs no better model
_WORTH_A_DEGREE = 0.5  # a higher degree must leave at most this share of the remainders
_LARGEST_GRAM = 48
_CLOSE_CURVE = 0.01  # of a function's spread
_ANGLE_REACH = 3.0  # of an angle that `safe` does not bound, to each side of its starts
# The share of a state's radius that the time between ticks may cost: without looking between them,
# which makes each tick's work larger, and with.
_SAG_ALONE, _SAG_DIVIDED = 0.025, 0.01
_SAG_A_STATE = 0.012  # with many states the set seldom reaches the limits, and the work counts more


class Model(NamedTuple):
    """A plain ``problem`` that stands for the user's by ``sampling``.

    ``roughness`` is the largest share of a state's motion that is left to its remainder.
    """

    problem: Problem
    sampling: Sampling
    roughness: float

    @property
    def is_close(self) -> bool:
        return self.roughness <= _HARMLESS


def left_out_states(problem: Problem) -> tuple[int, ...]:
    """Return the states that need no place in the proof.

    Assumed and constant ones count as disturbances, unless a requirement names one of them.
    """
    chosen, given = set(may_leave_out(problem)), set(given_states(problem))
    bounded = given if given <= chosen else set()
    while True:
        kept = [side for index, side in enumerate(problem.right_sides) if index not in chosen]
        needed = (chosen - bounded) & set(variables_in(kept))
        if not needed:
            return tuple(sorted(chosen))
        chosen -= needed


def whole_box(problem: Problem) -> Box:
    """Return the box of all that robot and shadow may need."""
    is_linear = all(side.degree() <= 1 for side in problem.right_sides) and not curves_of(problem)
    roams = is_linear and problem.opacity and not problem.opacity.safe_shadow
    box = problem.state_box if roams else problem.safe_box
    for index in given_states(problem):
        box = box.with_interval(index, *problem.state_box.intervals[index])
    starts = problem.initial[0].box(problem.state_box).centre
    for index in problem.angles:
        middle, reach = float(starts[index]), _ANGLE_REACH
        if arc := problem.safe.bounds[index]:
            low, high = map(float, arc)
            middle, reach = float(nearest_turn((low + high) / 2, middle)), (high - low) / 2
        box = box.with_interval(index, exact(middle - reach), exact(middle + reach))
    return box


def curved_states(problem: Problem) -> list[int]:
    """Return the states in which a narrower box makes the equations more nearly linear."""
    left_out, given = left_out_states(problem), given_states(problem)
    kept = [index for index in range(len(problem.states)) if index not in left_out]
    return [
        index
        for index in kept
        if index not in given
        and variables_in(problem.right_sides[row].derivative(index) for row in kept)
    ]


def narrowed(box: Box, around: Box, shares: Sequence[float] | Array) -> Box:
    """Return a box that keeps these shares of the room between ``around`` and ``box``."""
    for index, share in enumerate(shares):
        if share < 1:
            (low, high), radius = box.intervals[index], float(box.radius[index] * share)
            near_low, near_high = (min(max(end, low), high) for end in around.intervals[index])
            new_low = short(float(near_low + (low - near_low) * exact(share)), radius, 3)
            new_high = short(float(near_high + (high - near_high) * exact(share)), radius, 3)
            ends = exact(float(max(low, new_low))), exact(float(min(high, new_high)))
            box = box.with_interval(index, *ends)
    return box


def models_on(problem: Problem, box: Box) -> Iterator[Model]:
    """Yield the linear model on a box, and then any of a higher degree that is far closer.

    Raise `Unsampled` if there is none.
    """
    left_out = left_out_states(problem)
    scaled = Scaled(problem, box, left_out)
    curves = fit_curves(scaled, _CLOSE_CURVE)
    linear = fit_levels(scaled, (1,))
    motion = np.array([float(np.ptp(list(map(float, fit.unit_range())))) / 2 for fit in linear[0]])

    def roughness(levels: Sequence[Sequence[Polynomial]]) -> float:
        remainders = estimated_remainders(scaled, levels)
        return float((remainders / np.maximum(motion + remainders, 1e-300)).max())

    chosen, failure, found = [linear], None, False
    for degree, options in _DEGREES.items():
        if roughness(chosen[-1]) > _HARMLESS:
            fits = []
            for degrees in options if problem.continuous else [(degree,)]:
                try:
                    fits.append(fit_levels(scaled, degrees))
                except Unsampled:
                    break
            # Each level costs a little, as it may bring terms of its own.
            best = min(fits, key=lambda f: roughness(f) * 1.1 ** len(f), default=linear)
            if roughness(best) < _WORTH_A_DEGREE * roughness(chosen[-1]):
                chosen.append(best)
    for levels in chosen:
        try:
            proved = proved_levels(scaled, levels)
            sampling = Sampling(box, left_out, proved, curves)
            if problem.continuous:
                sampling = replace(sampling, instants=_instants(proved))
            model = sampled_model(problem, sampling)
        except Unsampled as error:
            failure = error
            continue
        if levels is linear or least_gram(model) <= _LARGEST_GRAM:
            found = True
            yield Model(model, sampling, roughness(levels))
    if failure and not found:
        raise failure


def _instants(levels: Sequence[Sequence[Fit]]) -> tuple[Fraction, ...]:
    """Cut the tick until the runs sag little between the cuts."""
    instants: list[Fraction] = []
    while True:
        try:
            sags = [float(max(stretch.sag)) for stretch in solve_tick(levels, instants)]
        except Undefined as error:
            raise Unsampled("model.tick", "the fitted equations last for a tick") from error
        if max(sags) <= (
            _SAG_DIVIDED if instants else max(_SAG_ALONE, _SAG_A_STATE * len(levels[0]))
        ):
            return tuple(instants)
        cuts = []
        for (start, end), sag in zip(
            pairwise([Fraction(0), *instants, Fraction(1)]), sags, strict=True
        ):
            parts = math.ceil(math.sqrt(sag / _SAG_DIVIDED))
            parts = parts if parts <= 8 else 2  # the bound on a long stretch says little
            shares = (start + (end - start) * Fraction(k, parts) for k in range(1, parts))
            cuts += [exact(float(f"{float(share):.4g}")) for share in shares]
        finer = sorted({*instants, *cuts} - {Fraction(1)})
        if len(finer) > MOST_INSTANTS or finer == instants:
            return tuple(instants)
        instants = finer
