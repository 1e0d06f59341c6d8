"""The rover's controller as a cmd_vel filter between a teleop or Nav2 and a wheeled base."""

from pathlib import Path
from runpy import run_path

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    actions = run_path(str(Path(__file__).with_name("sbc_actions.py")))
    return LaunchDescription(
        actions["velocity_filter"]("rover", "rover_stamped.params.yaml", "map")
    )
