# The car starts in the secret, is sent into the secret lane, and then past the far edge of the road.
# Start and ticks: Zhong, Liu, Caccamo and Zamani, arXiv:2307.02564. The set points are ours.
start: [3, 0]
shadow_start: [2.77, 0]
steps: 900
requests:
  - {step: 0, setpoint: [3, 0]}
  - {step: 100, setpoint: [7, 0]}
  - {step: 305, setpoint: [0, 0]}
  - {step: 600, setpoint: [-8, 0]}
  - {step: 825, setpoint: [0, 0]}
