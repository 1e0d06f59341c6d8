"""The obstacle robot's controller as a cmd_vel filter between a teleop or Nav2 and the base."""

from pathlib import Path

from launch import LaunchDescription

from sbc_ros.nodes.launching import velocity_filter


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(velocity_filter(Path(__file__).parents[1] / "config", "obstacle"))
