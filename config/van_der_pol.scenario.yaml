# The oscillator starts in the secret, is left to its unsafe limit cycle, then pulled both ways.
start: [0.35, 0]
steps: 600
requests:
  - {step: 0, nominal: [0]}
  - {step: 250, setpoint: [2, 0]}
  - {step: 375, setpoint: [-2, 0]}
  - {step: 500, setpoint: [0, 0]}
