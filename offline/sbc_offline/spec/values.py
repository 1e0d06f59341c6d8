"""Numbers, intervals and polynomials, read from the entries of a file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

from sbc_offline.spec.arithmetic import is_constant
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import (
    NotPolynomialError,
    Scope,
    parse_inequalities,
    parse_polynomial,
)
from sbc_offline.spec.tokens import ExpressionError
from sbc_offline.spec.wording import DECIMAL_COMMA
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.sets import Interval


@contextmanager
def located(entry: Entry) -> Iterator[None]:
    """Report an unusable expression at the place of ``entry``."""
    try:
        yield
    except NotPolynomialError as error:
        raise entry.error(
            f"{error} Square a distance, multiply out a denominator, write abs(x) <= 1 as "
            "-1 <= x <= 1, or use a polynomial that is close to it."
        ) from error
    except ExpressionError as error:
        raise entry.error(str(error)) from error


def number(entry: Entry, scope: Scope) -> Fraction:
    """Read a constant expression, exactly."""
    with located(entry):
        return parse_polynomial(entry.text("a number"), scope.only(())).constant_term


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


def interval(entry: Entry, scope: Scope) -> Interval:
    if len(entry.items()) != 2:
        raise entry.wrong_shape("[low, high]")
    low, high = (double(item, scope) for item in entry.items())
    if low > high:
        raise entry.error(f"the bounds are reversed. Write {show((high, low))}.{entry.comma_hint}")
    return low, high


def show(bounds: Interval) -> str:
    return f"[{float(bounds[0]):.15g}, {float(bounds[1]):.15g}]"


def outputs(entry: Entry, scope: Scope) -> tuple[Polynomial, ...]:
    """Read one polynomial or a list of them."""
    found = []
    for item in _expressions(entry):
        with located(item):
            found.append(parse_polynomial(item.text("a polynomial in the states"), scope))
        _require_variable(item, found[-1:], scope)
    return tuple(found)


def inequalities(entry: Entry, scope: Scope) -> tuple[Polynomial, ...]:
    """Read one inequality or a list of them, as polynomials that are ≥ 0 where they hold."""
    found = []
    for item in _expressions(entry):
        with located(item):
            sides = parse_inequalities(item.text("an inequality such as x^2 + y^2 <= 1"), scope)
        _require_variable(item, sides, scope)
        found += sides
    return tuple(found)


def _expressions(entry: Entry) -> list[Entry]:
    """Return the items of a list of any length, in which a decimal comma would go unnoticed."""
    if not entry.items():
        raise entry.wrong_shape("at least one item")
    if len(entry.items()) > 1 and entry.comma_hint:
        raise entry.error(f"{DECIMAL_COMMA} Between two items, put a space after the comma.")
    return entry.items()


def _require_variable(entry: Entry, polynomials: Sequence[Polynomial], scope: Scope) -> None:
    if any(map(is_constant, polynomials)):
        raise entry.wrong_shape(f"something that depends on {' or '.join(scope.variables)}")
