# The obstacle example with a global barrier, whose set is not convex.
name: obstacle
dt: 0.2
states:
  x: [-5, 5]
  y: [-5, 5]
inputs:
  vx: [-1, 1]
  vy: [-1, 1]
# A real base misses its commanded speed by some share.
disturbances: {slip: [-0.15, 0.15]}
dynamics:
  x: x + dt*(1 + slip)*vx
  y: y + dt*(1 + slip)*vy
# 2 cm for the odometry, and 3 cm that the base goes while a sample is 30 ms old.
measurement_error: {x: 0.05, y: 0.05}
initial: {x: [1.5, 2.5], y: [1.5, 2.5]}
safe: {x: [-4.5, 4.5], y: [-4.5, 4.5]}
unsafe:
  - where: ["(x + 2)^2 + (y + 2.25)^2 <= 1.5^2"]
synthesis: {sets: global}
