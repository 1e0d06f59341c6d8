# Starts on both sides of a pillar, which no ellipsoid can cover.
name: pillar
dt: 0.2
states: {x: [-5, 5], y: [-5, 5]}
inputs: {vx: [-1, 1], vy: [-1, 1]}
dynamics: {x: x + dt*vx, y: y + dt*vy}
initial: [{x: [2.5, 3], y: [-0.3, 0.3]}, {x: [-3, -2.5], y: [-0.3, 0.3]}]
safe: {x: [-4.5, 4.5], y: [-4.5, 4.5]}
unsafe: {where: ["x^2 + y^2 <= 1"]}
