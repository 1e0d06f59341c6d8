"""From ẋ = g(x, u, w) to x⁺ = f(x, u, w), with u and w held over each tick.

The exponential Euler method takes x⁺ = x + Φ g(x, u, w), where Φ = ∫₀^dt exp(Aτ) dτ and A is
∂g/∂x at one point. For a linear g this is the exact zero-order hold. For any other it is exact in
the linear part, and it keeps g's degree, its equilibria, and its being affine in the inputs.
"""

import decimal
import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sbc_offline.spec import limits
from sbc_offline.spec.arithmetic import Arithmetic, require_in_range
from sbc_offline.spec.tokens import ExpressionError
from sbc_ros.model.polynomial import Exponents, Polynomial, exact
from sbc_ros.model.problem import Problem

Decimals = NDArray[np.object_]

# Decimal arithmetic gives every machine the same model, and a zero or a one stays exactly that.
_WORKING = decimal.Context(prec=50, Emax=10 * limits.MAGNITUDE)
_KEPT = decimal.Context(prec=15)
# With ‖A τ‖ at most 1/16, this many terms of the series leave an error below 1e-43.
_SMALL_NORM = Decimal("0.0625")
_SERIES_TERMS = 20
# A term that moves a state by less than this share of its range is what cancellation left over.
_NEGLIGIBLE = Decimal("1e-30")


def discretise(problem: Problem, arithmetic: Arithmetic) -> Problem:
    """Return the sampled model of a problem whose ``dynamics`` hold the right sides of an ODE."""
    rates = problem.dynamics
    terms = [rate.terms() for rate in rates]
    monomials = list(dict.fromkeys(exponents for term in terms for exponents in term))
    n, size = len(rates), rates[0].size
    arithmetic.spend(n * len(monomials) * (n + size))
    centre = [(low + high) / 2 for low, high in problem.safe_box.intervals]
    point = [*centre, *problem.idle_input, *problem.nominal_disturbance]
    try:
        with decimal.localcontext(_WORKING):
            table = _decimals([[term.get(key, Fraction()) for key in monomials] for term in terms])
            slopes = _slopes(monomials, _decimals([point])[0], n)
            changes = _hold(table @ slopes, Decimal(repr(problem.dt)), arithmetic) @ table
            dynamics = _next_states(problem, monomials, changes)
    except decimal.Overflow as error:
        raise ExpressionError("the states overflow within one tick. Shorten dt.") from error
    for polynomial in dynamics:
        require_in_range(polynomial)
    if all(sum(exponents) <= 1 for exponents in monomials):
        method = f"exact zero-order hold of the linear ODE, to {_KEPT.prec} digits"
    else:
        at = ", ".join(f"{x} = {float(c):.6g}" for x, c in zip(problem.states, centre, strict=True))
        method = f"exponential Euler about {at}, which approximates the nonlinear ODE"
    return replace(problem, dynamics=dynamics, discretisation=method)


def _decimals(rows: Sequence[Sequence[Fraction]]) -> Decimals:
    return np.array([[Decimal(v.numerator) / v.denominator for v in row] for row in rows], object)


def _value(exponents: Sequence[int], point: Decimals) -> Decimal:
    powers = (x**power for x, power in zip(point, exponents, strict=True) if power)
    return Decimal(math.prod(powers))


def _slopes(monomials: Sequence[Exponents], point: Decimals, states: int) -> Decimals:
    """Return each monomial's derivatives by the states."""
    slopes = np.zeros((len(monomials), states), object)
    for row, exponents in enumerate(monomials):
        for index, power in enumerate(exponents[:states]):
            if power:
                lowered = (*exponents[:index], power - 1, *exponents[index + 1 :])
                slopes[row, index] = power * _value(lowered, point)
    return slopes


def _hold(matrix: Decimals, dt: Decimal, arithmetic: Arithmetic) -> Decimals:
    """Return Φ(dt): by its series over a short time τ, then by Φ(2τ) = Φ(τ) (2 + A Φ(τ))."""
    norm = np.abs(matrix).sum(axis=1).max()
    doublings = int(norm * dt / _SMALL_NORM).bit_length()
    arithmetic.spend((_SERIES_TERMS + 2 * doublings) * (10 + len(matrix) ** 3 // 2))
    tau = dt / 2**doublings
    identity = np.eye(len(matrix), dtype=object)
    hold = term = identity * tau
    for order in range(2, _SERIES_TERMS + 2):
        term = term @ matrix * tau / order
        hold = hold + term
    for _ in range(doublings):
        hold = hold @ (2 * identity + matrix @ hold)
    return np.asarray(hold)


def _next_states(
    problem: Problem, monomials: Sequence[Exponents], changes: Decimals
) -> tuple[Polynomial, ...]:
    """Return x + changes · monomials, with short coefficients."""
    box = problem.state_box * problem.input_box * problem.disturbance_box
    largest = _decimals([[max(map(abs, interval)) for interval in box.intervals]])[0]
    reaches = [_value(exponents, largest) for exponents in monomials]
    widths = _decimals([[exact(radius) for radius in problem.state_box.radius]])[0]
    dynamics = []
    for x, row, width in zip(Polynomial.variables(len(box)), changes, widths, strict=False):
        kept = {
            exponents: Fraction(_KEPT.create_decimal(value))
            for exponents, value, reach in zip(monomials, row, reaches, strict=True)
            if abs(value) * reach > _NEGLIGIBLE * width
        }
        dynamics.append(x + Polynomial.from_terms(len(box), kept))
    return tuple(dynamics)
