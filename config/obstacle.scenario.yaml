# The robot is driven at the pillar, then at the walls, and is called back to its start.
start: [2, 2]
steps: 300
requests:
  - {step: 0, nominal: [-0.6, -0.5]}
  - {step: 70, nominal: [0, 0.8]}
  - {step: 120, nominal: [0.8, 0]}
  - {step: 180, nominal: [-0.3, -0.8]}
  - {step: 250, setpoint: [2, 2]}
