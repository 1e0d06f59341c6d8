# Other units, other names, far from the origin, at rest under a non-zero input; a safe shadow.
name: car in millimetres, far from the origin
dt: 0.01
states: {y: [90000, 110000], n: [-6000, 6000]}
inputs: {lambda: [-0.003, 0.005]}
dynamics:
  y: y + dt*n
  n: n + dt*1e6*(lambda - 0.001)
initial: {y: [102700, 103300], n: 0}
safe: {y: [93500, 107500], n: [-5000, 5000]}
opacity:
  output: [y]
  delta: 940
  initial_state_secret: {y: [102800, 103200]}
  infinite_step_secret: {y: [105570, 107500]}
  safe_shadow: true
