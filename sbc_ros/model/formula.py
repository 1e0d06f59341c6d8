"""Exact formulas: polynomials, and sums of polynomials times functions of further formulas.

A formula without a function is always a plain `Polynomial`. Both kinds have the same arithmetic,
`derivative`, `compose` and `degree`. Equal sums of equal terms compare equal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

from sbc_ros.model.polynomial import Number, Polynomial, exact
from sbc_ros.model.work import spend

T = TypeVar("T")

FUNCTIONS = ("atan", "cos", "exp", "log", "sin", "tan", "tanh")
POWER = "power"  # 1/a is the power −1, and √a the power 1/2
NOT_POLYNOMIAL = 10**6  # the degree of a formula in a variable that is under a function


@dataclass(frozen=True)
class Term:
    """``function`` of ``argument``: one of `FUNCTIONS`, or `POWER` with an ``exponent``.

    A root such as √a counts as 0 for a < 0, where only rounding can bring a checked formula.
    """

    function: str
    argument: Formula
    exponent: Fraction = Fraction(1)

    @cached_property
    def key(self) -> str:
        """Names the term, and so gives terms an order that never varies."""
        return f"{self.function}({self.argument!r}, {self.exponent})"

    def __hash__(self) -> int:
        return hash(self.key)

    def slope(self) -> Formula:
        """Return the function's derivative, taken at the argument."""
        a = self.argument
        if self.function == POWER:
            return power(a, self.exponent - 1) * self.exponent
        slopes: dict[str, Callable[[], Formula]] = {
            "atan": lambda: power(a * a + 1, -1),
            "cos": lambda: -call("sin", a),
            "exp": lambda: call("exp", a),
            "log": lambda: power(a, -1),
            "sin": lambda: call("cos", a),
            "tan": lambda: call("tan", a) ** 2 + 1,
            "tanh": lambda: -(call("tanh", a) ** 2) + 1,
        }
        return slopes[self.function]()


Product = tuple[tuple[Term, int], ...]  # terms with their whole powers, in the order of their keys


class Composite:
    """Σ polynomial · product over ``parts``. Build one with `call`, `power` and arithmetic."""

    def __init__(self, size: int, parts: Mapping[Product, Polynomial]) -> None:
        self.size = size
        self.parts = dict(sorted(parts.items(), key=lambda p: [(t.key, n) for t, n in p[0]]))

    @cached_property
    def functions(self) -> tuple[Term, ...]:
        """The outermost terms, each once."""
        return tuple(dict.fromkeys(term for product in self.parts for term, _ in product))

    def degree(self, among: Iterable[int] | None = None) -> int:
        """As for a polynomial, but `NOT_POLYNOMIAL` if a function takes one of the variables."""
        indices = list(range(self.size) if among is None else among)
        if any(term.argument.degree(indices) for term in self.functions):
            return NOT_POLYNOMIAL
        return max(polynomial.degree(indices) for polynomial in self.parts.values())

    def derivative(self, index: int) -> Formula:
        total = _sum(self.size, [(k, p.derivative(index)) for k, p in self.parts.items()])
        for term in self.functions:
            if term.argument.degree([index]):
                lowered = [
                    (_times(product, ((term, -1),)), polynomial * dict(product)[term])
                    for product, polynomial in self.parts.items()
                    if term in dict(product)
                ]
                total += _sum(self.size, lowered) * term.slope() * term.argument.derivative(index)
        return total

    def compose(self, arguments: Sequence[Polynomial]) -> Formula:
        """Return the formula with polynomials, such as constants, in place of its variables."""
        return fold([self], lambda polynomial: polynomial.compose(arguments), applied)[0]

    def _parts_of(self, other: Formula | Number) -> Mapping[Product, Polynomial]:
        if isinstance(other, Composite | Polynomial):
            return parts_of(other)
        return {(): Polynomial.constant(self.size, other)}

    def __add__(self, other: Formula | Number) -> Formula:
        return _sum(self.size, [*self.parts.items(), *self._parts_of(other).items()])

    def __mul__(self, other: Formula | Number) -> Formula:
        theirs = self._parts_of(other).items()
        return _sum(
            self.size, [(_times(a, b), p * q) for a, p in self.parts.items() for b, q in theirs]
        )

    def __radd__(self, other: Polynomial | Number) -> Formula:
        return self + other

    def __rmul__(self, other: Polynomial | Number) -> Formula:
        return self * other

    def __neg__(self) -> Formula:
        return self * -1

    def __sub__(self, other: Formula | Number) -> Formula:
        return self + -other

    def __rsub__(self, other: Polynomial | Number) -> Formula:
        return -self + other

    def __truediv__(self, divisor: Number) -> Formula:
        return self * (1 / exact(divisor))

    def __pow__(self, exponent: int) -> Formula:
        if exponent < 0:
            return power(self, exponent)
        result: Formula = Polynomial.constant(self.size, 1)
        for _ in range(exponent):
            result = self * result
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Composite) and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(tuple(self.parts.items()))

    def __repr__(self) -> str:
        return " + ".join(
            "*".join([repr(polynomial), *(f"{term.key}^{count}" for term, count in product)])
            for product, polynomial in self.parts.items()
        )


