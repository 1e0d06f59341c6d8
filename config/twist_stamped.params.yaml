# Goes after obstacle.params.yaml where cmd_vel is a TwistStamped, as it is for Nav2 from Kilted on.
/**:
  ros__parameters:
    nominal_command:
      type: geometry_msgs/msg/TwistStamped
      fields: [twist.linear.x, twist.linear.y]
    command:
      type: geometry_msgs/msg/TwistStamped
      fields: [twist.linear.x, twist.linear.y]
    frame_id: base_link
