# The chaser starts in the secret, x1 >= 4, and its shadow outside it. That is the secret which this
# run keeps: no safe run reaches the infinite-step secret. The chaser circles its target in x1 and
# x3, which its thrusters change only slowly, so the set points name x2 alone. The third is unsafe.
start: [4.15, 0, 4.1, 0]
steps: 140
requests:
  - {step: 0, setpoint: {x2: 3}}
  - {step: 40, setpoint: {x2: -3}}
  - {step: 80, setpoint: {x2: 8}}
  - {step: 105, setpoint: {x2: 0}}
