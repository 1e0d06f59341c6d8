"""A problem's formulas are kept multiplied out. This gives them back a form that people write."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from sbc_ros.certificate.notation import write_polynomial
from sbc_ros.model.formula import POWER, Formula, Term, fold, parts_of
from sbc_ros.model.polynomial import Polynomial

_SHORTER = 0.8
_MOST_TERMS = 60  # beyond it no form is readable, and factoring can take long


def to_sympy(formula: Formula, names: Sequence[str]) -> Any:
    """Return a formula as an exact sympy expression in symbols with these names."""
    symbols = list(map(sympy.Symbol, names))

    def polynomial(part: Polynomial) -> Any:
        return sympy.Add(
            *(
                sympy.Rational(value) * sympy.Mul(*map(sympy.Pow, symbols, exponents))
                for exponents, value in part.terms().items()
            )
        )

    def function(term: Term, argument: Any) -> Any:
        if term.function == POWER:
            return sympy.Pow(argument, sympy.Rational(term.exponent))
        return getattr(sympy, term.function)(argument)

    return fold([formula], polynomial, function)[0]


def readable(formula: Formula, names: Sequence[str]) -> str:
    """Return a formula multiplied out, or in a much shorter form.

    Numbers that have no short decimal are rounded.
    """
    if _is_left_alone(formula):
        return write_polynomial(formula, names)
    plain, *others = map(_text, _forms(to_sympy(formula, names)))
    return min(
        (text for text in others if len(text) < _SHORTER * len(plain)), key=len, default=plain
    )


def readable_inequality(formula: Formula, names: Sequence[str]) -> str:
    """Return "formula ≥ 0" with the number on the right, as in (x + 2)^2 + y^2 ≤ 2.25."""
    if _is_left_alone(formula) and formula.degree() > 1:
        return f"{write_polynomial(formula, names)} ≥ 0"
    form = _with_squares(next(_forms(to_sympy(formula, names))))
    number, rest = form.as_independent(*form.free_symbols, as_Add=True)
    return min(f"{_text(rest)} ≥ {_text(-number)}", f"{_text(-rest)} ≤ {_text(number)}", key=len)


def _is_left_alone(formula: Formula) -> bool:
    count = sum(len(part.numerators) for part in parts_of(formula).values())
    return formula.degree() <= 1 or count > _MOST_TERMS


def _forms(expression: Any) -> Iterator[Any]:
    expression = expression.replace(
        lambda part: part.is_Pow and part.base.is_Add,
        lambda part: sympy.Pow(_with_squares(part.base), part.exp),
    )
    yield expression
    yield _with_squares(expression)
    divisors = sorted((p for p in expression.atoms(sympy.Pow) if p.exp.is_negative), key=str)
    functions = sorted(expression.atoms(sympy.Function), key=str)
    for common in (divisors, functions, sorted(expression.free_symbols, key=str)):
        yield sympy.collect(expression, common, sympy.factor_terms, exact=True)


def _with_squares(expression: Any) -> Any:
    """Complete the square in each variable that allows it, if that leaves no more terms."""
    squares, rest = sympy.Integer(0), expression
    for symbol in sorted(expression.free_symbols, key=str):
        polynomial = rest.as_poly(symbol)
        if polynomial is not None and polynomial.degree() == 2 and polynomial.LC().is_number:
            a, b, c = polynomial.all_coeffs()
            squares += a * (symbol + b / (2 * a)) ** 2
            rest = sympy.expand(c - b**2 / (4 * a))
    return min(squares + rest, expression, key=lambda form: len(sympy.Add.make_args(form)))


def _text(expression: Any) -> str:
    """Print fractions as decimals, but in exponents."""
    if expression.is_Rational:
        short = f"{float(expression):.15g}"
        return short if sympy.Rational(short) == expression else f"{float(expression):.6g}"
    return str(_Printer().doprint(expression)).replace("**", "^")


class _Printer(sympy.StrPrinter):  # type: ignore[misc]
    def _print_Rational(self, number: Any) -> str:
        return _text(number)

    def _print_Mul(self, product: Any) -> str:
        number, rest = product.as_coeff_Mul()
        if number.is_Integer or not number.is_Rational:
            return str(super()._print_Mul(product))
        text = f"({self._print(rest)})" if rest.is_Add else self._print(rest)
        return _text(number) + (text[1:] if text.startswith("1/") else f"*{text}")
