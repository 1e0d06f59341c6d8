# Room 1 starts warm and is asked to be warmer. Then both heaters are switched off.
start: [20.35, 19.75]
steps: 300
requests:
  - {step: 0, setpoint: [21, 20]}
  - {step: 50, setpoint: [27, 25]}
  - {step: 150, nominal: [0, 0]}
  - {step: 240, setpoint: [21, 20]}
