"""The ROS 2 nodes. No other package imports rclpy, and importing this one does not load it."""
