# The obstacle robot as a cmd_vel filter. The model's velocities are in the odometry's frame, so
# the base must be holonomic and keep its heading at zero: no turn rate is passed on.
/**:
  ros__parameters:
    state:
      type: nav_msgs/msg/Odometry
      fields: [pose.pose.position.x, pose.pose.position.y]
    setpoint:
      type: geometry_msgs/msg/PoseStamped
      fields: [pose.position.x, pose.position.y]
    nominal_command:
      type: geometry_msgs/msg/Twist
      fields: [linear.x, linear.y]
    command:
      type: geometry_msgs/msg/Twist
      fields: [linear.x, linear.y]
    # Odometry comes faster than the model's 5 Hz.
    trigger: timer
    # This robot stands still at zero velocity, so here zero is a safe choice for both.
    idle_command: [0.0, 0.0]
    last_resort: [0.0, 0.0]
    coast_ticks: 2
    markers:
      frame_id: odom
