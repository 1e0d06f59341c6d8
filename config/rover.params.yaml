# The rover as a cmd_vel filter for a differential-drive base. It serves any certificate whose
# states are x, y, heading, v and w, and whose inputs are a speed and a turn rate, in that order.
/**:
  ros__parameters:
    state:
      type: nav_msgs/msg/Odometry
      fields:
        - pose.pose.position.x
        - pose.pose.position.y
        - pose.pose.orientation.yaw
        - twist.twist.linear.x
        - twist.twist.angular.z
      frame_id: map
      max_age: 0.2
    # Odometry in another frame, such as odom, is brought into the map's.
    tf:
      enabled: true
    # A goal is a position. The robot arrives at whatever heading suits it.
    setpoint:
      type: geometry_msgs/msg/PoseStamped
      states: ["x", "y"]
      fields: [pose.position.x, pose.position.y]
    nominal_command:
      type: geometry_msgs/msg/Twist
      fields: [linear.x, angular.z]
    command:
      type: geometry_msgs/msg/Twist
      fields: [linear.x, angular.z]
    # Odometry comes faster than the model's 10 Hz.
    trigger: timer
    # A wheeled base stands still at zero velocity, so here zero is a safe choice for both.
    idle_command: [0.0, 0.0]
    last_resort: [0.0, 0.0]
    coast_ticks: 2
