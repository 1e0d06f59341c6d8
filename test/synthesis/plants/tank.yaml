# One state with a polynomial output, and disturbance, noise and delay all at once.
name: tank
dt: 1
states: {h: [0, 3]}
inputs: {q: [0, 0.5]}
disturbances: {leak: [0.01, 0.05]}
measurement_error: {h: 0.01}
input_delay: 2
dynamics: {h: h + 0.3*(q - leak) - 0.02*h^2}
initial: {h: [1, 1.4]}
safe: {h: [0.3, 2.5]}
opacity:
  output: [h^2]
  delta: 1
  initial_state_secret: {h: [1.3, 1.4]}
  infinite_step_secret: {h: [2.1, 3]}
