import importlib.util

import numpy as np
import pytest

from sbc_offline.sos.backends import solve_through_cvxpy
from sbc_offline.sos.monomials import half_basis, to_terms, up_to_degree, variable
from sbc_offline.sos.program import ONE, LinearPolynomial, Program
from sbc_offline.sos.prover import prove
from sbc_offline.sos.solver import Solver
from sbc_offline.sos.tangent import tangent
from sbc_ros import InputError
from sbc_ros.certificate.condition import Call, Condition, Expander, Kind
from sbc_ros.model.polynomial import Polynomial

X, Y = Polynomial.variables(2)
DISC = 0.25 - X * X - Y * Y


def attempt(claim, *given, solver="clarabel"):
    return prove(Condition("c", "", Kind.START, 2, claim, given), Expander({}), Solver(solver))


@pytest.mark.parametrize("solver", ["clarabel", "SCS"])
def test_a_true_claim_is_proved_with_nearly_its_least_value(solver):
    found = attempt(1 - X - Y, DISC, solver=solver)
    assert found.holds
    assert found.margin == pytest.approx(1 - 0.5**0.5, abs=1e-4)


def test_a_claim_that_is_false_by_a_hair_is_not_proved():
    assert not attempt(0.4999999999 - X, DISC).holds


def test_a_solvers_word_is_not_enough(monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda self, program: np.ones(program.size))
    assert not attempt(0.4 - X, DISC).holds


def test_an_empty_set_is_proved_empty():
    assert attempt(Polynomial.constant(2, 0), DISC, X - 0.6).holds
    assert not attempt(Polynomial.constant(2, 0), DISC, X - 0.4).holds


def test_a_matrix_condition_holds_on_its_region_only():
    """[[c, t], [t, 1]] ⪰ 0 for |t| ≤ 0.5 needs c ≥ 0.25."""
    program, t = Program(), variable(0)
    c = int(program.unknowns(1)[0])
    program.minimise(c, 1.0)
    entries = [[[(0, c, 1.0)]], [[(t, ONE, 1.0)], [(0, ONE, 1.0)]]]
    lower = [[LinearPolynomial(entry) for entry in row] for row in entries]
    program.require_matrix_sos(lower, 1, [0], 1, [{0: 0.25, 2 * t: -1.0}])
    assert Solver().solve(program)[c] == pytest.approx(0.25, abs=1e-6)


ROUTES = {
    "clarabel": lambda program: Solver("clarabel").solve(program),
    "scs": lambda program: Solver("scs").solve(program),
    # MOSEK's route, with a solver that needs no licence.
    "cvxpy": lambda program: np.r_[1, solve_through_cvxpy(program, solver="CLARABEL")],
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_to_a_solver_reads_every_kind_of_cone_alike(route):
    """With ⟨C, G⟩ = 3, log det G is largest at G = C⁻¹; and 3a + 4b is least at −2 (3, 4) / 5."""
    weights = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 3.0]])
    program = Program()
    gram, point, floor = program.gram(3), program.unknowns(2), program.non_negative()
    program.zeros.append([ONE, *gram.ravel()], [-3.0, *weights.ravel()])
    program.log_dets.append((gram, 2.0))
    program.require_ball(np.eye(2), point, 2.0)
    program.minimise([*point, floor], [3.0, 4.0, 1.0])
    values = ROUTES[route](program)
    assert len(values) == program.size
    assert values[gram] == pytest.approx(np.linalg.inv(weights), abs=1e-3)
    assert values[[*point, floor]] == pytest.approx([-1.2, -1.6, 0], abs=1e-3)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_an_infeasible_program_has_no_values(solver):
    program = Program()
    program.require_sos(LinearPolynomial().add(to_terms(X * X - 1)), up_to_degree([0], 1))
    assert Solver(solver).solve(program) is None


def test_a_sparse_polynomial_gets_a_sparse_basis_that_covers_it():
    support = ((X**3 + Y) ** 2 + X**3 * Y**2).numerators
    basis = half_basis(support, 2)
    assert set(support) <= {a + b for a in basis for b in basis}
    assert len(basis) < len(up_to_degree(range(2), 3))


def test_the_tangent_is_the_first_order_change():
    bases = {"v": up_to_degree(range(2), 2), "k": up_to_degree(range(2), 1)}
    functions = {"v": X * X + X * Y - 1, "k": Y - X / 2}
    policy = Call("k", (X, Y))
    expression = -Call("v", (Call(X * Y + X, (policy, Y)), policy))
    before, tiny = Expander(functions)(expression), 10**12
    columns = list(tangent(expression, {0: 1.0}, Expander(functions), bases))
    assert len(columns) == 6 + 3
    for name, index, terms in columns:
        moved = {**functions, name: functions[name] + Polynomial(2, {bases[name][index]: 1}, tiny)}
        change = to_terms((Expander(moved)(expression) - before) * tiny)
        for key in change.keys() | terms.keys():
            assert terms.get(key, 0) == pytest.approx(change.get(key, 0), abs=1e-9)


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(InputError, match="clarabel, scs, mosek"):
        Solver("gurobi")


@pytest.mark.skipif(importlib.util.find_spec("mosek") is not None, reason="MOSEK is installed")
def test_a_missing_mosek_is_one_sentence():
    with pytest.raises(InputError, match=r"^MOSEK is not installed[^.]*\.$"):
        Solver("mosek")
