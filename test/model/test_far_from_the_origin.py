"""Equations, regions and outputs keep their digits wherever the states' ranges lie."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

from sbc_offline.spec.problem_file import parse_problem

TEXT = """
    name: buoy
    dt: 0.5
    constants: {{east: {east}, north: {north}}}
    states: {{e: [east - 8, east + 8], n: [north - 8, north + 8]}}
    inputs: {{a: [-1, 1]}}
    dynamics: {{e: e + dt*(a - (e - east)^3/100), n: n + (e - east)*(n - north)/50}}
    initial: {{e: [east, east + 1], n: north}}
    unsafe: {{where: ["(e - east - 3)^4 + (n - north)^4 <= 16"]}}
    opacity:
      output: ["(e - east)^2*(n - north)"]
      delta: 1
      infinite_step_secret: {{where: ["(e - east)^2 + (n - north + 5)^2 <= 1"]}}
"""
PLACES = pytest.mark.parametrize("place", [(0, 0), (412345.6, 9876543.2), (-8e7, 0.5)])


def buoy(place):
    return parse_problem(TEXT.format(east=place[0], north=place[1])).problem


@PLACES
def test_a_step_is_within_a_few_roundings_of_the_exact_one(place):
    problem = buoy(place)
    states = place + np.random.default_rng(0).uniform(-8, 8, (20, 2))
    for x, row in zip(states, problem.step(states, [0.3]), strict=True):
        true = [float(f.at([*map(Fraction, x), 0.3])) for f in problem.dynamics]
        allowed = 4 * np.spacing(np.abs(place) + 16.0)
        for found in (row, problem.step(x, [0.3]), problem.predict(x.tolist(), [0.3])):
            assert (np.abs(np.subtract(found, true)) <= allowed).all()


@PLACES
def test_regions_and_outputs_tell_micrometres_apart(place):
    problem = pickle.loads(pickle.dumps(buoy(place)))
    opacity = problem.opacity
    assert problem.is_safe(np.add(place, [[5 + 1e-6, 0], [5 - 1e-6, 0]])).tolist() == [True, False]
    secret = opacity.infinite_step_secret[0]
    assert secret.contains(np.add(place, [[0, -4 - 1e-6], [0, -4 + 1e-6]])).tolist() == [
        True,
        False,
    ]
    assert opacity.observe(np.add(place, [2, 3])) == pytest.approx([12], abs=1e-6)
