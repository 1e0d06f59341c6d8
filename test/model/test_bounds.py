import itertools

import numpy as np
import pytest

from sbc_ros.model.bounds import Family
from sbc_ros.model.numeric import PolynomialMap, lift
from sbc_ros.model.polynomial import Polynomial


def random_polynomials(random, size, degrees):
    return [
        Polynomial.from_terms(
            size,
            {
                powers: int(random.integers(-9, 10))
                for powers in itertools.product(range(degree + 1), repeat=size)
                if sum(powers) <= degree
            },
        )
        for degree in degrees
    ]


@pytest.mark.parametrize("degrees", [(0,), (1, 1), (0, 1, 2, 5), (8,)])
def test_values_and_gradients_agree_with_the_model_at_one_point_and_at_columns(degrees):
    random = np.random.default_rng(0)
    polynomials, points = random_polynomials(random, 3, degrees), random.uniform(-1, 1, (3, 7))
    family, reference = Family(3, polynomials), PolynomialMap(3, polynomials)
    assert pytest.approx(reference(points.T)) == family.values(lift(points)).T
    assert family.values(lift(points[:, 0])) == pytest.approx(reference(points[:, 0]))
    assert family.gradient(lift(points)) == pytest.approx(reference.jacobian(points.T))


def test_hessians_are_those_of_the_curved_rows():
    x, y = Polynomial.variables(2)
    assert Family(2, [x, x * x * y]).hessians(np.array([1.0, 2, 3])).tolist() == [[6, 4, 4, 0]]


@pytest.mark.parametrize("width", [0.01, 0.3])
@pytest.mark.parametrize("degree", [1, 2, 4, 8])
def test_the_variation_covers_every_point_of_the_zonotope(degree, width):
    random = np.random.default_rng(degree)
    family = Family(3, random_polynomials(random, 3, [degree, degree]))
    centres, generators = random.uniform(-1, 1, (3, 20)), width * random.normal(size=(20, 3, 4))
    bounds = family.variation(lift(centres), generators)
    tightest = 0.0
    for centre, around, bound in zip(centres.T, generators, bounds.T, strict=True):
        spots = centre[:, None] + around @ random.uniform(-2, 2, (4, 500)).clip(-1, 1)
        change = np.abs(family.values(lift(spots)).T - family.values(lift(centre))).max(axis=0)
        assert (change <= bound * (1 + 1e-12)).all()
        tightest = max(tightest, (change / bound).max())
    assert width > 0.01 or tightest > 0.9


def test_the_variation_covers_a_peak_that_the_centre_and_the_corners_miss():
    (x,) = Polynomial.variables(1)
    family = Family(1, [x * x - x**4])  # 0 at −1, 0 and 1, and 1/4 between them
    assert family.variation(np.array([1.0, 0]), np.eye(1)) >= 0.25
