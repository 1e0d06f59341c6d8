# The chaser starts in the secret. It is sent toward the secret region, and then past each bound
# of x2, the one state that it can hold away from zero.
start: [4.15, 0, 4.1, 0]
steps: 400
requests:
  - {step: 0, setpoint: [32, 0, 11, 0]}
  - {step: 100, setpoint: [0, 8, 0, 0]}
  - {step: 240, setpoint: [0, -8, 0, 0]}
  - {step: 320, setpoint: [0, 0, 0, 0]}
