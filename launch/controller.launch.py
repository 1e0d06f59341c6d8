"""The controller alone, for any certificate."""

from pathlib import Path
from runpy import run_path

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    actions = run_path(str(Path(__file__).with_name("sbc_actions.py")))
    return LaunchDescription(actions["controller_alone"]())
