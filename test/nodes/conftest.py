import os
from contextlib import ExitStack

import pytest

from sbc_ros.nodes.spawn import private_environment


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    """A ROS context on loopback, in a domain of its own that child processes inherit."""
    rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")
    environment = private_environment(tmp_path_factory.mktemp("ros_logs"))
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - environment.keys():
            patch.delenv(name)
        for name, value in environment.items():
            patch.setenv(name, value)
        context = rclpy.Context()
        context.init()
        yield context
        context.shutdown()


@pytest.fixture
def robot(ros, tmp_path):
    """A function that starts the real controller and returns the test's side of its topics."""
    from ros_robot import Robot

    with ExitStack() as stack:
        yield lambda *arguments, **options: Robot(ros, stack, tmp_path, *arguments, **options)
