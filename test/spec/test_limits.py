"""Each of these would take minutes or all memory if its limit were not checked first."""

import pytest

from sbc_offline.spec.problem_file import load_problem
from sbc_ros.errors import InputError

SUM = "(1 + x + v + u)"
NAMES = [f"w{index}" for index in range(60)]
WIDE = "{" + ", ".join(f"{name}: [0, 1]" for name in NAMES) + "}"


def equation(text, **changes):
    return {"dynamics": f"{{x: x, v: {text}}}", **changes}


def chain(first, link, count):
    return f"\n  c0: {first}" + "".join(
        f"\n  c{index + 1}: {link.format(index, index + 1)}" for index in range(count)
    )


EXCESSES = {
    "degree": (equation("x^9999999"), "degree would be 9999999, and the limit is 12"),
    "degree by products": (equation("*".join("x" * 13)), "limit is 12"),
    "degree by nesting": (equation("((x^9)^9)^9"), "limit is 12"),
    "huge exponent": (equation("x^1e99"), "limit is 12"),
    "huge literal": (equation("1e999999999"), "limit of 1e-100 to 1e100"),
    "tiny literal": (equation("1e-999999999"), "limit of 1e-100 to 1e100"),
    "huge result": (equation("1e60*1e60*x"), "limit of 1e-100 to 1e100"),
    "long literal": (equation("9" * 100_000), "limit of 400"),
    "tower of powers": (equation("9^9^9^9"), "limit of 400 digits"),
    "power near one": (equation("1.0000001^9999999"), "limit of 400 digits"),
    "sum of fractions": (equation("+".join(f"1/{k}" for k in range(1, 3000))), "limit of"),
    "squared constants": ({"constants": chain("1.0001", "c{0}*c{0}", 50)}, "limit of 400 digits"),
    "terms": (equation(f"({'+'.join(NAMES)})^12", disturbances=WIDE), "limit of 2000"),
    "repeated work": (equation("+".join([f"{SUM}^12*0"] * 5000)), "operations on terms"),
    "long sum": (equation("+".join("x" * 60_000)), "operations on terms"),
    "many signs": (equation("-" * 100_000 + "x"), "operations on terms"),
    "brackets": (equation("(" * 50_000 + "x" + ")" * 50_000), "limit of 40"),
    "chained powers": (equation("1^" * 50_000 + "1"), "limit of 40"),
    "nesting": ({"cost": "[" * 50_000 + "]" * 50_000}, "limit of 16"),
    "values": ({"cost": "[" + "1," * 60_000 + "]"}, "limit of 5000"),
    "alias bomb": ({"cost": chain("&a0 [1]", "&a{1} [" + "*a{0}, " * 9 + "]", 12)}, "aliases"),
    "aliased text": ({"constants": chain("&a " + "1+" * 30_000 + "1", "*a", 1500)}, "aliases"),
    "variables": ({"disturbances": WIDE.replace("}", ", a: [0, 1], b: [0, 1]}")}, "limit of 64"),
    "size": ({"name": "a" * 200_000}, "limit of 128 KiB"),
}


@pytest.mark.parametrize("excess", EXCESSES)
def test_an_excess_is_refused_with_its_limit(rig, refusal, excess):
    changes, limit = EXCESSES[excess]
    message = refusal(rig(**changes))
    assert limit in message
    assert len(message) < 400


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.yaml", "wb") as stream:
        stream.truncate(1 << 30)
    with pytest.raises(InputError, match="limit of 128 KiB"):
        load_problem(tmp_path / "huge.yaml")


def test_a_problem_at_the_limits_is_read(read):
    problem = read(**equation("(1 + x + v)^12 + 1e100*u + " + "(" * 40 + "x" + ")" * 40))
    assert problem.dynamics[1].degree() == 12


def test_a_dense_plant_of_twenty_states_is_within_the_limits(read):
    states = [f"x{index}" for index in range(20)]
    row = " + ".join(f"0.123456789012345*{state}" for state in states)
    problem = read(
        states="{" + ", ".join(f"{state}: [-1, 1]" for state in states) + "}",
        ode="{" + ", ".join(f"{state}: {row} + u" for state in states) + "}",
        initial="{x0: 0}",
        safe="{}",
    )
    assert len(problem.dynamics[0].terms()) == 21
