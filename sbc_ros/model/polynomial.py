"""Multivariate polynomials with exact rational coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from sbc_ros.model.work import is_limited, spend, spend_products

Exponents = tuple[int, ...]
Number = int | float | Fraction

# A monomial is one integer with 16 bits a variable, so multiplying monomials is one addition.
_BITS = 16
_MASK = (1 << _BITS) - 1
_STEPS_TO_MAKE = 30  # the work of making a polynomial, however short


def exact(value: Number) -> Fraction:
    """Return ``value`` as a fraction. A float means the decimal it prints as: 0.1 is 1/10."""
    return Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)


def pack(exponents: Iterable[int]) -> int:
    """Return the key of the monomial with these exponents."""
    return sum(int(power) << (_BITS * index) for index, power in enumerate(exponents))


def unpack(key: int, size: int) -> Exponents:
    """Return the exponents of the monomial with this key."""
    return tuple((key >> (_BITS * index)) & _MASK for index in range(size))


class Polynomial:
    """An immutable polynomial in ``size`` variables.

    Coefficients are integers over one shared denominator, which keeps exact arithmetic about as
    fast as floating point. ``numerators`` maps each monomial's key (see `pack`) to its integer.
    """

    __slots__ = ("denominator", "numerators", "size")

    def __init__(self, size: int, numerators: Mapping[int, int], denominator: int = 1) -> None:
        if is_limited():
            spend(_STEPS_TO_MAKE + size)
            spend_products(2 * len(numerators), _longest(numerators), denominator.bit_length())
        common = math.gcd(denominator, *numerators.values())
        self.size = size
        self.numerators = {key: value // common for key, value in numerators.items() if value}
        self.denominator = denominator // common

    @classmethod
    def from_terms(cls, size: int, terms: Mapping[Exponents, Number]) -> Polynomial:
        """Build Σ coefficient · x^exponents."""
        values = {pack(exponents): exact(value) for exponents, value in terms.items()}
        denominator = math.lcm(*(value.denominator for value in values.values()))
        return cls(size, {key: int(v * denominator) for key, v in values.items()}, denominator)

    @classmethod
    def constant(cls, size: int, value: Number) -> Polynomial:
        number = exact(value)
        return cls(size, {0: number.numerator}, number.denominator)

    @classmethod
    def variables(cls, size: int) -> tuple[Polynomial, ...]:
        """Return x₀ … x_{size−1}."""
        return tuple(cls(size, {1 << (_BITS * index): 1}) for index in range(size))

    def terms(self) -> dict[Exponents, Fraction]:
        """Return the non-zero terms, lowest degree first, in an order that never varies."""
        found = {
            unpack(key, self.size): Fraction(value, self.denominator)
            for key, value in sorted(self.numerators.items())
        }
        return dict(sorted(found.items(), key=lambda term: sum(term[0])))

    @property
    def constant_term(self) -> Fraction:
        return Fraction(self.numerators.get(0, 0), self.denominator)

    def degree(self, among: Iterable[int] | None = None) -> int:
        """Return the total degree, or the degree in the variables with the indices ``among``."""
        shifts = [_BITS * index for index in (range(self.size) if among is None else among)]
        return max((sum((key >> s) & _MASK for s in shifts) for key in self.numerators), default=0)

    def derivative(self, index: int) -> Polynomial:
        shift = _BITS * index
        terms = {
            key - (1 << shift): value * power
            for key, value in self.numerators.items()
            if (power := (key >> shift) & _MASK)
        }
        return Polynomial(self.size, terms, self.denominator)

    def compose(self, arguments: Sequence[Polynomial]) -> Polynomial:
        """Return p(arguments), a polynomial in the arguments' variables."""
        if len(arguments) != self.size:
            raise ValueError(f"{len(arguments)} arguments for {self.size} variables")
        size = arguments[0].size if arguments else 0
        return _horner(self.numerators, arguments, size) / self.denominator

    def at(self, point: Sequence[Number]) -> Fraction:
        """Return the exact value at one point."""
        return self.compose([Polynomial.constant(0, value) for value in point]).constant_term

    def unit_range(self) -> tuple[Fraction, Fraction]:
        """Return bounds on the values over [−1, 1]ⁿ, term by term. They are tight if affine."""
        odd = pack([1] * self.size)
        low = high = self.numerators.get(0, 0)
        for key, value in self.numerators.items():
            if key & odd:
                low, high = low - abs(value), high + abs(value)
            elif key:
                low, high = low + min(value, 0), high + max(value, 0)
        return Fraction(low, self.denominator), Fraction(high, self.denominator)

    def _coerce(self, other: Polynomial | Number) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial.constant(self.size, other)
        if other.size != self.size:
            raise ValueError(f"polynomials in {self.size} and {other.size} variables do not mix")
        return other

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        if hasattr(other, "parts"):  # a formula with functions does the work
            return NotImplemented
        addend = self._coerce(other)
        denominator = math.lcm(self.denominator, addend.denominator)
        mine, theirs = denominator // self.denominator, denominator // addend.denominator
        total = {key: value * mine for key, value in self.numerators.items()}
        for key, value in addend.numerators.items():
            total[key] = total.get(key, 0) + value * theirs
        return Polynomial(self.size, total, denominator)

    def __mul__(self, other: Polynomial | Number) -> Polynomial:
        if hasattr(other, "parts"):
            return NotImplemented
        factor = self._coerce(other)
        if is_limited():
            count = len(self.numerators) * len(factor.numerators)
            spend_products(count, _longest(self.numerators), _longest(factor.numerators))
        product: dict[int, int] = {}
        for left, a in self.numerators.items():
            for right, b in factor.numerators.items():
                key = left + right
                product[key] = product.get(key, 0) + a * b
        return Polynomial(self.size, product, self.denominator * factor.denominator)

    def __radd__(self, other: Number) -> Polynomial:
        return self + other

    def __rmul__(self, other: Number) -> Polynomial:
        return self * other

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Number) -> Polynomial:
        return -self + other

    def __truediv__(self, divisor: Number) -> Polynomial:
        return self * (1 / exact(divisor))

    def __pow__(self, power: int) -> Polynomial:
        if power < 0:
            raise ValueError(f"a polynomial has no power {power}")
        result = Polynomial.constant(self.size, 1)
        for _ in range(power):
            result = result * self
        return result

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Polynomial)
            and (self.size, self.denominator) == (other.size, other.denominator)
            and self.numerators == other.numerators
        )

    def __hash__(self) -> int:
        return hash((self.size, self.denominator, frozenset(self.numerators.items())))

    def __repr__(self) -> str:
        return f"Polynomial.from_terms({self.size}, {self.terms()})"


def _longest(numerators: Mapping[int, int]) -> int:
    return max(map(int.bit_length, numerators.values()), default=0)


def _horner(terms: Mapping[int, int], arguments: Sequence[Polynomial], size: int) -> Polynomial:
    """Evaluate integer ``terms`` at polynomial ``arguments``, one variable at a time."""
    if not any(terms):
        return Polynomial(size, terms)
    by_power: dict[int, dict[int, int]] = {}
    for key, value in terms.items():
        by_power.setdefault(key & _MASK, {})[key >> _BITS] = value
    top = max(by_power)
    result = _horner(by_power[top], arguments[1:], size)
    for power in reversed(range(top)):
        result = result * arguments[0]
        if power in by_power:
            result = result + _horner(by_power[power], arguments[1:], size)
    return result
