"""`ros2 launch` of the two cmd_vel filters: each meets its simulated base with no warning."""

import os
import shutil
import signal
import subprocess
import threading

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")

from ament_index_python import get_packages_with_prefixes
from test_examples_launch import CHECKOUT, index_checkout

from sbc_ros.nodes.spawn import private_environment

PATIENCE = 120


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is not installed")
@pytest.mark.parametrize(("example", "stamped"), [("obstacle", "true"), ("rover", "out")])
def test_a_filter_guarantees_safety_for_its_simulated_base(tmp_path, example, stamped):
    environment = private_environment(tmp_path)
    if "sbc_ros" not in get_packages_with_prefixes():
        environment["AMENT_PREFIX_PATH"] += os.pathsep + str(index_checkout(tmp_path))
    words = ["ros2", "launch", CHECKOUT / "launch" / f"{example}.launch.py", "simulate:=true"]
    words += [f"stamped:={stamped}", f"namespace:=r{os.getpid()}"]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment["PYTHONUNBUFFERED"] = "1"
    with subprocess.Popen(words, env=environment, start_new_session=True, **output) as launch:
        deadline = threading.Timer(PATIENCE, os.killpg, (launch.pid, signal.SIGKILL))
        deadline.start()
        said = ""
        for line in launch.stdout:
            said += line
            if "states are coming" in line:
                os.killpg(launch.pid, signal.SIGINT)
                break
        launch.communicate()
        deadline.cancel()
    assert "safety: guaranteed" in said and "WARN" not in said and "ERROR" not in said, said
