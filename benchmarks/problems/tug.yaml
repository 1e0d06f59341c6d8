# A steered tug that needs over a metre to brake, on Nav2's depot map with its keep-out mask.
name: tug
dt: 0.1
constants: {wheelbase: 0.6, drag: 0.1}
states:
  x: [0, 30]
  y: [0, 15]
  heading: angle
  v: [-0.6, 1.6]
inputs:
  throttle: [-1, 1]
  steer: [-0.6, 0.6]
disturbances: {slip: [-0.03, 0.03]}
ode:
  x: (1 + slip)*v*cos(heading)
  y: (1 + slip)*v*sin(heading)
  heading: v*tan(steer)/wheelbase
  v: throttle - drag*v
measurement_error: {x: 0.02, y: 0.02, heading: 0.01}
map: {file: depot.yaml, keepout: depot_keepout.yaml, position: [x, y], radius: 0.35}
initial: {x: [2.5, 3.5], y: [6.8, 7.4], heading: [-0.1, 0.1], v: 0}
