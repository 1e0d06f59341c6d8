"""A recorded function gives what its numpy code gives."""

import copy
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pytest

from sbc_ros.model.tape import Tape

AWKWARD = [0.0, 0.5, -0.5, 1.5, 2.5, -3.0, 1e-300, 1e300, math.inf, -math.inf, math.nan]
PAIRS = np.array(list(itertools.product(AWKWARD, repeat=2))).T
MATRIX = np.array([[1.0, 0.0, -2.0], [0.5, 3.0, 0.0]])


def mixed(x, y):
    table = np.concatenate([x, np.abs(y)])
    table[0] += np.where((y[0] > 0) | (x < -1).all(axis=0), x[1], 2.0)
    return MATRIX.dot(table), table.max(axis=0), table[:, None] * MATRIX.T[..., None]


@pytest.mark.parametrize(
    "name",
    [
        "add",
        "subtract",
        "multiply",
        "divide",
        "maximum",
        "minimum",
        "fmax",
        "fmin",
        "hypot",
        "power",
        "less",
        "less_equal",
        "greater",
        "greater_equal",
    ],
)
def test_two_operands_give_numpys_result_for_nan_and_infinity_too(name):
    function = getattr(np, name)
    tape = Tape(lambda a, b: [function(a, b), function(a, a), function(2.5, b)], 1, 1)
    a, b = PAIRS[:1], PAIRS[1:]
    with np.errstate(all="ignore"):
        expected = [function(a, b), function(a, a), function(2.5, b)]
    np.testing.assert_allclose(tape(a, b), np.array(expected, float), rtol=1e-15)


@pytest.mark.parametrize(
    "name",
    [
        "absolute",
        "negative",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "tanh",
        "arctan",
        "exp",
        "expm1",
        "log",
        "floor",
    ],
)
def test_one_operand_gives_numpys_result_for_nan_and_infinity_too(name):
    function, values = getattr(np, name), np.array([AWKWARD])
    with np.errstate(all="ignore"):
        expected = function(values)
    np.testing.assert_allclose(Tape(lambda a: [function(a)], 1)(values)[0], expected, rtol=1e-15)


def test_halves_are_rounded_to_even():
    (found,) = Tape(lambda a: [np.rint(a)], 1)(np.array([[0.5, 1.5, 2.5, -0.5, -2.6, 1e300]]))
    assert found.tolist() == [[0, 2, 2, 0, -3, 1e300]]


def test_nothing_is_rewritten_and_casadis_setting_is_put_back():
    tape = Tape(lambda a, b: [(a + b) - b, np.where(a > 0, a, b)], 1, 1)
    assert tape.at([1.0, 1e300]) == [0.0, 1.0]
    assert tape.at([1.0, math.nan])[1] == 1.0
    assert casadi.GlobalOptions.getSimplificationOnTheFly()


@pytest.mark.parametrize("count", [0, 1, 7, 1000])
def test_any_number_of_columns_and_results_of_any_shape(count):
    x, y = np.split(np.random.default_rng(0).normal(size=(3, count)), [2])
    tape = Tape(mixed, 2, 1)
    outer = copy.deepcopy(tape), Tape(tape, 2, 1)
    found = [each(x, y) for each in (tape, *outer)]
    tape(x + 1, y)  # must not write over the earlier results
    for results in found:
        for part, expected in zip(results, mixed(x, y), strict=True):
            assert part.shape == expected.shape
            np.testing.assert_allclose(part, expected, atol=1e-14)


def test_a_branch_on_a_value_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        Tape(lambda a: [a if (a > 0).all() else -a], 2)
    with pytest.raises(TypeError, match="sinh"):
        Tape(lambda a: [np.sinh(a)], 2)


def test_threads_may_share_a_tape():
    tape = Tape(lambda a: [a + a], 1)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda x: {tape.at([x])[0] for _ in range(20_000)}, [1.0, 2.0, 3.0, 4.0])
    assert list(found) == [{2.0}, {4.0}, {6.0}, {8.0}]


def test_arguments_and_results_may_have_no_rows():
    tape = Tape(lambda a, none: [np.ones((0, 1)).dot(a), np.ones((0, 0)).dot(none)], 1, 0)
    assert [part.shape for part in tape(np.ones((1, 3)), np.ones((0, 3)))] == [(0, 3)] * 2
