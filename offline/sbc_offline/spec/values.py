"""Numbers, intervals, polynomials and regions, read from the entries of a file."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope, parse_inequalities, parse_polynomial
from sbc_offline.spec.tokens import ExpressionError
from sbc_offline.spec.wording import DECIMAL_COMMA
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.sets import Interval

Parsed = TypeVar("Parsed")


def _parse(entry: Entry, expected: str, parse: Callable[[str], Parsed]) -> Parsed:
    try:
        return parse(entry.text(expected))
    except ExpressionError as error:
        raise entry.error(str(error)) from error


def polynomial(entry: Entry, scope: Scope) -> Polynomial:
    return _parse(entry, "a polynomial", lambda text: parse_polynomial(text, scope))


def inequalities(entry: Entry, scope: Scope) -> tuple[Polynomial, ...]:
    """Read one inequality or a list of them, as polynomials that are ≥ 0 where they hold."""
    expected = "an inequality such as x^2 + y^2 <= 1"
    return tuple(
        side
        for item in expressions(entry)
        for side in _parse(item, expected, lambda text: parse_inequalities(text, scope))
    )


def expressions(entry: Entry) -> list[Entry]:
    """Return the items of a list of any length, where a decimal comma would go unnoticed."""
    if isinstance(entry.value, list) and entry.may_have_decimal_comma:
        raise entry.error(f"{DECIMAL_COMMA} Between two items, put a space after the comma.")
    return entry.items()


def number(entry: Entry, scope: Scope) -> Fraction:
    """Read a constant expression, exactly."""
    constants = replace(scope, variables=(), elsewhere=scope.elsewhere + scope.variables)
    return _parse(entry, "a number", lambda text: parse_polynomial(text, constants)).constant_term


def double(entry: Entry, scope: Scope) -> Fraction:
    """Read a constant expression, rounded to a double, which is how a certificate stores it."""
    return exact(float(number(entry, scope)))


def positive(entry: Entry, scope: Scope, *, or_zero: bool = False) -> Fraction:
    value = double(entry, scope)
    if value < 0 or (value == 0 and not or_zero):
        raise entry.wrong_shape("a number of 0 or more" if or_zero else "a number above 0")
    return value


def whole(entry: Entry, scope: Scope, allowed: range) -> int:
    value = number(entry, scope)
    if value.denominator != 1 or int(value) not in allowed:
        kind = "a whole" if allowed.step == 1 else "an even"
        raise entry.wrong_shape(f"{kind} number from {allowed[0]} to {allowed[-1]}")
    return int(value)


def interval(entry: Entry, scope: Scope, *, or_number: bool = False) -> Interval:
    if or_number and isinstance(entry.value, str):
        value = double(entry, scope)
        return value, value
    if len(entry.items()) != 2:
        raise entry.wrong_shape("[low, high] or one number" if or_number else "[low, high]")
    low, high = (double(item, scope) for item in entry.items())
    if low > high:
        hint = f" {DECIMAL_COMMA}" if entry.may_have_decimal_comma else ""
        raise entry.error(f"the bounds are reversed. Write {show((high, low))}.{hint}")
    return low, high


def show(bounds: Interval) -> str:
    return f"[{float(bounds[0]):.15g}, {float(bounds[1]):.15g}]"
