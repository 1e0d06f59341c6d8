# The example car, with a noisy sensor and commands that act one tick late.
name: car_noisy_delayed
dt: 0.1
states:
  x1: [-10, 10]   # position, m
  x2: [-6, 6]     # velocity, m/s
inputs:
  u: [-4, 4]      # acceleration, m/s^2
measurement_error: {x1: 0.01, x2: 0.01}
input_delay: 1
dynamics:
  x1: x1 + dt*x2 + dt^2/2*u
  x2: x2 + dt*u
initial: {x1: [2.7, 3.3], x2: 0}
safe: {x1: [-6.5, 7.5], x2: [-5, 5]}
opacity:
  output: [x1]
  delta: 0.94
  initial_state_secret: {x1: [2.8, 3.2], x2: 0}
  infinite_step_secret: {x1: [5.57, 7.5], x2: [-5, 5]}
cost:
  state: [30, 1]
  input: [0.1]
