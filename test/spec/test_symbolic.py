import numpy as np
import pytest
import sympy

from sbc_offline.spec.expression import Scope, parse_formula, parse_inequalities
from sbc_offline.symbolic import build_problem, to_sympy
from sbc_offline.symbolic.reading import readable, readable_inequality
from sbc_ros.errors import InputError

x, v, u, t = sympy.symbols("x v u t")
KEYS = {
    "name": "rig",
    "dt": 0.1,
    "states": {x: (-2, 2), v: sympy.Interval(-1, 1)},
    "inputs": {u: np.array([-1.0, 1.0])},
    "initial": {x: (-0.5, 0.5), v: 0},
    "safe": {"where": [(x**2 + v**2 < 2) & (x >= -1.5)]},
}


def test_sympy_expressions_give_the_problem_of_the_file(read):
    built = build_problem(**KEYS, ode=sympy.Matrix([v, u / 3 - 9.81 * sympy.sin(x) / (2 + v)]))
    written = read(
        ode="{x: v, v: u/3 - 9.81*sin(x)/(2 + v)}", safe="{where: [x >= -1.5, x^2 + v^2 <= 2]}"
    )
    assert built.right_sides == written.right_sides
    assert set(built.safe.where) == set(written.safe.where)
    assert (built.state_box, built.initial) == (written.state_box, written.initial)


def test_functions_of_time_and_infinite_ends_are_understood():
    q = sympy.Function("q")(t)
    keys = {"states": {q: (-sympy.oo, sympy.oo)}, "initial": {q: 0}, "safe": {}}
    problem = build_problem(**KEYS | keys, ode={q: sympy.sinh(u) * sympy.E})
    assert (problem.states, problem.no_low, problem.no_high) == (("q",), (0,), (0,))
    assert problem.step([0], [1]) == pytest.approx(0.1 * np.sinh(1) * np.e)


@pytest.mark.parametrize(
    ("ode", "words"),
    [
        ([v], "1 equations for 2 states"),
        ([v, sympy.asin(u)], "build_problem: ode.v: unknown function 'asin'"),
        ([v, sympy.Function("q")(t).diff(t)], "is a derivative"),
        ([v, object()], "is no number"),
    ],
)
def test_a_fault_names_its_key(ode, words):
    with pytest.raises(InputError, match=words):
        build_problem(**KEYS, ode=ode)


def test_formulas_are_shown_as_people_write_them():
    names = ("x", "v")
    (pillar,) = parse_inequalities("(x + 2)^2 + (v - 0.55)^2 <= 1.5^2", Scope(names))
    assert readable_inequality(pillar, names) == "(v - 0.55)^2 + (x + 2)^2 ≤ 2.25"
    formula = parse_formula("0.25*(x + v + 1)*sin(x)/(3 + v) - sqrt(1 + x^2)", Scope(names))
    shown = sympy.sympify(readable(formula, names).replace("^", "**"))
    difference = (shown - to_sympy(formula, names)).subs({x: 0.7, v: -0.4})
    assert abs(difference) < 1e-6
