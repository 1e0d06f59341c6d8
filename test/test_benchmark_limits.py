"""The limits that the benchmarks compute, on a plant whose limit is known."""

import pytest

from benchmarks.limits import limit_by_rays, limit_on_a_grid
from sbc_offline.spec.problem_file import parse_problem

UNSTABLE = (
    "{name: p, dt: 1, states: {x: [0, 20]}, inputs: {u: [-1, 1]}, disturbances: {w: [-%s, %s]},"
    " dynamics: {x: 10 + 1.5*(x - 10) + u + w}, initial: {x: 10}, safe: {x: [7, 13]}}"
)


@pytest.mark.parametrize(
    ("limit", "wind"),
    [(lambda p: limit_by_rays(p, 4), 0), (limit_on_a_grid, 0), (limit_on_a_grid, 0.25)],
)
def test_the_limit_ends_where_the_input_can_no_longer_hold_the_plant(limit, wind):
    reach = (1 - wind) / 0.5
    problem = parse_problem(UNSTABLE % (wind, wind)).problem
    assert limit(problem) == pytest.approx(2 * reach, rel=0.02)
