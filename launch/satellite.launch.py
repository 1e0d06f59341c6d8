"""The simulated satellite: the controller and the plant."""

from pathlib import Path
from runpy import run_path

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    actions = run_path(str(Path(__file__).with_name("sbc_actions.py")))
    return LaunchDescription(actions["simulation"]("satellite"))
