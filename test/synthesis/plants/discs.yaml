# Round sets, unions of regions and a thrust disc.
name: disc
dt: 0.2
states: {x: [-50, 50], y: [-50, 50]}
inputs: {vx: [-1, 1], vy: [-1, 1]}
input_constraints: ["vx^2 + vy^2 <= 1"]
dynamics: {x: x + dt*vx, y: y + dt*vy}
initial:
  - where: ["(x-2)^2 + (y-1)^2 <= 1"]
  - {x: [-1, 0], y: [-3, -2]}
safe: {where: ["x^2 + 2*y^2 <= 36"]}
opacity:
  output: [x, y]
  delta: 0.8
  initial_state_secret:
    - where: ["(x-2.2)^2 + (y-1)^2 <= 0.09"]
    - {x: [-0.3, 0], y: [-3, -2]}
  infinite_step_secret: {where: ["(x+4)^2 + (y-1)^2 <= 1"]}
