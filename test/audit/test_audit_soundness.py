"""The audit against a brute-force oracle, and against a solver that lies."""

import itertools

import numpy as np
import pytest
from made_runs import assert_opaque, creep, drive, example, with_states
from scipy.optimize import linprog

from sbc_offline.audit.intruder.emptiness import is_empty
from sbc_offline.audit.intruder.program import Program, Solution
from sbc_offline.audit.intruder.stage_map import StageMap
from sbc_offline.audit.verdict import Verdict, audit
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.model.polynomial import Polynomial

TICKS = 10


class RandomPlant:
    """A linear plant with a log, and linear programs over (start, inputs, disturbances)."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        step = np.hstack([np.eye(2), np.zeros((2, 2))]) + random.normal(0, 0.2, (2, 4)).round(2)
        self.output = np.array([1, round(random.normal(0, 0.5), 2) * (seed % 2)])
        self.delta, self.edge = random.uniform([0.1, -1], [0.6, 0.5]).round(2)
        lows = random.uniform(-2, 1, (1 + seed % 2, 2)).round(2)
        self.secrets = [(low, (low + random.uniform(1, 4, 2)).round(2)) for low in lows]
        delay = int(seed % 3 == 0)
        rows = [" + ".join(f"({c:.2f})*{v}" for c, v in zip(r, "abuw", strict=True)) for r in step]
        boxes = [f"{{a: [{p[0]}, {q[0]}], b: [{p[1]}, {q[1]}]}}" for p, q in self.secrets]
        problem = parse_problem(f"""
name: random
dt: 1
states: {{a: [-5, 5], b: [-5, 5]}}
inputs: {{u: [-1, 1]}}
disturbances: {{w: [-0.2, 0.2]}}
input_delay: {delay}
dynamics: {{a: {rows[0]}, b: {rows[1]}}}
initial: {{a: [-1, 1], b: [-1, 1]}}
safe: {{a: [-4, 4]}}
opacity:
  output: ["a + ({self.output[1]})*b"]
  delta: {self.delta}
  initial_state_secret: {{a: [{self.edge}, 1]}}
  infinite_step_secret: [{", ".join(boxes)}]
""").problem
        push = random.uniform(-1, 1)
        self.run = drive(
            problem,
            random.uniform(-1, 1, 2),
            lambda k, _: [(push + random.normal(0, 0.7)) * (k >= delay)],
            TICKS,
        )
        self.maps = [np.eye(2, 2 + 2 * TICKS)]
        for tick in range(TICKS):
            self.maps.append(step[:, :2] @ self.maps[-1])
            self.maps[-1][:, [2 + tick, 2 + TICKS + tick]] += step[:, 2:]
        self.bounds = [(-1, 1)] * (2 + TICKS) + [(-0.2, 0.2)] * TICKS
        self.bounds[2 : 2 + delay] = [(0, 0)] * delay

    def explained(self, last, strictly_below=()):
        rows = [(row, bound - 1e-6) for row, bound in strictly_below]
        for state, seen in zip(self.maps[: last + 1], self.run.states @ self.output, strict=False):
            rows += [(side, 5) for side in (*state, *-state)]
            rows += [(s * self.output @ state, self.delta + s * seen) for s in (1, -1)]
        matrix, limits = zip(*rows, strict=True)
        return linprog(np.zeros(len(self.bounds)), matrix, limits, bounds=self.bounds).status == 0

    def innocent(self, tick, last):
        state = self.maps[tick]
        ways_out = [
            list(zip([*state, *-state], [*low, *-high], strict=True)) for low, high in self.secrets
        ]
        return any(self.explained(last, way) for way in itertools.product(*ways_out))

    def answers(self):
        end = next((last for last in range(TICKS) if not self.explained(last)), TICKS)
        away = [(self.maps[0][0], self.edge)]
        start = next(((last, 0) for last in range(end) if not self.explained(last, away)), None)
        lost = [tick for tick in range(end) if not self.innocent(tick, end - 1)]
        pairs = ((last, tick) for last in range(end) for tick in lost if tick <= last)
        return end, start, next((p for p in pairs if not self.innocent(p[1], p[0])), None)


def test_linear_plants_with_polyhedral_sets_are_decided_exactly():
    kinds = set()
    for seed in range(40):
        plant = RandomPlant(seed)
        end, start, later = plant.answers()
        _, model, *opacities = audit(plant.run).findings
        assert Verdict.UNDECIDED not in [finding.verdict for finding in (model, *opacities)]
        assert model.tick == (end if end < TICKS else None)
        leaks = [None if f.about is None else (f.tick, f.about) for f in opacities]
        assert leaks == [start, later], seed
        kinds |= {("unexplained", end < TICKS), ("start", bool(start)), ("later", bool(later))}
        kinds.add(("in hindsight", bool(later and later[0] > later[1])))
    assert len(kinds) == 8


@pytest.mark.parametrize("seed", range(4))
def test_a_nonlinear_log_near_an_innocent_run_is_opaque(seed):
    problem = parse_problem("""
