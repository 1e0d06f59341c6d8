# An sbc_ros certificate: a problem, its barriers and policies, and their proof.
# It is a ROS 2 parameter file. `sbc verify` checks it; so does the node, before it uses it.
/**:
  ros__parameters:
    idle: "hold"
    certificate:
      format_version: 2
      problem:
        name: "rover"
        dt: 0.1
        states:
          names: ["x", "y", "heading", "v", "w"]
          low: [-3.6, -2.5, -3.141592653589793, -0.3, -2.3]
          high: [3.6, 2.5, 3.141592653589793, 0.3, 2.3]
          angles:
            - "heading"
        inputs:
          names: ["v_cmd", "w_cmd"]
          low: [-0.26, -1.82]
          high: [0.26, 1.82]
        disturbances:
          names: ["slip", "skid", "load", "steer"]
          low: [-0.1, -0.2, -0.3, -0.1]
          high: [0.1, 0.2, 0.3, 0.1]
        measurement_error: [0.02, 0.02, 0.03, 0.015, 0.05]
        input_delay: 1
        ode:
          - "v*cos(heading) + v*slip*cos(heading)"
          - "v*sin(heading) + v*slip*sin(heading)"
          - "w + w*skid"
          - "-20/3*v + 20/3*v_cmd - 20/3*v*load + 20/3*v_cmd*load"
          - "-100/11*w + 100/11*w_cmd - 100/11*w*load + 100/11*w_cmd*load + 100/11*w_cmd*steer + 100/11*w_cmd*load*steer"
        initial:
          region_1:
            names: ["x", "y", "heading", "v", "w"]
            low: [-2.9, -1.9, 1.3, 0.0, 0.0]
            high: [-2.7, -1.5, 1.8, 0.0, 0.0]
        map:
          names: ["x", "y"]
          radius: 0.11
          floor:
            width: 144
            height: 100
            resolution: 0.05
            origin: [-3.6, -2.5, 0.0]
            cells:
              - "eJzt1MsNwyAMBmAjDjkyQlboAJVYJWP0lo7GKB0hA1h1ISAl+K9UGlUoh/qC9B38EiDSL5goENFEOcYGcSADiAWhFplBPMgIMjSI3cllFbOTa2lok7k0xPlMEnJDm8gCwkqMCEqoJe5q+SRxVw8lHsTpzDGRFpK7Fl9JCkdaLAidRViLefYTrH5wisMyfSE3ENYSR/yJYOY31dMllvU9/KUWW/7mU0qveAHZyCyH"
        opacity:
          output:
            - "x"
            - "y"
          delta: 0.6
          initial_state_secret:
            region_1:
              names: ["y"]
              low: [-1.9]
              high: [-1.75]
          infinite_step_secret:
            region_1:
              where:
                - "-1.42 + 2.2*x + y - x^2 - y^2"
          safe_shadow: true
      opacity:
        pairing:
          piece_1:
            region: 1
            low: [-2.9, -1.9, 1.3, 0.0, 0.0]
            high: [-2.7, -1.746, 1.8, 0.0, 0.0]
            matrix: [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
            offset: [0.0, -1.746, 0.0, 0.0, 0.0]
            target: 1
          piece_2:
            region: 1
            low: [-2.9, -1.746, 1.3, 0.0, 0.0]
            high: [-2.7, -1.5, 1.8, 0.0, 0.0]
            matrix: [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
            offset: [0.0, 0.0, 0.0, 0.0, 0.0]
            target: 1
      resting:
        roles:
          - "drifting"
          - "drifting"
          - "drifting"
          - "settling"
          - "settling"
        rest_state: [0.0, 0.0, 0.0, 0.0, 0.0]
        rest_input: [0.0, 0.0]
        block_1:
          states:
            names: ["v"]
            reach: [0.306]
          shape: [3.3333333]
        block_2:
          states:
            names: ["w"]
            reach: [2.346]
          shape: [0.43478261]
