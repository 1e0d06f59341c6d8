"""The formulas that a certificate's fits stand for, and the check that they do.

With states t and inputs v scaled to [−1, 1], and time in ticks, the plant is ṫ = G(t, v, w). The
first level fits G by A t + N₀(t, v). Each further level fits the rate at which the last one's N
changes along a run, ∇N · G, by a new N. The last N does not depend on t, and so does not change.
A discrete plant has one level, which fits t⁺ − t.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from sbc_ros.certificate.sampling.statement import Sampling, Unsampled
from sbc_ros.model.formula import Composite, Formula, variables_in
from sbc_ros.model.functions import Undefined
from sbc_ros.model.intervals import peak
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box

_OVER_A_TURN = (Fraction(-16, 5), Fraction(16, 5))


class Scaled:
    """A problem's formulas in unit coordinates: of ``box``, then of U, then of W."""

    def __init__(self, problem: Problem, box: Box, left_out: Sequence[int]) -> None:
        for index in left_out:  # whatever it is, it may act on the others
            whole = _OVER_A_TURN if index in problem.angles else problem.state_box.intervals[index]
            box = box.with_interval(index, *whole)
        self.problem, self.box = problem, box
        self.kept = [index for index in range(len(box)) if index not in left_out]
        self.fitted = len(box) + len(problem.inputs)
        everything = box * problem.input_box * problem.disturbance_box
        self.size = len(everything)
        point = everything.from_unit(Polynomial.variables(self.size))
        self.rates: list[Formula] = [Polynomial.constant(self.size, 0)] * len(box)
        for index in self.kept:
            side, (low, high) = problem.right_sides[index].compose(point), box.intervals[index]
            change = side * exact(problem.dt) if problem.continuous else side - point[index]
            self.rates[index] = change / ((high - low) / 2)
        states = box.from_unit(Polynomial.variables(len(box)))
        self.curves = [curve.compose(states) for curve in curves_of(problem)]

    def widened(self, polynomial: Polynomial) -> Polynomial:
        """Return a polynomial in (t, v) as one in (t, v, w)."""
        return Polynomial(self.size, polynomial.numerators, polynomial.denominator)

    def calm(self, formula: Formula) -> Formula:
        """Return a formula under the nominal disturbance, which is the shadow's."""
        problem = self.problem
        pairs = zip(problem.nominal_disturbance, problem.disturbance_box.intervals, strict=True)
        fixed = [(2 * w - low - high) / (high - low or 1) for w, (low, high) in pairs]
        constants = [Polynomial.constant(self.size, value) for value in fixed]
        return formula.compose([*Polynomial.variables(self.size)[: self.fitted], *constants])

    def change_of(self, forcing: Polynomial) -> Formula:
        """Return ∇N · G."""
        total: Formula = Polynomial.constant(self.size, 0)
        for index in self.kept:
            total = total + self.widened(forcing.derivative(index)) * self.rates[index]
        return total


def curves_of(problem: Problem) -> list[Composite]:
    """Return the inequalities and outputs that are no polynomials, each once."""
    formulas = [g for region in problem.regions for g in region.where]
    formulas += problem.opacity.output if problem.opacity else ()
    return list(dict.fromkeys(f for f in formulas if isinstance(f, Composite)))


def linear_part(fit: Polynomial, states: int) -> list[Fraction]:
    """Return the row of A in a first level's fit."""
    return [fit.derivative(index).constant_term for index in range(states)]


def forcing(fit: Polynomial, level: int, states: int) -> Polynomial:
    """Return the N of a fit at a level, counted from 0."""
    slopes = linear_part(fit, states) if level == 0 else ()
    pairs = zip(Polynomial.variables(fit.size), slopes, strict=False)
    return sum((t * -slope for t, slope in pairs if slope), fit)


def check_remainders(scaled: Scaled, sampling: Sampling) -> None:
    """Raise `Unsampled` unless every fit is within its bounds of what it stands for."""
    problem, n = scaled.problem, len(scaled.box)
    fits = [fit.polynomial for fits in (*sampling.levels, sampling.curves) for fit in fits]
    last = [forcing(f.polynomial, len(sampling.levels) - 1, n) for f in sampling.levels[-1]]
    is_complete = all(i >= n for i in variables_in(last)) if problem.continuous else True
    if not (
        is_complete
        and (problem.continuous or (len(sampling.levels) == 1 and not sampling.instants))
        and len(sampling.curves) == len(scaled.curves)
        and not set(variables_in(fits)) & set(sampling.left_out)
        and all(fit.degree(range(n, fit.size)) <= 1 for fit in fits)
    ):
        raise Unsampled("model.form", "the fits have the form that the problem needs")
    targets = scaled.rates
    for number, level in enumerate(sampling.levels):
        for index in scaled.kept:
            name, fit = problem.states[index], level[index]
            error = targets[index] - scaled.widened(fit.polynomial)
            calm = not problem.opacity or _is_within(scaled.calm(error), fit.calm_bound)
            if not (calm and fit.calm_bound <= fit.bound and _is_within(error, fit.bound)):
                statement = f"the equation of {name} is within its remainder of its fit"
                raise Unsampled(f"model.remainder.{name}", statement)
        targets = [scaled.change_of(forcing(fit.polynomial, number, n)) for fit in level]
    for number, (curve, fit) in enumerate(zip(scaled.curves, sampling.curves, strict=True), 1):
        if not _is_within(curve - fit.polynomial, fit.bound):
            statement = f"function {number} of the regions and outputs is within its remainder"
            raise Unsampled(f"model.curve.{number}", statement)


def _is_within(error: Formula, bound: Fraction) -> bool:
    box = Box.symmetric([1] * error.size)
    try:
        if max(map(abs, box.range_of(error))) <= bound:
            return True
    except Undefined:
        pass
    enough = float(bound) * (1 - 1e-12)
    return all(peak(side, box, enough).bound <= bound for side in (error, -error))
