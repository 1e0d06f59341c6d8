"""The controller alone, for any certificate."""

from launch import LaunchDescription

from sbc_ros.nodes.launching import controller_alone


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(controller_alone())
