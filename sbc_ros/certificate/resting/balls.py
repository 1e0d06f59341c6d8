"""Matrices of balls: numpy arrays of Arb's numbers, each a midpoint with a radius.

Every operation on balls returns a ball that holds the result for all numbers in the operands, and
a comparison is true only if it is for all of them. A product with an exact zero is exactly zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq
from numpy.typing import NDArray

from sbc_ros.model.numeric import Array
from sbc_ros.model.work import spend

Balls = NDArray[np.object_]

# Bits of a midpoint. Entries of one matrix may differ by twelve orders of magnitude between units.
PRECISION = 128
# A norm is guessed in doubles and then confirmed. These are the shares added to the guess in turn.
_ALLOWANCES = (1e-12, 1e-8, 1e-3)


def _each(function: Callable[[Any], Any]) -> Callable[[Any], Balls]:
    vectorised = np.frompyfunc(function, 1, 1)
    return lambda values: np.asarray(vectorised(np.asarray(values, dtype=object)), dtype=object)


def ball(value: Fraction | float) -> arb:
    """Return a ball around a fraction, or a double as it is."""
    if isinstance(value, Fraction):
        return arb(fmpq(value.numerator, value.denominator))
    return arb(value)


def round_up(value: arb) -> float:
    """Return a double that no number in the ball exceeds."""
    if not value.is_finite():
        return math.inf
    nearest = float(value.upper())
    return nearest if arb(nearest) >= value else math.nextafter(nearest, math.inf)


balls = _each(ball)
middle = _each(lambda value: value.mid())
radius = _each(lambda value: value.rad())
size = _each(lambda value: value.abs_upper())
either_way = _each(lambda value: arb(0, value.abs_upper()))  # [−|x|, |x|]


def largest(values: Balls) -> Balls:
    """Bound from above the largest entry of each column."""
    return np.asarray(_each(lambda value: value.upper())(values).max(axis=0), dtype=object)


def nearest(values: Balls) -> Array:
    return np.asarray(middle(values).astype(float))


def above(values: Balls) -> Array:
    return np.asarray(_each(round_up)(values).astype(float))


def is_zero(values: Balls) -> NDArray[np.bool_]:
    return np.asarray(_each(lambda value: value.is_zero())(values).astype(bool))


def zeros(*shape: int) -> Balls:
    return np.full(shape, arb(0), dtype=object)


def identity(order: int) -> Balls:
    return balls(np.eye(order))


def product(left: Balls, *others: Balls) -> Balls:
    """Multiply matrices. This is quicker than `@`, and an empty sum is a ball too."""
    result = _matrix(left)
    for other in others:
        result = result * _matrix(other)
    return _array(result)


def exponential(matrix: Balls) -> Balls:
    spend(10 * len(matrix) ** 3)
    return _array(_matrix(matrix).exp())


def inverse(matrix: Balls) -> Balls:
    """Raise ZeroDivisionError unless every matrix within the balls has an inverse."""
    return _array(_matrix(matrix).inv())


def lengths(rows: Balls) -> Balls:
    """Bound from above the Euclidean length of each row."""
    squares = (size(rows) ** 2).sum(axis=-1, initial=arb(0))
    return _each(lambda value: value.upper().sqrt().upper())(squares)


def norm(matrix: Balls) -> arb:
    """Bound from above the spectral norm of every matrix within the balls."""
    return (_norm(middle(matrix)) + _norm(radius(matrix))).upper()


def _norm(matrix: Balls) -> arb:
    """‖M‖ < t exactly if t² I − MᵀM is positive definite."""
    doubles = nearest(matrix)
    if np.isfinite(doubles).all():
        guess, gram = float(np.linalg.norm(doubles, 2)), product(matrix.T, matrix)
        for allowance in _ALLOWANCES:
            bound = arb(guess * (1 + allowance))
            if _is_positive_definite(identity(len(gram)) * bound**2 - gram):
                return bound
    return arb(lengths(matrix.reshape(1, -1))[0])


def _is_positive_definite(matrix: Balls) -> bool:
    """Eliminate row by row: a symmetric matrix is positive definite if all pivots are positive."""
    while len(matrix):
        if not matrix[0, 0] > 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:] / matrix[0, 0])
    return True


def _matrix(values: Balls) -> arb_mat:
    rows, columns = values.shape
    spend(rows * columns * (4 + rows // 4))
    return arb_mat(rows, columns, values.ravel().tolist())


def _array(matrix: arb_mat) -> Balls:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())
