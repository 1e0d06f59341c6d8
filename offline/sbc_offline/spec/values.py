"""Numbers, intervals and formulas, read from the entries of a file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

from sbc_offline.spec.arithmetic import is_constant
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import (
    Scope,
    parse_formula,
    parse_inequalities,
    parse_polynomial,
)
from sbc_offline.spec.tokens import ExpressionError
from sbc_offline.spec.wording import DECIMAL_COMMA
from sbc_ros.model.formula import Formula
from sbc_ros.model.polynomial import exact
from sbc_ros.model.sets import UNBOUNDED, Interval

_NO_LOW = re.compile(r"[-−]\s*(\.?inf|infinity|∞)", re.IGNORECASE)
_NO_HIGH = re.compile(r"\+?\s*(\.?inf|infinity|∞)", re.IGNORECASE)


@contextmanager
def located(entry: Entry) -> Iterator[None]:
    """Report an unusable expression at the place of ``entry``."""
    try:
        yield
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


def open_interval(entry: Entry, scope: Scope) -> Interval:
    """Read an interval in which an infinite end becomes `UNBOUNDED`."""
    ends = entry.items()
    if len(ends) == 2:
        no_low, no_high = _NO_LOW.fullmatch(ends[0].written), _NO_HIGH.fullmatch(ends[1].written)
        if no_low or no_high:
            low = -UNBOUNDED if no_low else double(ends[0], scope)
            return low, UNBOUNDED if no_high else double(ends[1], scope)
    return interval(entry, scope)


def show(bounds: Interval) -> str:
    return f"[{float(bounds[0]):.15g}, {float(bounds[1]):.15g}]"


def outputs(entry: Entry, scope: Scope) -> tuple[Formula, ...]:
    """Read one formula or a list of them."""
    found = []
    for item in _expressions(entry):
        with located(item):
            found.append(parse_formula(item.text("a formula in the states"), scope))
        _require_variable(item, found[-1:], scope)
    return tuple(found)


def inequalities(entry: Entry, scope: Scope) -> tuple[Formula, ...]:
    """Read one inequality or a list of them, as formulas that are ≥ 0 where they hold."""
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


def _require_variable(entry: Entry, formulas: Sequence[Formula], scope: Scope) -> None:
    if any(map(is_constant, formulas)):
        raise entry.wrong_shape(f"something that depends on {' or '.join(scope.variables)}")