name: pendulum
dt: 0.05
states: {q: [-2.5, 2.5], r: [-8, 8]}
inputs: {u: [-6, 6]}
dynamics: {q: q + dt*r, r: r + dt*(5*(q - q^3/6) - 0.2*r + (1 - q^2/8)*u)}
initial: {q: [-0.2, 0.2], r: [-0.1, 0.1]}
safe: {q: [-2, 2]}
opacity:
  output: [q - q^3/12]
  delta: 0.1
  initial_state_secret: {q: [-0.05, 0.2]}
  infinite_step_secret: {q: [0.62, 2]}
""").problem
    targets = np.random.default_rng(seed).choice([-0.6, 0.0, 0.6], 8)

    def law(tick, x):
        wanted = 12 * (targets[tick // 60] - x[0]) - 7 * x[1] - 5 * (x[0] - x[0] ** 3 / 6)
        return [wanted / (1 - x[0] ** 2 / 8)]

    innocent = drive(problem, [-0.06, 0], law, 480)
    assert innocent.states[:, 0].max() < 0.62
    run = with_states(innocent, innocent.states + np.array([0.099, np.nan]))
    result = audit(run)
    assert_opaque(with_states(run, np.nan_to_num(run.states)), result)


def test_a_nonlinear_log_gets_a_witness_when_every_limit_is_a_millionth_away():
    problem = example("two_rooms")
    targets = np.random.default_rng(1).choice([19, 24.999], (6, 2))
    innocent = drive(
        problem,
        [20.199999, 20],
        lambda k, x: np.clip(2 * (targets[k // 60] - x), 1e-6, 1 - 1e-6),
        360,
    )
    along = np.clip(3 * np.cos(np.arange(360) / 25), -1, 1)
    offsets = (1 - 1e-6) * np.column_stack([along, np.sqrt(1 - along**2)])
    run = with_states(innocent, innocent.states + offsets)
    assert_opaque(run, audit(run))


@pytest.mark.parametrize("target", [6.4, 6.53])
@pytest.mark.parametrize("margin", [-1.0, 1.0])
def test_a_solver_that_lies_cannot_produce_a_wrong_verdict(monkeypatch, target, margin):
    solve, random = Program.solve, np.random.default_rng(0)

    def lying(program, *arguments):
        honest = solve(program, *arguments)
        stages = honest.stages + random.normal(0, 0.3, honest.stages.shape)
        return Solution(stages, margin, random.normal(0, 1, honest.dual.shape))

    monkeypatch.setattr(Program, "solve", lying)
    assert audit(creep(example("car"), target, 80)).verdict is Verdict.UNDECIDED


def test_remainders_and_ceilings_bound_a_polynomial_on_each_box():
    a, b = Polynomial.variables(2)
    function = StageMap(2, [a**3 - 2 * a * b + b**2 / 3 - 1, 1 - (a - b) ** 4, a - 2 * b])
    random = np.random.default_rng(0)
    centres, radii = random.uniform(-1, 1, (2000, 2)), random.uniform(0, 1, (2000, 2))
    steps = radii * random.choice([-1, -0.3, 1], radii.shape)
    linear = function(centres) + np.einsum("krs,ks->kr", function.jacobian(centres), steps)
    remainder = function.remainder(centres, radii)
    assert (np.abs(function(centres + steps) - linear) <= remainder + 1e-14).all()
    assert (function(centres + steps) <= function.ceiling(centres, radii)).all()
    assert not remainder[:, 2].any()


def test_emptiness_tells_strict_inequalities_from_closed_ones():
    a, b = Polynomial.variables(2)
    triangle = [a, b, 1 - a - b]
    assert not is_empty([*triangle, 3 * a + 2 * b - 3], [])
    assert is_empty(triangle, [3 * a + 2 * b - 3])
    assert is_empty([1 - a * a - b * b], [a * a + b * b - 1])
    assert not is_empty([1 - a * a - b * b], [a * a - b * b])
