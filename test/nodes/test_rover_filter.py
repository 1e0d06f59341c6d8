"""The rover's shipped settings, over DDS, against a differential-drive base of the test's own."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")

from bases import CONFIG, TYPES, goal, odometry, twist
from geometry_msgs.msg import Twist, TwistStamped
from ros_robot import OK, TIMELESS

LAG, SUBSTEPS = 0.15, 50


class Base:
    """Its wheels follow, with a lag, the command of the tick before."""

    def __init__(self, node):
        self.node, self.acting = node, np.zeros(2)
        self.state = node.problem.initial[0].box(node.problem.state_box).centre.copy()

    def drive(self, ticks):
        """Return the commands, as a speed and a turn rate."""
        commands = []
        for _ in range(ticks):
            message = odometry(self.state[:2], self.state[2], frame="map")
            message.twist.twist = twist(float(self.state[3]), turn=float(self.state[4]))
            answer = self.node.tick(message)
            answer = getattr(answer, "twist", answer)
            commands.append([answer.linear.x, answer.angular.z])
            for _ in range(SUBSTEPS):
                heading, speed, turn = self.state[2:]
                rates = [speed * math.cos(heading), speed * math.sin(heading), turn]
                rates += list((self.acting - self.state[3:]) / LAG)
                self.state += self.node.problem.dt / SUBSTEPS * np.array(rates)
                assert self.node.problem.is_safe(self.state)
            self.acting = np.array(commands[-1])
        return np.array(commands)


def start(robot, kind, *files):
    types = {**TYPES, "nominal_command": kind, "command": kind}
    files = [CONFIG / name for name in ("rover.params.yaml", *files)]
    return robot("rover", {**TIMELESS, "trigger": "state"}, types=types, files=files)


def test_the_rover_stays_parked_turns_past_pi_and_is_kept_off_a_wall(robot):
    rover = start(robot, Twist)
    base = Base(rover)
    assert not base.drive(3).any()
    rover.publish("nominal_command", twist(turn=1.5))
    assert base.drive(22)[-1] == pytest.approx([0, 1.5])
    rover.publish("nominal_command", twist(0.26))
    commands = base.drive(70)
    assert base.state[2] > math.pi
    assert commands[0] == pytest.approx([0.26, 0]) and commands[:, 0].min() < 0.2
    rover.expect("safety", OK)
    rover.expect("opacity", OK)
    assert set(rover.values("safety").values()) == {"0"}


def test_the_rover_speaks_twist_stamped_and_goes_to_a_position(robot):
    rover = start(robot, TwistStamped, "rover_stamped.params.yaml")
    base = Base(rover)
    target = base.state[:2] + np.array([0.1, 0.3])
    rover.publish("nominal_command", TwistStamped(twist=twist(0.1, turn=0.2)))
    assert base.drive(1)[0] == pytest.approx([0.1, 0.2])
    assert rover.commands[-1].header.frame_id == "base_link"
    rover.publish("setpoint", goal(*target, "map"))
    base.drive(22)
    assert base.state[:2] == pytest.approx(target, abs=0.06)
