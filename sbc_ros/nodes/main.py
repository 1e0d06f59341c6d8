"""The entry points of the executables. They explain themselves even where ROS is missing."""

import importlib
import sys

from sbc_ros.errors import missing_dependency

_USAGE = (
    "usage: sbc-{0} --ros-args --params-file CERTIFICATE [--params-file FILE] [-p NAME:=VALUE]\n"
    "The topics and parameters are described in docs/node.md."
)


def controller() -> int:
    return _run("controller")


def plant() -> int:
    return _run("plant")


def mujoco() -> int:
    return _run("mujoco", "mujoco_base")


def _run(name: str, module_name: str = "") -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(_USAGE.format(name))
        return 0
    try:
        from sbc_ros.nodes.process import run

        module = importlib.import_module(f"sbc_ros.nodes.{module_name or name}")
    except ImportError as error:
        print(f"error: {missing_dependency(error)}", file=sys.stderr)
        return 2
    return run(getattr(module, f"{name.capitalize()}Node"))
