# An sbc_ros certificate: a problem, its barriers and policies, and their proof.
# It is a ROS 2 parameter file. `sbc verify` checks it; so does the node, before it uses it.
/**:
  ros__parameters:
    idle: "hold"
    certificate:
      format_version: 2
      problem:
        name: "obstacle"
        dt: 0.2
        states:
          names: ["x", "y"]
          low: [-5.0, -5.0]
          high: [5.0, 5.0]
        inputs:
          names: ["vx", "vy"]
          low: [-1.0, -1.0]
          high: [1.0, 1.0]
        disturbances:
          names: ["slip"]
          low: [-0.15]
          high: [0.15]
        measurement_error: [0.05, 0.05]
        input_delay: 0
        dynamics:
          - "x + 0.2*vx + 0.2*vx*slip"
          - "y + 0.2*vy + 0.2*vy*slip"
        initial:
          region_1:
            names: ["x", "y"]
            low: [1.5, 1.5]
            high: [2.5, 2.5]
        safe:
          names: ["x", "y"]
          low: [-4.5, -4.5]
          high: [4.5, 4.5]
        unsafe:
          region_1:
            where:
              - "-6.8125 - 4*x - 4.5*y - x^2 - y^2"
      resting:
        roles:
          - "drifting"
          - "drifting"
        rest_state: [0.0, 0.0]
        rest_input: [0.0, 0.0]
