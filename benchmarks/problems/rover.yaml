# A TurtleBot3-sized differential-drive base on velocity commands, on Nav2's sandbox map.
name: rover
dt: 0.1
constants: {lag: 0.15}
states:
  x: [-3, 3]
  y: [-3, 3]
  heading: angle
  v: [-0.3, 0.3]
  w: [-2, 2]
inputs:
  v_cmd: [-0.26, 0.26]
  w_cmd: [-1.82, 1.82]
disturbances: {slip: [-0.1, 0.1], skid: [-0.2, 0.2], load: [-0.3, 0.3]}
ode:
  x: (1 + slip)*v*cos(heading)
  y: (1 + slip)*v*sin(heading)
  heading: (1 + skid)*w
  v: (1 + load)*(v_cmd - v)/lag
  w: (1 + load)*(w_cmd - w)/lag
measurement_error: {x: 0.02, y: 0.02, heading: 0.03, v: 0.01, w: 0.05}
input_delay: 1
map: {file: tb3_sandbox.yaml, position: [x, y], radius: 0.11}
initial: {x: [-2.2, -1.8], y: [-0.65, -0.45], heading: [-0.3, 0.3], v: 0, w: 0}
opacity:
  output: [x, y]
  delta: 0.6
  safe_shadow: true
  initial_state_secret: {x: [-2.2, -2.05]}
  infinite_step_secret: {where: ["(x - 0.55)^2 + (y - 0.55)^2 <= 0.2^2"]}
