import math
import random
from fractions import Fraction

import pytest

from sbc_offline.spec.expression import Scope, parse_inequalities, parse_polynomial
from sbc_offline.spec.tokens import ExpressionError
from sbc_ros.model.polynomial import Polynomial

x, y = Polynomial.variables(2)


def scope():
    return Scope(("x", "y"), {"k": Fraction(3), "λ": Fraction(1, 2)})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1*x + 0.2*x", x * Fraction(3, 10)),
        ("-x^2", -(x * x)),
        ("x**2^2", x**4),
        ("2^-1*x", x / 2),
        ("x - y - 1", x - y - 1),
        ("x/2/k", x / 6),
        ("x/2*k", x * Fraction(3, 2)),
        ("x*-y", -x * y),
        ("--x", x),
        ("(x + y)^2", x * x + 2 * x * y + y * y),
        ("1e-3*x + 1.E2*y + .5", x / 1000 + 100 * y + Fraction(1, 2)),
        ("010*x", 10 * x),
        ("−x – 1e−3", -x - Fraction(1, 1000)),
        ("λ·x² × y ÷ 10⁻¹", 5 * x * x * y),
        ("x^(k - 1)", x * x),
        ("sqrt(4)*x + 9^0.5*y + cos(0)", 2 * x + 3 * y + 1),
        ("pi*x", x * math.pi),
    ],
)
def test_expressions_give_their_exact_polynomial(text, expected):
    assert parse_polynomial(text, scope()) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x <= 1", [1 - x]),
        ("x > y", [x - y]),
        ("-1 < x ≤ y", [x + 1, y - x]),
        ("x ≥ 2", [x - 2]),
        ("x = y", [x - y, y - x]),
        ("x == y", [x - y, y - x]),
    ],
)
def test_inequalities_become_polynomials_that_are_not_negative(text, expected):
    assert parse_inequalities(text, scope()) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "Write a product with *"),
        ("k(x + 1)", "Write a product with *"),
        ("0,5*x", "decimal comma"),
        ("1 000", "no spaces"),
        ("1:30", "90, not 1:30"),
        ("(x + 1", "ends too early"),
        ("x + 1)", "unexpected ')' at character 6"),
        ("X", "Did you mean 'x'?"),
        ("x/(k - 3)", "divides by zero"),
        ("0^-1", "divides by zero"),
        ("sqrt(-1)", "no finite real value"),
        ("exp(1000)", "no finite real value"),
        ("(-8)^(1/3)", "no finite real value"),
        ("sqr(2)", "Did you mean 'sqrt'?"),
        ("nan", "not a finite number"),
        ("1 + 2*sin(x - y)", "sin(x - y)' is not a polynomial"),
        ("y + 1/x", "1/x' is not a polynomial"),
        ("x^-1", "'x^-1' is not a polynomial"),
        ("x^0.5", "'x^0.5' is not a polynomial"),
        ("2^x", "'2^x' is not a polynomial"),
        ("max(0, x)", "unknown function 'max'"),
        ("abs(x)", "has a corner"),
        ("x <= 1", "belongs under `where`"),
        ("x\u200b", r"'\u200b' has no meaning"),
        ("__import__('os')", "has no meaning"),
        ("x.real", "has no meaning"),
    ],
)
def test_a_bad_expression_names_its_fault(text, message):
    with pytest.raises(ExpressionError) as caught:
        parse_polynomial(text, scope())
    assert message in str(caught.value)


def test_an_inequality_needs_a_comparison():
    with pytest.raises(ExpressionError, match="compares nothing"):
        parse_inequalities("x + y", scope())


def random_expression(rng, point, depth):
    """Return a text and its value at the point, worked out apart from the parser."""
    if depth == 0:
        digits, power = rng.randrange(1000), rng.randrange(-3, 2)
        return rng.choice([*point.items(), (f"{digits}e{power}", digits * Fraction(10) ** power)])
    (a, left), (b, right) = (random_expression(rng, point, rng.randrange(depth)) for _ in "ab")
    return rng.choice(
        [
            (f"{a} + {b}", left + right),
            (f"{a}-({b})", left - right),
            (f"({a}) * ({b})", left * right),
            (f"-({a})^2", -(left**2)),
            (f"({a})/8*({b})", left / 8 * right),
        ]
    )


def test_random_expressions_have_the_value_of_their_tree():
    rng = random.Random(0)
    for _ in range(1500):
        point = {name: Fraction(rng.randrange(-99, 99), 7) for name in "xy"}
        text, value = random_expression(rng, point, 3)
        assert parse_polynomial(text, scope()).at(list(point.values())) == value, text


def test_token_soup_is_parsed_or_refused_and_nothing_else():
    pieces = [
        *"xyxykλ()()+-*/^^²⁻−.,e 0129<=≤_",
        *["**", "1e99", "1e-99", "9999999", "0.5", "sin(", "log(", "exp(", "tan(", "\0", "٣", "😀"],
    ]
    rng = random.Random(0)
    outcomes = {"parsed": 0, "refused": 0}
    for _ in range(15_000):
        text = "".join(rng.choices(pieces, k=rng.randrange(1, 9)))
        for parse in (parse_polynomial, parse_inequalities):
            try:
                parse(text, scope())
                outcomes["parsed"] += 1
            except ExpressionError:
                outcomes["refused"] += 1
    assert min(outcomes.values()) > 500
