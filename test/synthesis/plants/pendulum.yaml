# An inverted pendulum, with sin θ as θ − θ³/6.
name: pendulum
dt: 0.05
states: {θ: [-1.5, 1.5], ω: [-5, 5]}
inputs: {torque: [-12, 9]}
dynamics:
  θ: θ + dt*ω
  ω: ω + dt*(9.81*(θ - θ^3/6) - 0.1*ω + torque)
initial: {θ: [-0.1, 0.3], ω: [-0.1, 0.1]}
safe: {θ: [-0.8, 0.8], ω: [-3, 3]}
opacity:
  output: [θ]
  delta: 0.15
  initial_state_secret: {θ: [0.22, 0.3]}
  infinite_step_secret: {θ: [0.6, 0.8]}
