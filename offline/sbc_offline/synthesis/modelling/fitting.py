"""Polynomials near a problem's formulas over a box, chosen by samples, with proved bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.stats import qmc

from sbc_ros.certificate.sampling.remainders import Scaled, forcing
from sbc_ros.certificate.sampling.statement import Fit, Unsampled
from sbc_ros.model.evaluation import evaluator
from sbc_ros.model.formula import Formula, parts_of, variables_in
from sbc_ros.model.intervals import peak
from sbc_ros.model.numeric import Array, monomial_values
from sbc_ros.model.polynomial import Exponents, Polynomial, exact
from sbc_ros.model.sets import Box

_WORTH_A_TERM = 0.2  # a nonlinear term stays if it is this share of the error that is left, or more
_ACCURACY = 0.025  # of a proved bound, as a share of it
_SPARE = 1.02  # on top of that, so that checking the bound takes few cells
_UP = Context(prec=4, rounding=ROUND_CEILING)


def fit_levels(scaled: Scaled, degrees: Sequence[int]) -> list[list[Polynomial]]:
    """Return each level's polynomials, of at most these degrees in the states and inputs."""
    levels, targets, n = [], scaled.rates, len(scaled.box)
    for number, degree in enumerate(degrees):
        levels.append([_fitted(target, scaled, degree, scaled.fitted) for target in targets])
        targets = [scaled.change_of(forcing(fit, number, n)) for fit in levels[-1]]
        if not variables_in(targets):
            break
    return levels


def errors_of(scaled: Scaled, levels: Sequence[Sequence[Polynomial]]) -> list[list[Formula]]:
    """Return what each level's polynomials leave of the formulas that they stand for."""
    errors, targets, n = [], scaled.rates, len(scaled.box)
    for number, level in enumerate(levels):
        errors.append([f - scaled.widened(fit) for f, fit in zip(targets, level, strict=True)])
        targets = [scaled.change_of(forcing(fit, number, n)) for fit in level]
    return errors


def estimated_remainders(scaled: Scaled, levels: Sequence[Sequence[Polynomial]]) -> Array:
    """Estimate each state's remainder over a tick, in unit coordinates and without disturbances."""
    total = np.zeros(len(scaled.box))
    for number, errors in enumerate(errors_of(scaled, levels), 1):
        values = evaluator(scaled.size, list(map(scaled.calm, errors)))(_samples(scaled.size))
        total += np.nan_to_num(np.ptp(values, axis=0), nan=np.inf) / 2 / math.factorial(number)
    return total


def proved_levels(
    scaled: Scaled, levels: Sequence[Sequence[Polynomial]]
) -> tuple[tuple[Fit, ...], ...]:
    def proved(fit: Polynomial, error: Formula) -> Fit:
        bound = _bound(error)
        calm = min(_bound(scaled.calm(error)), bound) if scaled.problem.opacity else bound
        return Fit(fit, bound, calm)

    rows = zip(levels, errors_of(scaled, levels), strict=True)
    return tuple(tuple(map(proved, level, errors)) for level, errors in rows)


def fit_curves(scaled: Scaled, close_enough: float) -> tuple[Fit, ...]:
    """Fit the regions' and outputs' functions, at the least degree that is ``close_enough``."""
    fits, n = [], len(scaled.box)
    for curve in scaled.curves:
        size = np.ptp(evaluator(n, [curve])(_samples(n)))
        for degree in range(1, 7 if len(variables_in([curve])) <= 2 else 5):
            fit = _fitted(curve, scaled, degree, n)
            if np.ptp(evaluator(n, [curve - fit])(_samples(n))) <= close_enough * size:
                break
        bound = _bound(curve - fit)
        fits.append(Fit(fit, bound, bound))
    return tuple(fits)


def _fitted(formula: Formula, scaled: Scaled, degree: int, size: int) -> Polynomial:
    """Return a polynomial in the first ``size`` variables that is affine in the inputs.

    It has the formula's own terms where it can, and least squares at Chebyshev's density for the
    rest, which comes near the least largest error.
    """
    n = len(scaled.box)
    allowed = {*scaled.kept, *range(n, size)}

    def is_allowed(exponents: Exponents) -> bool:
        used = {index for index, count in enumerate(exponents) if count}
        inputs = sum(exponents[n:])
        return used <= allowed and inputs <= 1 and sum(exponents) <= max(degree, inputs)

    plain = parts_of(formula).get((), Polynomial.constant(formula.size, 0))
    own = {e: value for e, value in plain.terms().items() if is_allowed(e) and sum(e) <= 1}
    rest = formula - Polynomial.from_terms(formula.size, own)
    used = variables_in([rest])
    candidates = (
        tuple(map(chosen.count, range(formula.size)))
        for count in range(max(degree, 1) + 1)
        for chosen in combinations_with_replacement(used, count)
    )
    basis = np.array([e for e in candidates if is_allowed(e)]).reshape(-1, formula.size)
    points = np.zeros((len(_samples(len(used))), formula.size))
    points[:, used] = _samples(len(used))
    values = evaluator(formula.size, [rest])(points)[:, 0]
    if not np.isfinite(values).all():
        raise Unsampled("model.remainder", "the equations have finite slopes in the box")
    table, wanted = monomial_values(basis, points), np.ones(len(basis), dtype=bool)
    smallest = 1e-9 * np.abs(values).max()
    for _ in range(3):
        weights = np.zeros(len(basis))
        weights[wanted] = np.linalg.lstsq(table[:, wanted], values, rcond=None)[0]
        error = np.ptp(values - table @ weights) / 2
        least = np.where(basis.sum(axis=1) > 1, _WORTH_A_TERM, 0.01) * error + smallest
        wanted &= (np.abs(weights) > least) | ~basis.any(axis=1)
    left = values - table @ weights
    weights[0] += (left.max() + left.min()) / 2
    found = {
        tuple(map(int, exponents)): exact(float(f"{weight:.7g}"))
        for exponents, weight in zip(basis, weights, strict=True)
        if abs(weight) > smallest
    }
    total = Polynomial.from_terms(formula.size, found) + Polynomial.from_terms(formula.size, own)
    return Polynomial(size, total.numerators, total.denominator)


def _bound(error: Formula) -> Fraction:
    box = Box.symmetric([1] * error.size)
    if isinstance(error, Polynomial) and error.degree() <= 1:
        bound = float(max(map(abs, error.unit_range()))) * (1 + 1e-9)
    else:
        seen = float(np.abs(evaluator(error.size, [error])(_samples(error.size))).max())
        accuracy = _ACCURACY * seen + 1e-13
        peaks = (peak(side, box, seen, accuracy) for side in (error, -error))
        bound = _SPARE * max(found.bound for found in peaks)
    if not bound < 1e100:
        raise Unsampled("model.remainder", "the equations have finite slopes in the box")
    return Fraction(_UP.create_decimal(bound))


@lru_cache
def _samples(size: int) -> Array:
    """Return points of [−1, 1]^size with Chebyshev's density, and as symmetric as can be."""
    if size <= 5:
        axis = np.cos(np.linspace(0, np.pi, (1, 201, 41, 15, 9, 7)[size]))
        grid = np.meshgrid(*[axis] * size, np.zeros(1))[:size]
        return np.reshape(grid, (size, len(axis) ** size)).T
    half = np.cos(np.pi * qmc.Sobol(size, seed=0).random(2048))
    return np.vstack([half, -half, np.sign(half[:512]), -np.sign(half[:512])])
