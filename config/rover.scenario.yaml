# From the secret end of the dock, past the pillar and through the door. The rover stops in the
# middle of its secret, and is then sent to a point inside the wall.
start: {x: -2.8, y: -1.85, heading: 1.57, v: 0, w: 0}
steps: 380
requests:
  - {step: 0, setpoint: {x: -2.6, y: -0.8}}
  - {step: 40, setpoint: {x: -0.7, y: -0.15}}
  - {step: 115, setpoint: {x: 1.1, y: 0.5}}
  - {step: 230, setpoint: {x: 3.4, y: -0.4}}
