"""Refusing at once a problem whose smallest programs are already too large."""

import math

from sbc_offline.sos.monomials import with_divisors
from sbc_offline.synthesis.settings import Settings
from sbc_ros.errors import InputError
from sbc_ros.model.polynomial import unpack
from sbc_ros.model.problem import Problem

# Clarabel's time grows with the sixth power of a Gram matrix's rows, its memory with the fourth.
LARGEST_GRAM = 64


def least_gram(problem: Problem) -> int:
    """Estimate the rows of the largest matrix that a quadratic certificate needs."""
    n, m = len(problem.states), len(problem.inputs)
    size = n + m + len(problem.disturbances)
    copies = 2 if problem.opacity else 1
    errors = len(problem.disturbances) + (n if any(problem.measurement_error) else 0)
    # Each nonlinear monomial of the dynamics needs a row. For a pair, x̂ = x − d multiplies them,
    # and so does a linear policy in the place of an input.
    rows = 1 + copies * n + errors
    for key in with_divisors({key for f in problem.dynamics for key in f.numerators}, size):
        powers = unpack(key, size)
        if sum(powers) > 1:
            with_shadow = math.prod(power + 1 for power in powers[:n]) if problem.opacity else 1
            rows += with_shadow * (n if any(powers[n : n + m]) else 1)
    return max(rows, 2 * copies * n + errors)


def degrees_too_high(rows: int) -> InputError:
    return InputError(
        f"synthesis: these degrees need a Gram matrix of an estimated {rows}×{rows}, and the limit "
        f"is {LARGEST_GRAM}×{LARGEST_GRAM}. Lower them, or leave them out."
    )


def refuse_if_too_large(problem: Problem, settings: Settings) -> None:
    rows = least_gram(problem)
    if rows > LARGEST_GRAM:
        raise InputError(
            f"states: the problem is too large. With {len(problem.states)} states"
            f"{' and opacity' if problem.opacity else ''}, its smallest program has a Gram matrix "
            f"of an estimated {rows}×{rows}, and the limit is {LARGEST_GRAM}×{LARGEST_GRAM}. Use "
            "fewer states or nonlinear terms, or certify independent parts of the plant one by one."
        )
    n = len(problem.states)
    asked = [(n, settings.barrier_degree)]
    asked += [(2 * n, settings.augmented_barrier_degree)] if problem.opacity else []
    rows = max(math.comb(size + (degree or 2) // 2, size) for size, degree in asked)
    if rows > LARGEST_GRAM:
        raise degrees_too_high(rows)
