import re
import subprocess
import sys
from pathlib import Path

import pytest

from sbc_offline import examples
from sbc_ros.errors import InputError

ROOT = Path(__file__).parents[1]


def test_the_robot_side_loads_no_desk_library():
    program = (
        "import sys, sbc_ros, sbc_ros.nodes.health, sbc_ros.nodes.lockstep;"
        "sbc_ros.Controller, sbc_ros.load_certificate; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "osqp" in loaded
    assert not {"cvxpy", "sympy", "matplotlib", "rclpy", "sbc_offline"} & set(loaded)


def test_only_the_nodes_import_ros_and_the_robot_side_never_imports_the_desk():
    for path in (*ROOT.glob("sbc_ros/**/*.py"), *ROOT.glob("offline/**/*.py")):
        imported = set(re.findall(r"^\s*(?:from|import) (\w+)", path.read_text("utf-8"), re.M))
        assert "rclpy" not in imported or path.parent.name == "nodes", path
        assert "sbc_offline" not in imported or path.is_relative_to(ROOT / "offline"), path


def test_every_example_has_a_problem_a_certificate_and_a_scenario():
    assert {"car", "satellite"} <= set(examples.names())
    for name in examples.names():
        for find in (examples.problem_path, examples.certificate_path, examples.scenario_path):
            assert find(name).is_file()
    assert examples.scenario_path("../config/car") is None


def test_a_file_wins_over_an_example_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "car").touch()
    (tmp_path / "satellite").mkdir()
    assert examples.problem_path("car") == Path("car")
    assert examples.problem_path("satellite").name == "satellite.yaml"
    with pytest.raises(InputError, match="is a folder"):
        examples.certificate_path(tmp_path)
