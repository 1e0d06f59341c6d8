"""Recordings of plants that are written out here, apart from the product's model."""

import numpy as np

CART = """\
# A cart in the wind.
name: cart
dt: 0.1   # seconds
constants: {mass: 1}
states: {p: [-20, 20], v: [-3, 3]}
inputs: {u: [-1, 1]}
disturbances:
  wind: [-0.05, 0.05]   # a first guess
dynamics:
  p: p + dt*v + dt^2/2*(u/mass + wind)
  v: v + dt*(u/mass + wind)
initial: {p: 0, v: 0}
safe: {}
"""

BASE = """\
name: base
dt: 0.1
constants: {lag: 0.15}
states: {x: [-9, 9], y: [-9, 9], yaw: angle, v: [-0.6, 0.6], w: [-2, 2]}
inputs: {speed: [-0.5, 0.5], turn: [-1.5, 1.5]}
disturbances: {slip: [-0.05, 0.05], skid: [-0.05, 0.05], load: [-0.1, 0.1]}
ode:
  x: (1 + slip)*v*cos(yaw)
  y: (1 + slip)*v*sin(yaw)
  yaw: (1 + skid)*w
  v: (1 + load)*(speed - v)/lag
  w: (1 + load)*(turn - w)/lag
measurement_error: {x: 0.002, y: 0.002, yaw: 0.003, v: 0.002, w: 0.005}
initial: {x: 0, y: 0, yaw: 0, v: 0, w: 0}
safe: {}
"""
BASE_ERROR = np.array([0.002, 0.002, 0.003, 0.002, 0.005])


def cart(delay=0, wind=0.3, steps=200, mass=1.0, noise=0.0, gusts=1, seed=0):
    """Return rows of time, p, v and the command sent, and the winds, ``gusts`` to a tick."""
    random, h = np.random.default_rng(seed), 0.1 / gusts
    winds = wind * random.uniform(-1, 1, (steps, gusts))
    p, v, sent, rows = 0.0, 0.0, [0.0] * delay, []
    for k in range(steps):
        sent.append(float(np.clip(np.sign(np.sin(k / 3.7)) * 0.8 - 0.2 * p - 0.5 * v, -1, 1)))
        rows.append([k / 10, *([p, v] + noise * random.uniform(-1, 1, 2)), sent[-1]])
        for push in sent[k] / mass + winds[k]:
            p, v = p + h * v + h * h / 2 * push, v + h * push
    return np.array(rows), winds


def base(seconds=16, delay=1, lag=0.15, slip=-0.12, skid=0.15, turning=True):
    """Return 50 Hz rows of time and state, with the yaw wrapped, and 10 Hz rows of commands.

    The commands fall on the third sample of every five.
    """
    random, state, rows, commands = np.random.default_rng(0), np.array([0, 0, 2.5, 0, 0.0]), [], []
    wish, acting = np.zeros(2), np.zeros(2)

    def rates(s, load):
        speed, spin = (1 + slip) * s[3], (1 + skid) * s[4]
        pull = (1 + load) * (acting - s[3:]) / lag
        return np.array([speed * np.cos(s[2]), speed * np.sin(s[2]), spin, *pull])

    for sample in range(50 * seconds):
        seen = state + BASE_ERROR * random.uniform(-1, 1, 5)
        seen[2] = (seen[2] + np.pi) % (2 * np.pi) - np.pi
        rows.append([sample / 50, *seen])
        if sample % 5 == 2:
            if len(commands) % 8 == 0:
                wish = random.uniform([-0.5, -0.6], [0.5, 1.5]) * [1, turning]
            commands.append([sample / 50, *wish])
            acting = np.array(commands[-1 - delay][1:]) if len(commands) > delay else acting
        load, h = 0.2 * np.sin(sample / 40), 0.02
        a = rates(state, load)
        b = rates(state + h / 2 * a, load)
        c = rates(state + h / 2 * b, load)
        state = state + h / 6 * (a + 2 * b + 2 * c + rates(state + h * c, load))
    return np.array(rows), np.array(commands)


def table(header, rows, digits=17):
    cells = (["" if np.isnan(x) else f"{x:.{digits}g}" for x in row] for row in rows)
    return "\n".join([header, *map(",".join, cells), ""])
