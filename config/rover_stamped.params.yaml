# Goes after rover.params.yaml where cmd_vel is a TwistStamped, as it is for Nav2 from Kilted on.
/**:
  ros__parameters:
    nominal_command:
      type: geometry_msgs/msg/TwistStamped
      fields: [twist.linear.x, twist.angular.z]
    command:
      type: geometry_msgs/msg/TwistStamped
      fields: [twist.linear.x, twist.angular.z]
    frame_id: base_link
