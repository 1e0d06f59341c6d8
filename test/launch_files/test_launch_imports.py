"""`ros2 launch` runs on the system's Python, which need not have sbc_ros or its libraries."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"


def test_launch_files_import_only_what_launch_itself_needs():
    imported = set()
    for path in LAUNCH.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert imported - sys.stdlib_module_names == {"launch", "launch_ros", "yaml"}


@pytest.mark.parametrize(
    ("entry", "module", "advice"),
    [
        ("sbc_ros.nodes.main import controller", "rclpy", "source ROS 2"),
        ("sbc_ros.nodes.main import controller", "osqp", "pip install osqp"),
        ("sbc_offline.cli.main import main", "yaml", "pip install pyyaml"),
    ],
)
def test_a_missing_dependency_is_one_sentence(entry, module, advice):
    if module == "osqp":
        pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")
    program = f"import sys; sys.modules[{module!r}] = None; from {entry} as run; sys.exit(run())"
    done = subprocess.run(
        [sys.executable, "-c", program, "verify", "car"], capture_output=True, text=True
    )
    assert done.returncode == 2 and advice in done.stderr and done.stderr.count("\n") == 1
