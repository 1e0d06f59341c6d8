"""A node that sends each state straight back: what DDS and rclpy cost with no controller."""

import sys

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from sbc_ros.nodes.process import make_executor


def main() -> None:
    """Echo on the controller's executor, or with `stock` on the one that `rclpy.spin` uses."""
    rclpy.init()
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(Float64MultiArray, "command", 1)
    listening = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Float64MultiArray, "state", publisher.publish, listening)
    executor = SingleThreadedExecutor() if "stock" in sys.argv else make_executor()
    executor.add_node(node)
    while rclpy.ok():
        executor.spin_once(timeout_sec=0.1)


if __name__ == "__main__":
    main()
