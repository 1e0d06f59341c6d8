# A differential-drive base of a TurtleBot3's size, on velocity commands, in two rooms.
# Secret: which end of the dock it left from, and whether it visits one spot in the far room.
name: rover
dt: 0.1
constants: {lag: 0.15, turn_lag: 0.11}
states:
  x: [-3.6, 3.6]
  y: [-2.5, 2.5]
  heading: angle
  v: [-0.3, 0.3]
  w: [-2.3, 2.3]
inputs:
  v_cmd: [-0.26, 0.26]
  w_cmd: [-1.82, 1.82]
disturbances:
  slip: [-0.1, 0.1]      # the ground covered, against what the wheels count
  skid: [-0.2, 0.2]      # likewise in a turn
  load: [-0.3, 0.3]      # how briskly the motors follow
  steer: [-0.1, 0.1]     # turning faster or slower than asked
ode:
  x: (1 + slip)*v*cos(heading)
  y: (1 + slip)*v*sin(heading)
  heading: (1 + skid)*w
  v: (1 + load)*(v_cmd - v)/lag
  w: (1 + load)*((1 + steer)*w_cmd - w)/turn_lag
measurement_error: {x: 0.02, y: 0.02, heading: 0.03, v: 0.015, w: 0.05}
input_delay: 1
map: {file: maps/lab.yaml, position: [x, y], radius: 0.11}
initial: {x: [-2.9, -2.7], y: [-1.9, -1.5], heading: [1.3, 1.8], v: 0, w: 0}
opacity:
  output: [x, y]
  delta: 0.6
  safe_shadow: true
  initial_state_secret: {y: [-1.9, -1.75]}
  infinite_step_secret: {where: ["(x - 1.1)^2 + (y - 0.5)^2 <= 0.2^2"]}
