"""Small random plants, run and judged in exact arithmetic with no code of the product's."""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize

# Next (p, v) with P = (p − offset) / scale and V = v / scale. Ranges are ±2, and ±1 is safe.
FAMILIES = {
    "cart": ("P + V/10 + (u + w)/200", "V + (u + w)/10"),
    "spring": ("P + V/10", "V + (u + w - P*P*P)/10"),
    "balance": ("P + V/10", "V + (u + w + P - V/2)/10"),
}
SECRET, DELTA = Fraction(3, 5), Fraction(2, 5)
TICKS = 120
_DIGITS = 2**200  # a cube triples the digits, so the state is cut far below any double's spacing


@dataclass(frozen=True)
class Draw:
    family: str
    scale: Fraction
    offset: Fraction
    wind: Fraction
    noise: Fraction
    delay: int
    secret: bool

    def unit(self, x):
        return (Fraction(x[0]) - self.offset) / self.scale, Fraction(x[1]) / self.scale

    def user(self, unit):
        return [float(unit[0] * self.scale + self.offset), float(unit[1] * self.scale)]

    def step(self, unit, u, w=0):
        names = {"P": unit[0], "V": unit[1], "u": Fraction(u), "w": w}
        return [Fraction(round(eval(f, names) * _DIGITS), _DIGITS) for f in FAMILIES[self.family]]


def draw(seed):
    """Successive seeds run through the families, scales, offsets, uncertainties and delays."""
    random = np.random.default_rng(seed)
    scale = Fraction(10) ** (-6, 6, int(random.integers(-5, 6)))[seed % 3]
    ranges = (10**7, -(10**7), 0, 10 ** int(random.integers(1, 7)))[seed % 4]
    family = list(FAMILIES)[(seed + seed // 3) % 3]
    return Draw(
        family=family,
        scale=scale,
        offset=(4 * ranges + Fraction(int(random.integers(10)), 10)) * scale,
        wind=Fraction(seed % 5 in (1, 3), 25),
        noise=Fraction(seed % 5 in (2, 3), 500),
        delay=(0, 2, 1)[seed // 2 % 3],
        secret=seed % 2 == 0 and family != "spring",  # that pair takes long to synthesise
    )


@cache
def certificate_of(plant):
    def plain(text):
        text = text.replace("P", "((p - o)/s)").replace("V", "(v/s)")
        return text if plant.wind else text.replace(" + w", "")

    p, v = map(plain, FAMILIES[plant.family])
    lines = [
        "name: drawn\ndt: 0.1\ninputs: {u: [-3, 3]}",
        f"constants: {{o: {plant.offset}, s: {plant.scale}}}\ninput_delay: {plant.delay}",
        "states: {p: [o - 2*s, o + 2*s], v: [-2*s, 2*s]}",
        f"dynamics: {{p: o + s*({p}), v: s*({v})}}",
        f"measurement_error: {{p: {plant.noise}*s, v: {plant.noise}*s}}",
        "initial: {p: [o - s/10, o + s/10], v: 0}\nsafe: {p: [o - s, o + s], v: [-s, s]}",
        f"disturbances: {{w: [-{plant.wind}/2, {plant.wind}]}}" * bool(plant.wind),
        (
            f"opacity: {{output: [p], delta: {DELTA}*s, initial_state_secret: "
            f"{{p: [o + s/20, o + s/10]}}, infinite_step_secret: {{p: [o + {SECRET}*s, o + s]}}}}"
        )
        * plant.secret,
    ]
    return synthesize(parse_problem("\n".join(lines)).problem, Settings(iterations=0))


def false_claims(plant, controller, seed, rate=0.02):
    """Run with shoves, dropped states and interruptions, each at this rate. Yield what is wrong."""
    random = np.random.default_rng(seed)

    def within(low, high):
        return low + (high - low) * Fraction(int(random.integers(-3, 6).clip(0, 2)), 2)

    def measured():
        return plant.user([value + within(-plant.noise, plant.noise) for value in x])

    def move(command):
        flight.append(command)
        moved = plant.step(x, flight.popleft(), within(-plant.wind / 2, plant.wind))
        return [max(-50, min(50, value)) for value in moved]

    x, flight = [Fraction(int(random.integers(-9, 10)), 100), 0], deque([0] * plant.delay)
    before = controller.reset(measured())
    if not before.safety_guaranteed or before.opacity_guaranteed is False:
        yield "no guarantee at the start"
    blind, shadow, request = 0, None, {}
    for tick in range(TICKS):
        if tick % 20 == 0:
            side = float(random.choice([-3, 3]))
            request = random.choice([{"nominal": [side]}, {"setpoint": plant.user([side, 0])}])
        event = random.choice(4, p=[1 - 3 * rate, rate, rate, rate]) if tick and not blind else 0
        if event == 1:  # a smaller shove could hide in the declared errors, which it then breaks
            shove = Fraction(int(random.choice([-12, -2, 2, 12])), 50)
            x[int(random.integers(2))] += shove
        elif event == 2:
            blind = int(random.integers(1, 6))
        elif event == 3:
            held = float(random.uniform(-3, 3))
            controller.interrupt([held])
            for _ in range(random.integers(1, 5)):
                x = move(held)
        result = controller.coast(**request) if blind else controller.step(measured(), **request)
        verdict, holds = result.verdict, not (event or blind)
        if not -3 <= result.command[0] <= 3:
            yield "input out of bounds"
        if verdict.safety_guaranteed and max(map(abs, x)) > 1:
            yield "unsafe while guaranteed"
        if holds and before.safety_guaranteed and not verdict.safety_guaranteed:
            yield "safety withdrawn"
        if (
            event == 1
            and abs(shove) > 0.1
            and before.safety_guaranteed
            and not verdict.model_mismatch
        ):
            yield "a shove went unreported"
        if verdict.model_mismatch and event != 1:
            yield "false mismatch"
        if holds and before.safety_guaranteed and before.opacity_guaranteed:
            yield from ["opacity withdrawn"] * (not verdict.opacity_guaranteed)
        if verdict.opacity_guaranteed and result.shadow is None:
            yield "opaque with no shadow"
        elif verdict.opacity_guaranteed:
            now = plant.unit(result.shadow)
            yield from _leaks(plant, x, now, shadow)
            yield from ["shadow's input"] * (not -3 <= result.shadow_input[0] <= 3)
            shadow = plant.step(now, result.shadow_input[0])
        before, blind, x = verdict, max(blind - 1, 0), move(result.command[0])


def _leaks(plant, x, shadow, expected):
    rounding = 8 * Fraction(np.spacing(float(abs(plant.offset / plant.scale) + 2)))
    if expected is None and not (-Fraction(1, 10) - rounding <= shadow[0] < Fraction(1, 20)):
        yield "the shadow's start is not innocent"
    if expected and max(abs(a - b) for a, b in zip(shadow, expected, strict=True)) > rounding:
        yield "the shadow is no run of the model"
    if abs(x[0] - shadow[0]) > DELTA or max(map(abs, shadow)) > 2:
        yield "the shadow explains nothing"
    if all(SECRET <= p <= 1 for p in (x[0], shadow[0])):
        yield "both are in the secret"
