"""Formulas and witnesses as the text that a certificate file holds. Both ways are exact."""

import json
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from sbc_ros.certificate.certificate import Square, Witness
from sbc_ros.model.formula import FUNCTIONS, POWER, Formula, Term, call, parts_of, power
from sbc_ros.model.polynomial import Exponents, Polynomial

# These keep every exponent that the checker forms within a monomial key's 16 bits.
MAX_DEGREE = 32
_MAX_WITNESS_DEGREE = 256
_MAX_FACTORS = 4
# A power of two beyond the range of a double is no rounded solver output.
_MAX_EXPONENT = 2048
# Far beyond what a problem file can lead to.
_MAX_CALLS = 5000
_MAX_NESTING = 8

_NUMBER = r"\d+/[1-9]\d*|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_FACTOR = re.compile(rf"\s*([-+*]?)\s*(?:({_NUMBER})|([^\s\d*^+/.-][^\s*^+/-]*)(?:\^(\d{{1,9}}))?)")
_INNERMOST = re.compile(r"(?<![^\s*+(-])([a-z]+)\(([^(),]*)(?:,([^(),]*))?\)")


def write_polynomial(polynomial: Formula, names: Sequence[str]) -> str:
    """Return a sum of terms such as `0.5 - 1/3*x^2*y + x*sin(y)^2*power(1 + x, -1)`."""
    text = ""
    for product, part in parts_of(polynomial).items():
        calls = [(_write_term(term, names), count) for term, count in product]
        for exponents, value in part.terms().items():
            pairs = [*zip(names, exponents, strict=True), *calls]
            factors = [name if count == 1 else f"{name}^{count}" for name, count in pairs if count]
            if abs(value) != 1 or not factors:
                factors.insert(0, _write_number(abs(value)))
            text += (" - " if value < 0 else " + ") + "*".join(factors)
    return ("-" if text.startswith(" -") else "") + (text[3:] or "0")


def read_formula(text: str, names: Sequence[str]) -> Formula:
    """Invert `write_polynomial`, with functions. Raise ValueError for anything else."""
    calls: dict[str, Formula] = {}  # by a name that no variable can have
    labels: dict[str, str] = {}

    def flat(part: str) -> Formula:
        used = [label for label in dict.fromkeys(re.findall(r"@\d+", part)) if label in calls]
        total: Formula = Polynomial.constant(len(names), 0)
        for exponents, value in read_polynomial(part, [*names, *used]).terms().items():
            term: Formula = Polynomial.from_terms(len(names), {exponents[: len(names)]: value})
            for label, count in zip(used, exponents[len(names) :], strict=True):
                term = term * calls[label] ** count if count else term
            total = total + term
        return total

    def label(match: re.Match[str]) -> str:
        function, argument, exponent = match.groups()
        if match[0] not in labels:
            if function == POWER and exponent is not None:
                constant = read_polynomial(exponent, []).constant_term
                if abs(constant) > MAX_DEGREE or (constant >= 0 and constant.denominator == 1):
                    raise ValueError(f"{match[0][:40]!r} is no root or division")
                formula = power(flat(argument), constant)
            elif function in FUNCTIONS and exponent is None:
                formula = call(function, flat(argument))
            else:
                raise ValueError(f"{match[0][:40]!r} is no call like sin(x) or power(x, 0.5)")
            labels[match[0]] = f"@{len(calls)}"
            calls[labels[match[0]]] = formula
        return labels[match[0]]

    if "(" not in text:
        return read_polynomial(text, names)
    if "@" in text or text.count("(") > _MAX_CALLS:
        raise ValueError(f"{text[:40]!r} is no formula, or too long a one")
    for _ in range(_MAX_NESTING):
        text = _INNERMOST.sub(label, text)
    return flat(text)


def read_polynomial(text: str, names: Sequence[str]) -> Polynomial:
    """Invert `write_polynomial`. Raise ValueError for anything but a sum of terms."""
    text = text.strip()
    factors: list[tuple[list[Fraction], list[int]]] = []
    position = 0
    while position < len(text) or not factors:
        match = _FACTOR.match(text, position)
        if match is None or match[1] == ("" if factors else "*"):
            raise ValueError(f"{text[position : position + 20]!r} is no term like 0.5*x^2")
        sign, number, name, count = match.groups()
        if sign != "*":
            factors.append(([Fraction(-1 if sign == "-" else 1)], [0] * len(names)))
        coefficient, exponents = factors[-1]
        if number:
            coefficient[0] *= Fraction(number)
        elif name in names:
            exponents[names.index(name)] += int(count or 1)
        else:
            raise ValueError(f"{name!r} is none of {', '.join(names)}")
        position = match.end()
    terms: dict[Exponents, Fraction] = {}
    for (value,), exponents in factors:
        if sum(exponents) > MAX_DEGREE or abs(value) > 10**300:
            raise ValueError(f"a term has a degree above {MAX_DEGREE} or a factor above 1e300")
        terms[tuple(exponents)] = terms.get(tuple(exponents), 0) + value
    return Polynomial.from_terms(len(names), terms)


def write_witness(name: str, witness: Witness) -> str:
    squares = [[s.given, s.basis, s.exponent, s.rows] for s in witness]
    return json.dumps([name, squares], separators=(",", ":"), ensure_ascii=False)


def read_witness(text: str) -> tuple[str, Witness]:
    """Invert `write_witness`. Raise ValueError unless every number is an integer in its range."""
    try:
        name, squares = json.loads(text)
        witness = tuple(
            Square(
                _integers(given), tuple(map(_integers, basis)), tuple(map(_integers, rows)), scale
            )
            for given, basis, scale, rows in squares
        )
        fits = isinstance(name, str) and all(
            abs(_integers([square.exponent])[0]) <= _MAX_EXPONENT
            and len(square.given) <= _MAX_FACTORS
            and all(len(monomial) <= _MAX_WITNESS_DEGREE for monomial in square.basis)
            for square in witness
        )
    except (TypeError, ValueError, RecursionError):
        fits = False
    if not fits:
        raise ValueError(f"the witness that begins {text[:40]!r} is damaged")
    return name, witness


def _integers(values: Any) -> tuple[int, ...]:
    if not all(type(value) is int for value in values):
        raise ValueError("not integers")
    return tuple(values)


def _write_term(term: Term, names: Sequence[str]) -> str:
    exponent = f", {term.exponent}" if term.function == POWER else ""
    return f"{term.function}({write_polynomial(term.argument, names)}{exponent})"


def _write_number(value: Fraction) -> str:
    """Return a decimal where 28 digits hold the value exactly, and a fraction otherwise."""
    decimal = Decimal(value.numerator) / value.denominator
    return f"{decimal:g}" if Fraction(decimal) == value else str(value)
