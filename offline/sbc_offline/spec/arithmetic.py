"""Exact arithmetic on formulas that refuses a result past the limits before computing it."""

import math
from collections.abc import Sequence
from fractions import Fraction

from sbc_offline.spec import limits
from sbc_offline.spec.tokens import ExpressionError
from sbc_offline.spec.wording import quote
from sbc_ros.model.formula import Formula, constant_of, parts_of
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


def require_in_range(formula: Formula) -> None:
    """Refuse coefficients that the floating-point side of the tool could not work with."""
    for polynomial in parts_of(formula).values():
        scale = polynomial.denominator
        for value in map(abs, polynomial.numerators.values()):
            if value > scale * _LARGEST or value * _LARGEST < scale:
                raise ExpressionError(f"a number here {_OUT_OF_RANGE}")


def is_constant(formula: Formula) -> bool:
    return constant_of(formula) is not None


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

    def add(self, terms: Sequence[Formula]) -> Formula:
        if len(terms) == 1:
            return terms[0]
        # Adding halves keeps a long sum from taking quadratic time.
        left, right = self.add(terms[: len(terms) // 2]), self.add(terms[len(terms) // 2 :])
        total = left + right
        self.spend(_length(left) + _length(right), _bits(total))
        return _few_terms(total)

    def multiply(self, left: Formula, right: Formula) -> Formula:
        if not is_constant(left) and not is_constant(right):
            _require_degree(self.degree(left) + self.degree(right))
        self.spend(_length(left) * _length(right), _bits(left) + _bits(right))
        return _few_terms(left * right)

    def power(self, base: Formula, exponent: int) -> Formula:
        """Return base^exponent. Only a constant other than zero may have a negative exponent."""
        if (constant := constant_of(base)) is not None:
            self.spend(1, (_bits(base) - 1) * abs(exponent))
            return Polynomial.constant(base.size, constant**exponent)
        _require_degree(self.degree(base) * exponent)
        result: Formula = Polynomial.constant(base.size, 1)
        for _ in range(exponent):
            result = self.multiply(result, base)
        return result

    def degree(self, formula: Formula) -> int:
        """Return the degree, with each function counted as a variable."""
        self.spend(_length(formula) * (2 + formula.size // 2))
        parts = parts_of(formula).items()
        return max(p.degree() + sum(count for _, count in product) for product, p in parts)


def _length(formula: Formula) -> int:
    """Return the number of terms, with those within functions, as a certificate writes them."""
    return sum(
        len(polynomial.numerators) * (1 + sum(_length(term.argument) for term, _ in product))
        for product, polynomial in parts_of(formula).items()
    )


def _bits(formula: Formula) -> int:
    return max(
        max([p.denominator, *map(abs, p.numerators.values())]).bit_length()
        for p in parts_of(formula).values()
    )


def _require_degree(degree: int) -> None:
    if degree > limits.DEGREE:
        shown = degree if degree < 10**12 else "over 10^12"
        raise ExpressionError(
            f"the degree would be {shown}, and the limit is {limits.DEGREE}. Lower the powers."
        )


def _few_terms(formula: Formula) -> Formula:
    if _length(formula) > limits.TERMS:
        raise ExpressionError(
            f"multiplied out, this has more terms than the limit of {limits.TERMS}. Simplify it."
        )
    return formula
