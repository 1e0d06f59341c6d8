"""Robots for the tests of resting sets: a problem file each, and its equations written again."""

from functools import cache

from numpy import cos, sin, tan

from sbc_offline.sos.solver import Solver
from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.resting.search import find_resting_sets

PLANTS = {}


def plant(text):
    """Register a problem with a function from (states, inputs, disturbances) to its right sides."""

    def register(equations):
        PLANTS[equations.__name__] = f"name: {equations.__name__}\n{text}", equations
        return equations

    return register


def problem_of(text):
    return parse_problem(text).problem


def edited(name, *changes):
    text = PLANTS[name][0]
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return problem_of(text)


@cache
def certified(name):
    return find_resting_sets(edited(name), Solver(), lambda: None).certificate


@plant("""
dt: 0.1
states: {x: [-3, 3], y: [-3, 3], heading: angle, v: [-0.5, 0.5], w: [-2, 2]}
inputs: {v_cmd: [-0.45, 0.45], w_cmd: [-1.8, 1.8]}
disturbances: {slip: [-0.1, 0.1], load: [-0.3, 0.3]}
ode:
  x: (1 + slip)*v*cos(heading)
  y: (1 + slip)*v*sin(heading)
  heading: w
  v: (1 + load)*(v_cmd - v)/0.2
  w: (1 + load)*(w_cmd - w)/0.2
measurement_error: {x: 0.02, y: 0.02, heading: 0.03, v: 0.01, w: 0.05}
input_delay: 1
initial: {x: [-2.2, -1.8], y: [-0.2, 0.2], heading: [3, 3.4], v: 0, w: 0}
unsafe: [{where: [x^2 + y^2 <= 0.25]}]
opacity:
  output: [x, y]
  delta: 0.5
  safe_shadow: true
  initial_state_secret: {x: [-2.2, -2.05]}
  infinite_step_secret: {where: ["(x - 1.5)^2 + (y - 1.5)^2 <= 0.04"]}
""")
def wheels(x, y, heading, v, w, v_cmd, w_cmd, slip, load):
    lag = 0.2 / (1 + load)
    speed = (1 + slip) * v
    return speed * cos(heading), speed * sin(heading), w, (v_cmd - v) / lag, (w_cmd - w) / lag


@plant("""
dt: 0.1
states:
  {v: [-1, 3], steer: [-0.5, 0.5], north: [5300000, 5300040], east: [480000, 480040], yaw: angle}
inputs: {turn: [-1, 1], throttle: [-3, 2]}
disturbances: {grip: [-0.2, 0.2]}
ode:
  v: (1 + grip)*throttle - 0.05*v
  steer: turn
  north: v*sin(yaw)
  east: v*cos(yaw)
  yaw: v*tan(steer)/1.2
measurement_error: {north: 0.05, east: 0.05, yaw: 0.02, steer: 0.01}
input_delay: 2
initial: {v: [0, 0.3], steer: 0, north: [5300010, 5300011], east: [480010, 480011], yaw: [-1, 1]}
safe: {}
""")
def bicycle(v, steer, north, east, yaw, turn, throttle, grip):
    return (1 + grip) * throttle - 0.05 * v, turn, v * sin(yaw), v * cos(yaw), v * tan(steer) / 1.2


@plant("""
dt: 0.05
states: {x: [-4, 4], y: [-4, 4], th: angle, vx: [-1, 1], vy: [-1, 1], w: [-1, 1]}
inputs: {ax: [-2, 2], ay: [-2, 2], aw: [-4, 4]}
input_constraints: [ax^2 + ay^2 <= 4]
ode:
  x: vx*cos(th) - vy*sin(th)
  y: vx*sin(th) + vy*cos(th)
  th: w
  vx: ax + 0.3*w*vy
  vy: ay - 0.3*w*vx
  w: aw
initial: {x: [-1, 1], y: [-1, 1], vx: 0, vy: 0, w: 0}
safe: {}
""")
def mecanum(x, y, th, vx, vy, w, ax, ay, aw):
    east, north = vx * cos(th) - vy * sin(th), vx * sin(th) + vy * cos(th)
    return east, north, w, ax + 0.3 * w * vy, ay - 0.3 * w * vx, aw


