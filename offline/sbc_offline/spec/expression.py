"""The expression parser. It builds exact formulas, and nothing is evaluated as Python.

inequality = sum relation sum {relation sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = {"+" | "-"} atom ["^" signed]
atom       = number | name | name "(" sum ")" | "(" sum ")"
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from sbc_offline.spec import limits
from sbc_offline.spec.arithmetic import Arithmetic, literal, require_in_range
from sbc_offline.spec.definedness import require_defined
from sbc_offline.spec.tokens import RELATIONS, ExpressionError, Token, tokenise
from sbc_offline.spec.wording import DECIMAL_COMMA, quote, suggest
from sbc_ros.model.formula import (
    POWER,
    Composite,
    Formula,
    call,
    constant_of,
    parts_of,
    power,
)
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.sets import Box, Interval

# Of a constant, each gives the nearest double. All but `abs` take variables too.
FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    "atan": math.atan,
    "cos": math.cos,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "sqrt": math.sqrt,
    "tan": math.tan,
    "tanh": math.tanh,
}
_BUILT_IN = {"pi": exact(math.pi), "π": exact(math.pi)}


@dataclass(frozen=True)
class Scope:
    """The names an expression may use. ``elsewhere`` are the variables that it may not.

    Each function must be defined over ``ranges``, the variables' intervals by name.
    """

    variables: tuple[str, ...] = ()
    constants: Mapping[str, Fraction] = field(default_factory=dict)
    elsewhere: tuple[str, ...] = ()
    arithmetic: Arithmetic = field(default_factory=Arithmetic)
    ranges: Mapping[str, Interval] = field(default_factory=dict)

    def only(self, variables: tuple[str, ...]) -> "Scope":
        """Return this scope with just some of its variables."""
        others = tuple(name for name in self.variables if name not in variables)
        return replace(self, variables=variables, elsewhere=self.elsewhere + others)

    def declares(self, name: str) -> bool:
        return name in self.variables or name in self.constants or name in self.elsewhere

    def lookup(self, name: str) -> Polynomial:
        size = len(self.variables)
        if name in self.variables:
            return Polynomial.from_terms(size, {tuple(v == name for v in self.variables): 1})
        if name in self.elsewhere:
            allowed = ", ".join([*self.variables, "constants"])
            raise ExpressionError(f"{quote(name)} cannot stand here. Use only {allowed}.")
        value = self.constants.get(name, _BUILT_IN.get(name))
        if value is not None:
            return Polynomial.constant(size, value)
        if name.lower() in ("inf", "infinity", "nan"):
            raise ExpressionError(f"{quote(name)} is not a finite number. Give a finite one.")
        known = [*self.variables, *self.constants]
        advice = suggest(name, known) if known else "Write a number."
        raise ExpressionError(f"unknown name {quote(name)}. {advice}")


def parse_formula(text: str, scope: Scope) -> Formula:
    """Return the formula that ``text`` writes, in the scope's variables."""
    parser = _Parser(text, scope)
    formula = parser.sum()
    parser.expect("end")
    require_in_range(formula)
    return formula


def parse_polynomial(text: str, scope: Scope) -> Polynomial:
    """Do `parse_formula` where functions of variables are not allowed."""
    formula = parse_formula(text, scope)
    if not isinstance(formula, Polynomial):
        raise ExpressionError(f"{quote(text)} is not a polynomial. Write one.")
    return formula


def parse_inequalities(text: str, scope: Scope) -> list[Formula]:
    """Return formulas that are all ≥ 0 where ``text`` holds. Sets are closed: < means ≤."""
    parser = _Parser(text, scope)
    left = parser.sum()
    found: list[Formula] = []
    while relation := parser.take(*RELATIONS):
        right = parser.sum()
        difference = _without_root(scope.arithmetic.add([left, parser.negated(right)]))
        require_in_range(difference)
        if relation.kind[0] in ">=":
            found.append(difference)
        if relation.kind[0] in "<=":
            found.append(-difference)
        left = right
    parser.expect("end")
    if not found:
        raise ExpressionError(f"{quote(text)} compares nothing. Write it as in x^2 + y^2 <= 1.")
    return found


def _without_root(formula: Formula) -> Formula:
    """Return c (a − r²) for c (√a − r) with r > 0. It has the same sign, and is proved exactly."""
    parts = dict(parts_of(formula))
    rest = constant_of(parts.pop((), Polynomial.constant(formula.size, 0)))
    if rest and len(parts) == 1:
        ((product, factor),) = parts.items()
        (term, count), weight = product[0], constant_of(factor)
        is_root = (len(product), count, term.function) == (1, 1, POWER) and 2 * term.exponent == 1
        if is_root and weight and rest / weight < 0:
            return (term.argument - (rest / weight) ** 2) * weight
    return formula


