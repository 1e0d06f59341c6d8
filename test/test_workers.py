import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DRAW = """
import json, os, pathlib
from sbc_ros.nodes.spawn import private_environment

def test_draw(tmp_path):
    drawn = [private_environment(tmp_path)["ROS_DOMAIN_ID"] for _ in range(100)]
    pathlib.Path(os.environ["PYTEST_XDIST_WORKER"]).write_text(json.dumps(drawn))
"""


def test_two_workers_never_share_a_ros_domain(tmp_path):
    pytest.importorskip("xdist")
    for name in ("conftest.py", "own_plants.py"):
        shutil.copy(Path(__file__).with_name(name), tmp_path)
    (tmp_path / "test_draw.py").write_text(DRAW)
    command = [sys.executable, "-m", "pytest", "-n", "2", "--dist", "each", "test_draw.py"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    first, second = (set(json.loads((tmp_path / name).read_text())) for name in ("gw0", "gw1"))
    assert len(first) > 1 and len(second) > 1
    assert not first & second
