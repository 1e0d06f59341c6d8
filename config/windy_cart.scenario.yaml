# The cart is sent past each end of its track, and then pushed at full force.
start: [0, 0]
steps: 500
requests:
  - {step: 0, setpoint: [1.5, 0]}
  - {step: 125, setpoint: [-1.5, 0]}
  - {step: 275, nominal: [1]}
  - {step: 400, setpoint: [0, 0]}
