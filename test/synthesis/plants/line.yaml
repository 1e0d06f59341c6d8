# The starts lie on a line, and some of them in the secret; the output mixes two states.
name: line
dt: 0.1
states: {p: [-10, 10], v: [-6, 6]}
inputs: {u: [-4, 4]}
disturbances: {w: [0, 0]}
dynamics: {p: p + dt*v, v: v + dt*(u + w)}
initial: {p: [0, 2], where: ["v = 0.2*p"]}
safe: {p: [-6, 6], v: [-5, 5]}
opacity: {output: [p + 0.1*v], delta: 0.9, infinite_step_secret: {p: [1.7, 6]}}
