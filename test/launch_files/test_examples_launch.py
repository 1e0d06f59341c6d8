"""launch_testing of both examples: each runs, logs its shadow, and ends by itself."""

import csv
import os
import shutil
import sysconfig
import tempfile
import unittest
from pathlib import Path

import pytest

# Not `launch`: the checkout's own launch/ folder would pass for it.
pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")

import launch_testing
import launch_testing.actions
import launch_testing.asserts
from ament_index_python import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import (
    IncludeLaunchDescription,
    SetEnvironmentVariable,
    UnsetEnvironmentVariable,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource

from sbc_offline import examples
from sbc_offline.logs.read import read_log
from sbc_ros.certificate.file import load_certificate
from sbc_ros.nodes.spawn import private_environment
from sbc_ros.simulation.judge import judge

CHECKOUT = Path(__file__).parents[2]
STEPS = 200


def index_checkout(prefix):
    """Do what an editable install leaves out: put the package into an ament index."""
    shutil.copytree(CHECKOUT / "resource", prefix / "share/ament_index/resource_index/packages")
    shutil.copytree(CHECKOUT / "scripts", prefix / "lib/sbc_ros")
    (prefix / "bin").symlink_to(sysconfig.get_path("scripts"))
    return prefix


@pytest.mark.launch_test
@launch_testing.parametrize("example", ["car", "satellite"])
def generate_test_description(example):
    folder = tempfile.TemporaryDirectory(prefix="sbc launch ")
    log = Path(folder.name) / "the run.csv"
    environment = private_environment(Path(folder.name))
    if "sbc_ros" not in get_packages_with_prefixes():
        environment["AMENT_PREFIX_PATH"] += os.pathsep + str(index_checkout(Path(folder.name)))
    source = CHECKOUT / "launch" / f"{example}.launch.py"
    arguments = {"steps": STEPS, "log": log, "real_time_factor": 0, "namespace": f"r{os.getpid()}"}
    actions = [
        *(UnsetEnvironmentVariable(name) for name in os.environ.keys() - environment.keys()),
        *(SetEnvironmentVariable(name, value) for name, value in environment.items()),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(source)),
            launch_arguments=[(name, str(value)) for name, value in arguments.items()],
        ),
        launch_testing.actions.ReadyToTest(),
    ]
    return LaunchDescription(actions), {"folder": folder, "log": log}


class TestWhileRunning(unittest.TestCase):
    def test_the_run_gets_under_way(self, proc_output):
        proc_output.assertWaitFor(f"tick {STEPS} of {STEPS}", timeout=120)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_both_nodes_exit_cleanly(self, proc_info):
        assert len(proc_info.processes()) == 2
        launch_testing.asserts.assertExitCodes(proc_info)

    def test_the_log_holds_a_safe_and_opaque_run_with_its_shadow(self, example, folder, log):
        with folder, open(log) as stream:
            rows = list(csv.DictReader(stream))
            problem = load_certificate(examples.certificate_path(example), verify=False).problem
            assert len(rows) == STEPS and all(all(row.values()) for row in rows)
            assert not judge(read_log(log, problem))
