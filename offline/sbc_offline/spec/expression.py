"""The expression parser. It builds exact polynomials, and nothing is evaluated as Python.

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
from sbc_offline.spec.arithmetic import Arithmetic, is_constant, literal, require_in_range
from sbc_offline.spec.tokens import RELATIONS, ExpressionError, Token, tokenise
from sbc_offline.spec.wording import DECIMAL_COMMA, quote, suggest
from sbc_ros.model.polynomial import Polynomial, exact

# These take constants only, and give the nearest double.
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
_POWERS = {Fraction(-1): "1/", Fraction(1, 2): "sqrt"}
_BUILT_IN = {"pi": exact(math.pi), "π": exact(math.pi)}


class NotPolynomialError(ExpressionError):
    """The text ``term`` is ``factor`` times ``function`` (a name, "1/" or none) of ``argument``.

    ``inner`` is the argument's text.
    """

    def __init__(
        self, term: str, function: str, inner: str, argument: Polynomial, factor: str = "1"
    ) -> None:
        super().__init__(f"{quote(term)} is not a polynomial.")
        self.term, self.function, self.inner = term, function, inner
        self.argument, self.factor = argument, factor


@dataclass(frozen=True)
class Scope:
    """The names an expression may use. ``elsewhere`` are the variables that it may not."""

    variables: tuple[str, ...] = ()
    constants: Mapping[str, Fraction] = field(default_factory=dict)
    elsewhere: tuple[str, ...] = ()
    arithmetic: Arithmetic = field(default_factory=Arithmetic)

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


def parse_polynomial(text: str, scope: Scope) -> Polynomial:
    """Return the polynomial that ``text`` writes, in the scope's variables."""
    parser = _Parser(text, scope)
    polynomial = parser.sum()
    parser.expect("end")
    require_in_range(polynomial)
    return polynomial


def parse_inequalities(text: str, scope: Scope) -> list[Polynomial]:
    """Return polynomials that are all ≥ 0 where ``text`` holds. Sets are closed: < means ≤."""
    parser = _Parser(text, scope)
    left = parser.sum()
    found: list[Polynomial] = []
    while relation := parser.take(*RELATIONS):
        right = parser.sum()
        difference = scope.arithmetic.add([left, parser.negated(right)])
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

    def negated(self, value: Polynomial) -> Polynomial:
        return self.arithmetic.multiply(value, self.constant(Fraction(-1)))

    def sum(self) -> Polynomial:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign.kind == "+" else self.negated(self.product()))
        return self.arithmetic.add(terms)

    def product(self) -> Polynomial:
        start = self.next.start
        result = self.signed()
        while sign := self.take("*", "/"):
            factor_start = self.next.start
            factor = self.signed()
            if sign.kind == "/":
                if not is_constant(factor):
                    above, below = self.text[start : sign.start].strip(), self.since(factor_start)
                    raise NotPolynomialError(self.since(start), "1/", below, factor, above)
                factor = self.constant_power(factor, Fraction(-1), start)
            result = self.arithmetic.multiply(result, factor)
        return result

    def signed(self) -> Polynomial:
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

    def power(self) -> Polynomial:
        start = self.next.start
        base = self.atom()
        inner = self.since(start)
        if not self.take("^"):
            return base
        exponent = self.signed()
        value = exponent.constant_term
        if is_constant(exponent):
            if is_constant(base):
                return self.constant_power(base, value, start)
            if value.denominator == 1 and value >= 0:
                return self.arithmetic.power(base, int(value))
        function = _POWERS.get(value, "") if is_constant(exponent) else ""
        raise NotPolynomialError(self.since(start), function, inner, base)

    def constant_power(self, base: Polynomial, exponent: Fraction, start: int) -> Polynomial:
        if exponent < 0 and base.constant_term == 0:
            raise ExpressionError(
                f"{quote(self.since(start))} divides by zero. Change the divisor."
            )
        if exponent.denominator == 1:
            return self.arithmetic.power(base, int(exponent))
        return self.rounded(lambda value: math.pow(value, exponent), base, start)

    def rounded(
        self, function: Callable[[float], float], argument: Polynomial, start: int
    ) -> Polynomial:
        try:
            return self.constant(exact(function(float(argument.constant_term))))
        except (ValueError, OverflowError) as error:
            raise ExpressionError(
                f"{quote(self.since(start))} has no finite real value. Check its argument."
            ) from error

    def atom(self) -> Polynomial:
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

    def call(self, name: Token) -> Polynomial:
        self.expect("(")
        start = self.next.start
        arguments = [self.sum()]
        inner = self.since(start)
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if not all(map(is_constant, arguments)):
            function = name.text if len(arguments) == 1 else ""
            raise NotPolynomialError(self.since(name.start), function, inner, arguments[0])
        if name.text not in FUNCTIONS:
            raise ExpressionError(
                f"unknown function {quote(name.text)}. {suggest(name.text, FUNCTIONS)}"
            )
        if len(arguments) > 1:
            raise ExpressionError(f"{name.text} takes one argument. {DECIMAL_COMMA}")
        return self.rounded(FUNCTIONS[name.text], arguments[0], name.start)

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
