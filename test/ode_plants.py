"""Plants whose proofs need a model, with their equations written again apart from the product."""

from functools import cache
from math import cos, sin, sqrt, tan

import numpy as np

from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize

TEXTS = {
    # Upside down, so its interval crosses ±π.
    "pendulum": """
        dt: 0.05
        states: {th: angle, om: [-6, 6]}
        inputs: {tau: [-8, 8]}
        disturbances: {gust: [-0.5, 0.5]}
        ode: {th: om, om: -9.81*sin(th) - 0.1*om + tau + gust*cos(th)}
        initial: {th: [3.05, -3.05], om: [-0.2, 0.2]}
        safe: {th: [2.4, -2.4]}
        input_delay: 1
    """,
    # It turns two radians in a tick.
    "spring": """
        dt: 0.1
        states: {p: [-1, 1], v: [-30, 30]}
        inputs: {u: [-300, 300]}
        ode: {p: v, v: -400*p - v + u}
        initial: {p: [-0.1, 0.1], v: [-1, 1]}
        safe: {}
    """,
    # In millimetres, far from the origin, with an odometer and a secret.
    "lane": """
        dt: 0.05
        states: {s: [0, .inf], y: [1e7 - 900, 1e7 + 900], th: [-0.2, 0.2]}
        inputs: {steer: [-0.1, 0.1]}
        ode: {s: 20000*cos(th), y: 20000*sin(th), th: 20*tan(steer)/2.7}
        initial: {s: [0, 10], y: [1e7 - 100, 1e7 + 100], th: 0}
        safe: {}
        opacity: {output: [y], delta: 300, infinite_step_secret: {y: [1e7 + 600, 1e7 + 900]}}
    """,
    "tank": """
        dt: 2
        states: {level: [0, 2000]}
        inputs: {valve: [0, 100]}
        disturbances: {draw: [0.8, 1.2]}
        ode: {level: 0.3*valve - draw*0.4*sqrt(level)}
        initial: {level: [800, 900]}
        safe: {level: [200, 2000], where: [log(level + 100) <= 7.5]}
    """,
    # It must stay near a target that it cannot steer.
    "escort": """
        dt: 0.05
        states: {p: [-6, 6], q: [-4, 4]}
        assumed: [q]
        inputs: {u: [-2, 2]}
        disturbances: {w: [-1, 1]}
        ode: {p: u, q: w}
        initial: {p: [-0.2, 0.2], q: [-0.2, 0.2]}
        safe: {where: ["-1 <= p - q <= 1"]}
    """,
    "loaded": """
        dt: 0.1
        states: {p: [-5, 5], v: [-2, 2], m: [1, 2]}
        inputs: {F: [-3, 3]}
        ode: {p: v, v: F/m, m: 0}
        initial: {p: [-1, 1], v: 0, m: [1, 2]}
        safe: {}
    """,
}
RATES = {
    "pendulum": lambda x, u, w: [x[1], -9.81 * sin(x[0]) - 0.1 * x[1] + u[0] + w[0] * cos(x[0])],
    "spring": lambda x, u, w: [x[1], -400 * x[0] - x[1] + u[0]],
    "lane": lambda x, u, w: [20000 * cos(x[2]), 20000 * sin(x[2]), 20 * tan(u[0]) / 2.7],
    "tank": lambda x, u, w: [0.3 * u[0] - w[0] * 0.4 * sqrt(x[0])],
    "escort": lambda x, u, w: [u[0], w[0]],
    "loaded": lambda x, u, w: [x[1], u[0] / x[2], 0],
}
# The share of its limit that a state has used: below 1 exactly where it is safe.
USED = {
    "pendulum": lambda x: max(abs(x[0] % (2 * np.pi) - np.pi) / (np.pi - 2.4), abs(x[1]) / 6),
    "spring": lambda x: max(abs(x[0]), abs(x[1]) / 30),
    "lane": lambda x: max(abs(x[1] - 1e7) / 900, abs(x[2]) / 0.2),
    "tank": lambda x: max(200 / x[0], (x[0] + 100) / np.exp(7.5)),
    "escort": lambda x: max(abs(x[0] - x[1]), abs(x[0]) / 6),
    "loaded": lambda x: max(abs(x[0]) / 5, abs(x[1]) / 2),
}


def read(text):
    return parse_problem(f"{' ' * 8}name: plant\n{text}").problem


@cache
def certified(name):
    return synthesize(read(TEXTS[name]), Settings(iterations=0, sets="global"))


def through_a_tick(rates, x, u, pushes, dt):
    """Return the states after each of equal parts of a tick, one a disturbance, by Runge-Kutta."""
    way, h = [np.array(x, dtype=float)], dt / len(pushes)
    for w in pushes:
        x = way[-1]
        a = np.array(rates(x, u, w))
        b = np.array(rates(x + h / 2 * a, u, w))
        c = np.array(rates(x + h / 2 * b, u, w))
        way.append(x + h / 6 * (a + 2 * b + 2 * c + np.array(rates(x + h * c, u, w))))
    return way[1:]


def switching(problem, parts, random):
    """Return disturbances that jump once, between two corners of their box."""
    box = problem.disturbance_box
    first, second = box.centre + box.radius * random.choice([-1, 1], (2, len(box)))
    jump = random.integers(parts)
    return [first if part < jump else second for part in range(parts)]
