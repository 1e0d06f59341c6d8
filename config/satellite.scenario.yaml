# The chaser starts in the secret, is sent toward the secret region, and then out of the safe set.
start: [4.15, 0, 4.1, 0]
steps: 600
requests:
  - {step: 0, setpoint: [0, 0, 0, 0]}
  - {step: 100, setpoint: [32, 0, 11, 0]}
  - {step: 300, setpoint: [-40, 0, 0, 0]}
  - {step: 500, setpoint: [0, 0, 0, 0]}
