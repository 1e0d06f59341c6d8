# released_ode_proof.yaml is what the first release made of this file. Never write it again.
name: leak
dt: 0.1
states: {x: [-2, 2]}
inputs: {u: [-1, 1]}
ode: {x: u - 0.2*x^3}
initial: {x: [-0.2, 0.2]}
safe: {x: [-1, 1]}
