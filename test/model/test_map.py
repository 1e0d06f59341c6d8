"""Distances on a map, judged against every cell in turn."""

import math
from fractions import Fraction

import numpy as np
import pytest

from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map


def random_map(seed, origin=(-1.0, 2.0), yaw=0.0, unit=1.0, own_mask=True):
    rng = np.random.default_rng(seed)
    x, y = origin
    floor = Grid.of(rng.random((30, 41)) < 0.01, 0.1 * unit, (x, y, yaw))
    if own_mask:
        mask = Grid.of(rng.random((23, 17)) < 0.01, 0.07 * unit, (x + unit, y + unit, -yaw))
    else:
        mask = Grid.of(rng.random((30, 41)) < 0.01, floor.resolution, floor.origin)
    return Map(floor, (0, 1), 0.13 * unit, mask)


def positions(plan, count, seed=0):
    cells = np.random.default_rng(seed).uniform(-3, [44, 33], (count, 2))
    return plan.floor.place(cells)


def true_clearance(plan, points):
    least = np.full(len(points), np.inf)
    for grid in plan.grids:
        x, y, yaw = grid.origin
        turned = ((points[:, 0] - x) + 1j * (points[:, 1] - y)) * np.exp(-1j * yaw)
        u, v = turned.real / grid.resolution, turned.imag / grid.resolution
        cells = [
            np.hypot(np.clip(u, i, i + 1) - u, np.clip(v, j, j + 1) - v)
            for j, i in np.argwhere(grid.blocked)
        ]
        if grid is plan.floor:
            cells += [np.maximum(gap, 0) for gap in (u, v, grid.width - u, grid.height - v)]
        least = np.minimum(least, np.min(cells, axis=0, initial=np.inf) * grid.resolution)
    return least - plan.radius


def exact_squared_distance(plan, low, high):
    """From a box, in fractions, on grids that are not turned."""
    low, high, squares = [*map(Fraction, low)], [*map(Fraction, high)], []
    for grid in plan.grids:
        side, corner = Fraction(repr(grid.resolution)), [Fraction(repr(c)) for c in grid.origin]
        a, b = ([(p[k] - corner[k]) / side for k in (0, 1)] for p in (low, high))
        for j, i in np.argwhere(grid.blocked).tolist():
            gaps = max(i - b[0], a[0] - i - 1, 0), max(j - b[1], a[1] - j - 1, 0)
            squares.append((gaps[0] ** 2 + gaps[1] ** 2) * side**2)
        if grid is plan.floor:
            squares.append((max(min(*a, grid.width - b[0], grid.height - b[1]), 0) * side) ** 2)
    return min(squares)


@pytest.mark.parametrize("yaw", [0.0, 0.4, -2.0])
@pytest.mark.parametrize("own_mask", [False, True])
def test_the_clearance_of_a_point_is_its_distance_to_cells_and_edge(yaw, own_mask):
    plan = random_map(1, yaw=yaw, own_mask=own_mask)
    points = positions(plan, 6000)
    truth = true_clearance(plan, points)
    assert 0.2 < (truth > 0).mean() < 0.8
    for reach in (0.01, 0.25, math.inf):
        found = plan.clearance(points, reach=reach)
        np.testing.assert_allclose(found, np.minimum(truth, reach), atol=1e-12)
    assert (plan.is_safe(points) == (truth > 0)).all()


@pytest.mark.parametrize(
    ("origin", "unit"), [((-1.0, 2.0), 1), ((691_234.7, 5_334_567.1), 1), ((0.003, 0.0), 1e-6)]
)
def test_a_box_gets_a_lower_bound_that_is_short_by_rounding_alone(origin, unit):
    plan = random_map(2, origin, unit=unit)
    low = positions(plan, 150)
    high = low + np.random.default_rng(3).exponential(0.1 * unit, low.shape)
    found = plan.clearance(low, high)
    assert (found > 0).sum() > 20 and plan.rounding < 1e-7 * unit
    for a, b, clearance in zip(low, high, found, strict=True):
        distance = Fraction(clearance) + Fraction(repr(plan.radius))
        truth = exact_squared_distance(plan, a, b)
        assert max(distance, 0) ** 2 <= truth <= (distance + 2 * Fraction(plan.rounding)) ** 2


def test_on_a_turned_grid_no_point_of_a_box_has_less_than_its_bound():
    plan, rng = random_map(4, yaw=0.7), np.random.default_rng(5)
    low = positions(plan, 500)
    size = rng.exponential(0.1, low.shape)
    found = plan.clearance(low, low + size)
    assert (found > 0).sum() > 50
    for share in [(0, 0), (0, 1), (1, 0), (1, 1), *rng.random((10, 2))]:
        assert (found <= true_clearance(plan, low + size * share)).all()


@pytest.mark.parametrize("yaw", [0.0, 1.0])
def test_what_is_no_position_on_the_map_is_not_clear(yaw):
    plan = Map(Grid.of(np.zeros((9, 9)), 1, (0, 0, yaw)), (0, 1), 0.0)
    x, y = plan.floor.place([4, 4])
    assert plan.is_safe([x, y])
    for bad in (math.nan, math.inf, -math.inf, 1e300, -1e308):
        assert not plan.is_safe([[bad, y], [x, bad], [bad, bad]]).any()
    assert plan.clearance([x, y], [x, math.nan]) < 0
    assert plan.clearance([math.nan, y], [x, y]) < 0


def test_a_disc_that_touches_a_cell_is_not_safe():
    blocked = np.zeros((8, 8))
    blocked[4, 4] = 1
    plan = Map(Grid.of(blocked, 0.5, (0, 0, 0)), (2, 0), 0.25)
    states = [[2.25, 9, 1.75], [2.25, 9, 1.7499], [2.75, 9, 2.25], [2.7501, 9, 2.25]]
    assert plan.is_safe(states).tolist() == [False, True, False, True]


def test_the_walls_of_a_corner_come_nearest_first_with_their_normals():
    plan = Map(Grid.of(np.zeros((40, 40)), 0.1, (0, 0, 0)), (0, 1), 0.1)
    walls = plan.walls([[0.33, 0.27], [2.0, 3.75], [2.0, 2.0]], reach=0.5, count=3)
    np.testing.assert_allclose(walls.clearance, [[0.17, 0.23, 0.5], [0.15, 0.5, 0.5], [0.5] * 3])
    none = [0, 0]
    expected = [[[0, 1], [1, 0], none], [[0, -1], none, none], [none] * 3]
    np.testing.assert_allclose(walls.normal, expected, atol=1e-12)


@pytest.mark.parametrize("yaw", [0.0, 0.4])
def test_the_first_wall_gives_the_clearance_and_its_gradient(yaw):
    plan = random_map(6, yaw=yaw)
    low = positions(plan, 400)
    high = low + 0.03
    walls, base = plan.walls(low, high, reach=0.3), plan.clearance(low, high, 0.3)
    np.testing.assert_allclose(walls.clearance[:, 0], base, atol=1e-12)
    for axis, step in enumerate(np.eye(2) * 1e-7):
        slope = (plan.clearance(low + step, high + step, 0.3) - base) / 1e-7
        np.testing.assert_allclose(walls.normal[:, 0, axis], slope, atol=1e-3)
