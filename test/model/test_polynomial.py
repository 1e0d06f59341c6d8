from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbc_ros.model.numeric import PolynomialMap
from sbc_ros.model.polynomial import Polynomial, exact

numbers = st.fractions(-5, 5, max_denominator=12)
polynomials = st.dictionaries(st.tuples(*[st.integers(0, 3)] * 3), numbers, max_size=5).map(
    lambda terms: Polynomial.from_terms(3, terms)
)
points = st.tuples(*[st.fractions(-1, 1, max_denominator=9)] * 3)
seeded = settings(derandomize=True, max_examples=40, deadline=None)


def value(polynomial, point):
    terms = polynomial.terms().items()
    return sum(c * point[0] ** e[0] * point[1] ** e[1] * point[2] ** e[2] for e, c in terms)


@seeded
@given(polynomials, polynomials, points)
def test_arithmetic_agrees_with_the_values(p, q, point):
    a, b = value(p, point), value(q, point)
    assert (2 - p * q + q**2 / 3 - p).at(point) == 2 - a * b + b**2 / Fraction(3) - a


@seeded
@given(polynomials, st.tuples(polynomials, polynomials, polynomials), points)
def test_composition_is_substitution(p, arguments, point):
    assert p.compose(arguments).at(point) == value(p, [value(a, point) for a in arguments])


@seeded
@given(polynomials, points)
def test_the_unit_range_holds_every_value(p, point):
    low, high = p.unit_range()
    assert low <= value(p, point) <= high


@seeded
@given(polynomials, points)
def test_floats_agree_with_fractions_for_one_point_and_for_rows(p, point):
    values, row = PolynomialMap(3, [p]), np.array(point, dtype=float)
    assert values(row)[0] == pytest.approx(float(value(p, point)), abs=1e-12)
    assert values(np.tile(row, (2, 4, 1)))[1, 3] == pytest.approx(values(row), abs=1e-12)
    slopes = [float(p.derivative(index).at(point)) for index in range(3)]
    assert values.jacobian(row)[0] == pytest.approx(slopes, abs=1e-11)


def test_derivatives_and_degrees():
    x, y = Polynomial.variables(2)
    p = x**3 * y / 2 + y
    assert p.derivative(0) == x**2 * y * 1.5
    assert (p.degree(), p.degree([1])) == (4, 1)


def test_a_float_means_the_decimal_that_it_prints_as():
    assert exact(0.1) == exact(np.float64(0.1)) == Fraction(1, 10)


def test_polynomials_in_different_variables_do_not_mix():
    with pytest.raises(ValueError, match="do not mix"):
        Polynomial.variables(2)[0] + Polynomial.variables(3)[0]
