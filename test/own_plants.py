"""Plants of the tests of guard and planners, beside the examples."""

PLANTS = {
    # Far from the origin, in thousands and thousandths, and held only by an input that is not zero.
    "oven": """
        name: oven
        dt: 1
        states: {core: [20000, 30000], wall: [0.020, 0.030]}
        inputs: {power: [100, 900]}
        dynamics:
          core: 0.9*core + 100000*wall
          wall: 0.1e-6*core + 0.8*wall + 5e-6*power
        initial: {core: [24800, 25200], wall: [0.0248, 0.0252]}
        safe: {core: [22000, 28000], wall: [0.021, 0.029]}
    """,
    # A thrust disc, a gap in the plane, and only the start to hide.
    "puck": """
        name: puck
        dt: 0.2
        states: {x: [-5, 5], y: [-5, 5]}
        inputs: {vx: [-1, 1], vy: [-1, 1]}
        input_constraints: ["vx^2 + vy^2 <= 1"]
        dynamics: {x: x + dt*vx, y: y + dt*vy}
        initial: {x: [-0.5, 0.5], y: [-0.5, 0.5]}
        safe: {x: [-4, 4], y: [-4, 4]}
        opacity: {output: [x, y], delta: 1, initial_state_secret: {x: [0.3, 0.5]}}
    """,
    # The car in millimetres, with a secret at each wall and a shadow that must stay safe too.
    "lanes": """
        name: lanes
        dt: 0.1
        states: {y: [990000, 1010000], lambda: [-6000, 6000]}
        inputs: {n: [-0.003, 0.005]}
        dynamics: {y: y + dt*lambda, lambda: lambda + dt*1e6*(n - 0.001)}
        initial: {y: [1002700, 1003300], lambda: 0}
        safe: {y: [993500, 1007500], lambda: [-5000, 5000]}
        opacity:
          output: [y]
          delta: 940
          safe_shadow: true
          infinite_step_secret: [{y: [1005570, 1007500]}, {y: [993500, 994000]}]
    """,
    # Nonlinear, with a one-sided disturbance, measurement error and two ticks of delay.
    "pendulum": """
        name: pendulum
        dt: 0.05
        states: {angle: [-1.5, 1.5], rate: [-3, 3]}
        inputs: {torque: [-6, 6]}
        disturbances: {gust: [-0.05, 0.2]}
        measurement_error: {angle: 0.002, rate: 0.004}
        input_delay: 2
        dynamics:
          angle: angle + dt*rate
          rate: rate + dt*(2*(angle - angle^3/6) - 0.2*rate + torque + gust)
        initial: {angle: [-0.1, 0.1], rate: [-0.1, 0.1]}
        safe: {angle: [-1, 1], rate: [-2, 2]}
    """,
}
