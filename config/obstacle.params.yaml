# The obstacle robot as a cmd_vel filter for a holonomic base. No turn rate is passed on.
/**:
  ros__parameters:
    state:
      type: nav_msgs/msg/Odometry
      fields: [pose.pose.position.x, pose.pose.position.y]
      max_age: 0.2
    setpoint:
      type: geometry_msgs/msg/PoseStamped
      fields: [pose.position.x, pose.position.y]
    nominal_command:
      type: geometry_msgs/msg/Twist
      fields: [linear.x, linear.y]
    command:
      type: geometry_msgs/msg/Twist
      fields: [linear.x, linear.y]
    # The model's velocities are in the odometry's frame, and a Twist is in the base's.
    body_frame: true
    # Odometry comes faster than the model's 5 Hz.
    trigger: timer
    # This robot stands still at zero velocity, so here zero is a safe choice for both.
    idle_command: [0.0, 0.0]
    last_resort: [0.0, 0.0]
    coast_ticks: 2
    recovery_patience: 0.4
    markers:
      frame_id: odom
