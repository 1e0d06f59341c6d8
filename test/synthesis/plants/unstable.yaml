# The states' ranges are a thousand times larger than any set that can be kept.
name: unstable
dt: 0.1
states: {a: [-1000, 1000], b: [-1000, 1000]}
inputs: {u: [-1, 1]}
dynamics: {a: 1.1*a + 0.1*b, b: 1.05*b + 0.1*u}
initial: {a: [-0.1, 0.1], b: [-0.1, 0.1]}
unsafe: {a: [500, 1000]}
