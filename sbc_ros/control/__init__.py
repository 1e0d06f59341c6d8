"""The controller, free of ROS: the shadow, the QP, the checks and the monitor."""
