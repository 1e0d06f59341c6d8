# A cart on a rail. A camera sees its position to within 0.4 m, and must never be sure that the
# cart started in the right-hand bay or, of any one tick, that it was at the end of the rail.
name: cart
dt: 0.1
constants:
  mass: 2       # kg
  drag: 0.5     # N s/m
states:
  p: [-5, 5]    # position, m
  v: [-3, 3]    # velocity, m/s
inputs:
  force: [-4, 4]    # N
ode:
  p: v
  v: (force - drag*v) / mass
initial: {p: [-0.3, 0.3], v: 0}
safe: {p: [-4, 4], v: [-2, 2]}
opacity:
  output: [p]
  delta: 0.4
  initial_state_secret: {p: [0.2, 0.3]}
  infinite_step_secret: {p: [3, 4]}
synthesis:
  iterations: 1   # quick while you edit; delete it for larger sets
