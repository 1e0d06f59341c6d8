"""Imports run one way, so that what must be right depends on nothing that only proposes."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each part of sbc_ros may import those before it. A module at its top belongs to the first.
LAYERS = ("", "model", "certificate", "guard", "control", "simulation", "nodes")
TRUSTED = LAYERS[:4]
# All that the trusted parts may import beyond Python itself. CasADi only plays arithmetic back.
ARITHMETIC = ("numpy", "flint", "casadi", "yaml", "scipy.linalg", "scipy.integrate")
DESK_ONLY = ("sbc_offline", "cvxpy", "clarabel", "scs", "mosek", "sympy", "matplotlib")


def imports(source, package):
    """Return the full name of all that a module imports, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) - node.level + 1] if node.level else ()
            found |= {".".join(filter(None, (*above, node.module, a.name))) for a in node.names}
    return found


def offences(source, package):
    own = package[1] if len(package) > 1 else ""
    for name in sorted(imports(source, package)):
        top, part, *_ = [*name.split("."), ""]
        if top == "sbc_ros":
            # What sbc_ros itself exports includes the controller.
            layer = part if part in LAYERS[1:] else "" if is_module(part) else "control"
            allowed = LAYERS.index(layer) <= LAYERS.index(own)
        elif own in TRUSTED:
            listed = any(f"{name}.".startswith(f"{library}.") for library in ARITHMETIC)
            allowed = listed or top in sys.stdlib_module_names
        else:
            allowed = top not in DESK_ONLY and (top != "rclpy" or own == "nodes")
        if not allowed:
            yield name


def is_module(name):
    return (ROOT / "sbc_ros" / f"{name}.py").is_file()


def test_each_part_of_the_robot_side_imports_only_what_lies_below_it():
    paths = set(ROOT.glob("sbc_ros/**/*.py")) - {ROOT / "sbc_ros/__init__.py"}
    found = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in sorted(paths)
        for name in offences(path.read_text("utf-8"), path.relative_to(ROOT).parts[:-1])
    ]
    assert len(paths) > 50
    assert found == []


@pytest.mark.parametrize(
    ("part", "source"),
    [
        ("guard", "import osqp"),
        ("guard", "def f():\n    from scipy import optimize"),
        ("guard", "from ..control import qp"),
        ("guard", "from sbc_ros import Controller"),
        ("model", "from sbc_ros.certificate.checker import check"),
        ("control", "import sbc_ros.nodes.health"),
        ("control", "import rclpy"),
        ("nodes", "from sbc_offline import examples"),
    ],
)
def test_an_import_in_the_wrong_direction_is_found(part, source):
    assert list(offences(source, ("sbc_ros", part)))