@plant("""
dt: 0.05
states: {left: [-20, 20], right: [-20, 20], x: [0, 8000], y: [0, 8000], th: angle}
inputs: {pwm_l: [1000, 2000], pwm_r: [1000, 2000]}
dynamics:
  left: left + dt*(pwm_l - 1500)/12.5
  right: right + dt*(pwm_r - 1500)/12.5
  x: x + dt*17*(left + right)*cos(th)
  y: y + dt*17*(left + right)*sin(th)
  th: th + dt*0.2*(right - left)
input_delay: 1
initial: {left: 0, right: 0, x: [3000, 4000], y: [3000, 4000], th: 0}
safe: {}
""")
def millimetres(left, right, x, y, th, pwm_l, pwm_r):
    step = 0.05 * 17 * (left + right)
    wheels = left + (pwm_l - 1500) / 250, right + (pwm_r - 1500) / 250
    return *wheels, x + step * cos(th), y + step * sin(th), th + 0.01 * (right - left)


@plant("""
dt: 0.05
states: {x: [-2, 2], vx: [-2, 2], z: [0, 2], vz: [-2, 2]}
inputs: {ax: [-5, 5], thrust: [4, 15]}
disturbances: {wind: [-0.3, 0.3]}
ode: {x: vx, vx: ax + wind - 0.1*vx, z: vz, vz: thrust - 9.81}
measurement_error: {x: 0.004, z: 0.004, vx: 0.01}
input_delay: 1
initial: {x: [-1.6, -1.4], vx: 0, z: [0.9, 1.1], vz: 0}
unsafe: [{where: [x^2 + (z - 1)^2 <= 0.25]}]
""")
def hover(x, vx, z, vz, ax, thrust, wind):
    return vx, ax + wind - 0.1 * vx, vz, thrust - 9.81


@plant("""
dt: 0.1
states: {pan: angle, x: [-1, 1]}
inputs: {rate: [-2, 2], vx: [-0.5, 0.5]}
disturbances: {creep: [-0.1, 0.2], current: [-0.1, 0.1]}
ode: {pan: rate + creep, x: vx + current*cos(pan)}
measurement_error: {pan: 0.01, x: 0.005}
input_delay: 1
initial: {pan: [2.8, 3.5], x: [-0.2, 0.2]}
safe: {pan: [2, 5]}
opacity: {output: [x], delta: 0.3, initial_state_secret: {pan: [-3.1, -2.7]}}
""")
def turret(pan, x, rate, vx, creep, current):
    return rate + creep, vx + current * cos(pan)


@plant("""
dt: 0.1
states: {p: [-5, 5], v: [-2, 2], charge: [0, 100], mass: [7.5, 12.5]}
inputs: {force: [-20, 20]}
ode: {p: v, v: force/mass, charge: -v^2, mass: 0}
initial: {p: [-0.5, 0.5], v: 0, charge: [80, 90], mass: [8, 12]}
safe: {charge: [10, 100]}
""")
def cart(p, v, charge, mass, force):
    return v, force / mass, -(v**2), 0 * mass


@plant("""
dt: 0.02
states: {q: [-3, 3], v: [-2, 2], a: [-10, 10]}
inputs: {jerk: [-200, 200]}
ode: {q: v, v: a, a: jerk}
initial: {q: [-0.1, 0.1], v: 0, a: 0}
safe: {}
""")
def jerk(q, v, a, jerk):
    return v, a, jerk


@plant("""
dt: 0.01
states: {q: [-3, 3], v: [-2, 2]}
inputs: {a: [-10, 10]}
ode: {q: v, v: a}
initial: {q: [-0.1, 0.1], v: 0}
safe: {}
""")
def joint(q, v, a):
    return v, a


@plant("""
dt: 0.2
states: {p: [-5, 5], sway: [-0.3, 0.3], rate: [-6, 6]}
inputs: {speed: [-1, 1]}
disturbances: {stiffer: [-0.01, 0.01]}
ode: {p: speed + 0.5*rate, sway: rate, rate: -400*(1 + stiffer)*sway - 6*rate}
initial: {p: [-1, 1], sway: [-0.05, 0.05], rate: 0}
safe: {}
""")
def mast(p, sway, rate, speed, stiffer):
    """It swings through most of a period in each tick."""
    return speed + 0.5 * rate, rate, -400 * (1 + stiffer) * sway - 6 * rate
