"""The simulated satellite: the controller and the plant."""

from pathlib import Path

from launch import LaunchDescription

from sbc_ros.nodes.launching import simulation


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(simulation(Path(__file__).parents[1] / "config", "satellite"))