def _depth(formula: Formula) -> int:
    inner = formula.functions if isinstance(formula, Composite) else ()
    return max((1 + _depth(term.argument) for term in inner), default=0)


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text = text
        self.scope = scope
        self.arithmetic = scope.arithmetic
        self.tokens = tokenise(text)
        self.previous = Token("start", "", 0, 0)
        self.next = next(self.tokens)
        self.depth = 0

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.arithmetic.spend(0)
        self.previous, self.next = self.next, next(self.tokens, self.next)
        return self.previous

    def expect(self, kind: str) -> None:
        if not self.take(kind):
            raise self.unexpected()

    def since(self, start: int) -> str:
        return self.text[start : self.previous.end]

    def constant(self, value: Fraction) -> Polynomial:
        return Polynomial.constant(len(self.scope.variables), value)

    def negated(self, value: Formula) -> Formula:
        return self.arithmetic.multiply(value, self.constant(Fraction(-1)))

    def sum(self) -> Formula:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign.kind == "+" else self.negated(self.product()))
        return self.arithmetic.add(terms)

    def product(self) -> Formula:
        start = self.next.start
        result = self.signed()
        while sign := self.take("*", "/"):
            factor = self.signed()
            if sign.kind == "/":
                factor = self.raised(factor, Fraction(-1), start)
            result = self.arithmetic.multiply(result, factor)
        return result

    def signed(self) -> Formula:
        self.depth += 1
        if self.depth > limits.PARENTHESES + 1:
            raise ExpressionError(
                f"brackets and powers nest deeper than the limit of {limits.PARENTHESES}. "
                "Flatten the expression."
            )
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign.kind == "-"
        result = self.power()
        self.depth -= 1
        return self.negated(result) if negative else result

    def power(self) -> Formula:
        start = self.next.start
        base = self.atom()
        if not self.take("^"):
            return base
        exponent = self.signed()
        if (value := constant_of(exponent)) is not None:
            return self.raised(base, value, start)
        logarithm = self.function("log", base, start)
        return self.function("exp", self.arithmetic.multiply(exponent, logarithm), start)

    def raised(self, base: Formula, exponent: Fraction, start: int) -> Formula:
        constant = constant_of(base)
        if exponent < 0 and constant == 0:
            raise ExpressionError(
                f"{quote(self.since(start))} divides by zero. Change the divisor."
            )
        if exponent.denominator == 1 and (exponent >= 0 or constant is not None):
            return self.arithmetic.power(base, int(exponent))
        if constant is not None:
            return self.rounded(lambda value: math.pow(value, exponent), constant, start)
        if abs(exponent) > limits.DEGREE:
            raise ExpressionError(
                f"{quote(self.since(start))} has a power beyond the limit of {limits.DEGREE}. "
                "Lower it."
            )
        return self.defined(power(base, exponent), start)

    def function(self, name: str, argument: Formula, start: int) -> Formula:
        if (constant := constant_of(argument)) is not None:
            return self.rounded(FUNCTIONS[name], constant, start)
        if name == "abs":
            raise ExpressionError(
                f"{quote(self.since(start))} has a corner, and only constants may stand in abs. "
                "Write abs(x) <= 1 as -1 <= x <= 1, and in an equation sqrt(x^2)."
            )
        formula = power(argument, Fraction(1, 2)) if name == "sqrt" else call(name, argument)
        return self.defined(formula, start)

    def defined(self, formula: Formula, start: int) -> Formula:
        """Return a function of variables, once it is known to have a value over their ranges."""
        if _depth(formula) > limits.FUNCTION_DEPTH:
            raise ExpressionError(
                f"functions nest deeper than the limit of {limits.FUNCTION_DEPTH}. Simplify them."
            )
        names, ranges = self.scope.variables, self.scope.ranges
        for term in formula.functions if isinstance(formula, Composite) else ():
            require_in_range(term.argument)
            if ranges:
                box = Box(tuple(ranges[name] for name in names))
                require_defined(term, self.since(start), names, box, self.arithmetic)
        return formula

    def rounded(
        self, function: Callable[[float], float], argument: Fraction, start: int
    ) -> Polynomial:
        try:
            return self.constant(exact(function(float(argument))))
        except (ValueError, OverflowError) as error:
            raise ExpressionError(
                f"{quote(self.since(start))} has no finite real value. Check its argument."
            ) from error

    def atom(self) -> Formula:
        if number := self.take("number"):
            return self.constant(literal(number.text))
        if name := self.take("name"):
            if self.next.kind == "(" and not self.scope.declares(name.text):
                return self.call(name)
            return self.scope.lookup(name.text)
        self.expect("(")
        inner = self.sum()
        self.expect(")")
        return inner

    def call(self, name: Token) -> Formula:
        self.expect("(")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if name.text not in FUNCTIONS:
            raise ExpressionError(
                f"unknown function {quote(name.text)}. {suggest(name.text, FUNCTIONS)}"
            )
        if len(arguments) > 1:
            raise ExpressionError(f"{name.text} takes one argument. {DECIMAL_COMMA}")
        return self.function(name.text, arguments[0], name.start)

    def unexpected(self) -> ExpressionError:
        before, token = self.previous, self.next
        if token.kind == "end":
            return ExpressionError(
                f"{quote(self.text)} ends too early. Close each bracket and finish each term."
            )
        if token.kind == ",":
            advice = f"Give one value. {DECIMAL_COMMA}"
        elif token.text in ("and", "or"):
            advice = "List inequalities that must all hold; for a union, list several regions."
        elif token.kind in RELATIONS:
            advice = "An inequality belongs under `where`; an equation gives its right side only."
        elif token.kind == before.kind == "number":
            advice = "Write a number with one point and no spaces; put commas between values."
        elif token.kind in ("name", "number", "("):
            advice = "Write a product with *, as in 2*x, and a number plainly and without its unit."
        else:
            advice = "Check the signs and brackets around it."
        return ExpressionError(
            f"unexpected {quote(token.text)} at character {token.start + 1} of "
            f"{quote(self.text)}. {advice}"
        )
