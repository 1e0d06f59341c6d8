"""Mobile bases that speak odometry, with kinematics of their own, for the shipped filters."""

import math

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from ros_robot import TIMELESS

from sbc_offline import examples

CONFIG = examples.certificate_path("car").parent
TYPES = {"state": Odometry, "setpoint": PoseStamped, "nominal_command": Twist, "command": Twist}


def obstacle_filter(robot, settings=(), **options):
    """Start the shipped filter so that it ticks on each odometry."""
    settings = {**TIMELESS, "trigger": "state", **dict(settings)}
    files = [CONFIG / "obstacle.params.yaml"]
    return robot("obstacle", settings, types=TYPES, files=files, **options)


def stamp(message, seconds, frame):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
    message.header.frame_id = frame
    return message


def odometry(position, heading=0.0, seconds=0.0, frame="odom"):
    message = stamp(Odometry(), seconds, frame)
    pose = message.pose.pose
    pose.position.x, pose.position.y = map(float, position)
    pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return message


def goal(x, y, frame="odom"):
    message = stamp(PoseStamped(), 0, frame)
    message.pose.position.x, message.pose.position.y = float(x), float(y)
    return message


def twist(x=0.0, y=0.0, turn=0.0):
    message = Twist()
    message.linear.x, message.linear.y, message.angular.z = x, y, turn
    return message


def speed(command):
    return math.hypot(command.linear.x, command.linear.y)


def glide(node, position, ticks, heading=0.0, reported=None):
    """Be a holonomic base at a heading, which may report another. Return its positions."""
    path, (cos, sin) = [np.array(position, float)], (math.cos(heading), math.sin(heading))
    for _ in range(ticks):
        linear = node.tick(odometry(path[-1], heading if reported is None else reported)).linear
        velocity = [cos * linear.x - sin * linear.y, sin * linear.x + cos * linear.y]
        path.append(path[-1] + node.problem.dt * np.array(velocity))
    return np.array(path)
