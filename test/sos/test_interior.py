import math

import numpy as np
import pytest

from sbc_offline.sos import backends
from sbc_offline.sos.axes import Axes
from sbc_offline.sos.interior.method import solve_by_blocks
from sbc_offline.sos.monomials import to_terms, up_to_degree
from sbc_offline.sos.program import ONE, LinearPolynomial, Program
from sbc_offline.sos.prover import solve_for_multipliers
from sbc_offline.sos.recipe import choose_recipe
from sbc_offline.sos.solver import Solver
from sbc_ros.certificate.condition import Condition, Expander, Kind
from sbc_ros.model.polynomial import Polynomial

X, Y = Polynomial.variables(2)


def cost(program, unknowns):
    return (program.cost.matrix(program.size) @ np.r_[1, unknowns]).sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_method_by_blocks_agrees_with_clarabel_on_conditions_that_share_unknowns(seed):
    random, program, basis = np.random.default_rng(seed), Program(), up_to_degree(range(2), 2)
    shared = program.unknowns(len(basis))
    program.minimise(shared, random.normal(size=len(basis)))
    program.require_ball(np.eye(len(basis)), shared, 2.0)
    program.require_ball(random.normal(size=(2, 3)), shared[:3], 0.5)
    program.non_negatives.append([ONE, *shared[3:5]], [0.1, 1.0, -1.0])
    for side in (X - 0.5, Y * Y - X):
        claim = LinearPolynomial().add(to_terms(1 + X**4 + Y**4))
        for key, unknown in zip(basis, shared.tolist(), strict=True):
            claim.add({key: 1.0}, unknown)
        program.require_sos(claim, basis, [(up_to_degree(range(2), 1), to_terms(side))])
    found, reference = solve_by_blocks(program, math.inf), backends.solve_with_clarabel(program, 9)
    assert cost(program, found) == pytest.approx(cost(program, reference), rel=2e-4)
    values = np.r_[1, found]
    assert np.abs(program.zeros.matrix(program.size) @ values).max() < 1e-12
    assert all(np.linalg.eigvalsh(values[gram])[0] > 0 for gram in program.semidefinite)


def test_the_method_by_blocks_needs_no_free_unknown():
    """The Gram matrix of x⁴ + x² + 1 has the trace 3 − 2a, with a ≤ 1/2 in its corners."""
    program = Program()
    square = LinearPolynomial().add(to_terms(X**4 + X**2 + 1))
    program.minimise(np.diag(program.require_sos(square, up_to_degree([0], 2))[0].gram), 1.0)
    assert cost(program, solve_by_blocks(program, math.inf)) == pytest.approx(2, abs=1e-3)


def test_the_method_by_blocks_gives_no_values_for_an_infeasible_program():
    program = Program()
    program.require_sos(LinearPolynomial().add(to_terms(X * X - 1)), up_to_degree([0], 1))
    assert solve_by_blocks(program, math.inf) is None


def test_clarabel_takes_a_program_that_the_method_by_blocks_gives_up(monkeypatch):
    monkeypatch.setattr(backends, "_WORTH_BLOCKS", 0)
    monkeypatch.setattr(backends, "solve_by_blocks", lambda program, seconds: None)
    program = Program()
    (square,) = program.require_sos(LinearPolynomial().add(to_terms(X * X + 2)), [0, 1])
    assert Solver().solve(program)[square.gram] == pytest.approx(np.diag([2, 1]), abs=1e-6)


@pytest.mark.parametrize(("level", "holds"), [(1.001, True), (0.999, False)])
def test_a_claim_about_a_thin_slanted_set_is_settled_along_its_axes(monkeypatch, level, holds):
    monkeypatch.setattr(backends, "_WORTH_BLOCKS", 0)
    across, along = 10 * (X - Y) - 1, X + Y
    inside = 1 - across**6 - along**6
    condition = Condition("c", "", Kind.INPUT, 2, level - across, (inside,))
    shape = np.linalg.inv([[101, -99], [-99, 101]])
    axes = Axes(np.array([0.05, -0.05]), shape).if_needed([inside])
    recipe = choose_recipe(condition, Expander({})).along(axes)
    assert recipe.axes
    found = solve_for_multipliers(condition, Expander({}), recipe, Solver())
    assert found.holds is holds
    assert found.margin == pytest.approx(level - 1, abs=1e-4)
