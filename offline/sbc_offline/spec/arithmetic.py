"""Exact polynomial arithmetic that refuses a result past the limits before computing it."""

import math
from collections.abc import Sequence
from fractions import Fraction

from sbc_offline.spec import limits
from sbc_offline.spec.tokens import ExpressionError
from sbc_offline.spec.wording import quote
from sbc_ros.model.polynomial import Polynomial

_MAX_BITS = math.ceil(limits.DIGITS * math.log2(10))
_LARGEST = 10**limits.MAGNITUDE
# What one operation costs before it touches a term, in the units of `limits.WORK`.
_OVERHEAD = 25
_OUT_OF_RANGE = (
    f"is outside the limit of 1e-{limits.MAGNITUDE} to 1e{limits.MAGNITUDE} in size. "
    "Choose units that bring it nearer to 1."
)


def literal(text: str) -> Fraction:
    """Return the exact value of a decimal number such as 2.5e-3."""
    exponent = text.lower().partition("e")[2]
    if len(text) > limits.DIGITS:
        raise ExpressionError(
            f"{quote(text)} has more digits than the limit of {limits.DIGITS}. Round it."
        )
    if abs(int(exponent or 0)) > limits.MAGNITUDE + limits.DIGITS:
        raise ExpressionError(f"{quote(text)} {_OUT_OF_RANGE}")
    return Fraction(text)


def require_in_range(polynomial: Polynomial) -> None:
    """Refuse coefficients that the floating-point side of the tool could not work with."""
    scale = polynomial.denominator
    for value in map(abs, polynomial.numerators.values()):
        if value > scale * _LARGEST or value * _LARGEST < scale:
            raise ExpressionError(f"a number here {_OUT_OF_RANGE}")


def is_constant(polynomial: Polynomial) -> bool:
    return not any(polynomial.numerators)


class Arithmetic:
    """One file's allowance of work. All its expressions draw on it, so no repetition is slow."""

    def __init__(self) -> None:
        self._work = 0

    def spend(self, operations: int, bits: int = 0) -> None:
        """Account for operations on terms whose coefficients are ``bits`` long."""
        if bits > _MAX_BITS:
            raise ExpressionError(
                f"an exact coefficient would pass the limit of {limits.DIGITS} digits. "
                "Lower the powers, or round the constants."
            )
        self._work += _OVERHEAD + operations * (1 + bits // 256)
        if self._work > limits.WORK:
            raise ExpressionError(
                f"multiplying out this file takes more than the limit of {limits.WORK} "
                "operations on terms. Simplify the expressions."
            )

    def add(self, terms: Sequence[Polynomial]) -> Polynomial:
        if len(terms) == 1:
            return terms[0]
        # Adding halves keeps a long sum from taking quadratic time.
        left, right = self.add(terms[: len(terms) // 2]), self.add(terms[len(terms) // 2 :])
        total = left + right
        self.spend(len(left.numerators) + len(right.numerators), _bits(total))
        return _few_terms(total)

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if not is_constant(left) and not is_constant(right):
            _require_degree(self.degree(left) + self.degree(right))
        self.spend(len(left.numerators) * len(right.numerators), _bits(left) + _bits(right))
        return _few_terms(left * right)

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        """Return base^exponent. Only a constant other than zero may have a negative exponent."""
        if is_constant(base):
            self.spend(1, (_bits(base) - 1) * abs(exponent))
            return Polynomial.constant(base.size, base.constant_term**exponent)
        _require_degree(self.degree(base) * exponent)
        result = Polynomial.constant(base.size, 1)
        for _ in range(exponent):
            result = self.multiply(result, base)
        return result

    def degree(self, polynomial: Polynomial) -> int:
        self.spend(len(polynomial.numerators) * (2 + polynomial.size // 2))
        return polynomial.degree()


def _bits(polynomial: Polynomial) -> int:
    return max([polynomial.denominator, *map(abs, polynomial.numerators.values())]).bit_length()


def _require_degree(degree: int) -> None:
    if degree > limits.DEGREE:
        shown = degree if degree < 10**12 else "over 10^12"
        raise ExpressionError(
            f"the degree would be {shown}, and the limit is {limits.DEGREE}. Lower the powers."
        )


def _few_terms(polynomial: Polynomial) -> Polynomial:
    if len(polynomial.numerators) > limits.TERMS:
        raise ExpressionError(
            f"multiplied out, this has more terms than the limit of {limits.TERMS}. Simplify it."
        )
    return polynomial