Formula = Polynomial | Composite

_RATIONAL_VALUES = {("cos", 0): 1, ("exp", 0): 1, ("log", 1): 0} | {
    (odd, 0): 0 for odd in ("atan", "sin", "tan", "tanh")
}


def call(function: str, argument: Formula) -> Formula:
    """Return one of `FUNCTIONS` of a formula."""
    constant = constant_of(argument)
    if (
        constant in (0, 1)
        and (value := _RATIONAL_VALUES.get((function, int(constant)))) is not None
    ):
        return Polynomial.constant(argument.size, value)
    return _single(Term(function, argument))


def power(base: Formula, exponent: Number) -> Formula:
    """Return a formula to any constant power."""
    exponent, constant = exact(exponent), constant_of(base)
    if exponent.denominator == 1 and exponent >= 0:
        return base ** int(exponent)
    if exponent.denominator == 1 and constant:
        return Polynomial.constant(base.size, constant ** int(exponent))
    if constant == 1 or (constant == 0 and exponent > 0):
        return base
    return _single(Term(POWER, base, exponent))


def applied(term: Term, argument: Formula) -> Formula:
    """Return the term's function of another argument."""
    if term.function == POWER:
        return power(argument, term.exponent)
    return call(term.function, argument)


def fold(
    formulas: Sequence[Formula],
    polynomial: Callable[[Polynomial], T],
    function: Callable[[Term, T], T],
) -> list[T]:
    """Evaluate formulas in any algebra whose values have +, * and ** a whole number.

    ``function`` gets a term and the value of its argument, once for each distinct term.
    """
    known: dict[Term, Any] = {}

    def value(formula: Formula) -> Any:
        total: Any = None
        for product, factor in parts_of(formula).items():
            part: Any = polynomial(factor)
            for term, count in product:
                if term not in known:
                    known[term] = function(term, value(term.argument))
                part = part * (known[term] if count == 1 else known[term] ** count)
            total = part if total is None else total + part
        return total

    return [value(formula) for formula in formulas]


def parts_of(formula: Formula) -> Mapping[Product, Polynomial]:
    return formula.parts if isinstance(formula, Composite) else {(): formula}


def terms_in(formulas: Iterable[Formula]) -> list[Term]:
    """Return every distinct term, each after those in its argument."""
    found: dict[Term, None] = {}
    for formula in formulas:
        for term in formula.functions if isinstance(formula, Composite) else ():
            if term not in found:
                found |= dict.fromkeys([*terms_in([term.argument]), term])
    return list(found)


def variables_in(formulas: Iterable[Formula]) -> list[int]:
    """Return the indices of the variables that any of the formulas depends on."""
    return sorted({i for f in formulas for i in range(f.size) if f.degree([i])})


def constant_of(formula: Formula) -> Fraction | None:
    """Return the formula's value if it is a rational number."""
    if isinstance(formula, Polynomial) and not any(formula.numerators):
        return formula.constant_term
    return None


def is_periodic(formula: Formula, index: int) -> bool:
    """Say whether the formula's form shows that a turn of 2π in a variable leaves it as it is."""

    def repeats(term: Term) -> bool:
        if is_periodic(term.argument, index):
            return True
        return term.function in ("sin", "cos", "tan") and turns_with(term.argument, index)

    return all(
        not polynomial.degree([index]) and all(repeats(term) for term, _ in product)
        for product, polynomial in parts_of(formula).items()
    )


def turns_with(formula: Formula, index: int) -> bool:
    """Say whether a turn of 2π in a variable changes the formula by whole turns."""
    plain = parts_of(formula).get((), Polynomial.constant(formula.size, 0))
    turns = plain.derivative(index).constant_term
    rest = formula - Polynomial.variables(formula.size)[index] * turns
    return turns.denominator == 1 and is_periodic(rest, index)


def _single(term: Term) -> Composite:
    size = term.argument.size
    return Composite(size, {((term, 1),): Polynomial.constant(size, 1)})


def _times(left: Product, right: Product) -> Product:
    counts = dict(left)
    for term, count in right:
        counts[term] = counts.get(term, 0) + count
    return tuple(sorted((pair for pair in counts.items() if pair[1]), key=lambda p: p[0].key))


def _sum(size: int, parts: Iterable[tuple[Product, Polynomial]]) -> Formula:
    total: dict[Product, Polynomial] = {}
    for product, polynomial in parts:
        spend(10 * (1 + len(product)))
        total[product] = total[product] + polynomial if product in total else polynomial
    total = {product: polynomial for product, polynomial in total.items() if polynomial.numerators}
    if any(total):
        return Composite(size, total)
    return total.get((), Polynomial.constant(size, 0))
