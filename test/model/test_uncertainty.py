import numpy as np

from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.certificate.condition import span
from sbc_ros.certificate.drift import drift
from sbc_ros.model.numeric import PolynomialMap
from sbc_ros.model.uncertainty import estimate_error

PROBLEM = parse_problem("""
name: late
dt: 0.1
states: {a: [-2, 2], b: [-2, 2]}
inputs: {u: [0.1, 1]}
disturbances: {w: [0.1, 0.3]}
measurement_error: {a: 0.02, b: 0.01}
input_delay: 7
dynamics: {a: a + dt*b, b: b + dt*(u*a + w - a^3)}
initial: {a: [0.1, 0.4], b: [-0.1, 0.1]}
safe: {a: [-1, 1], b: [-1, 1]}
""").problem


def test_the_estimate_error_bounds_every_prediction_of_a_safe_run():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (20_000, 2))
    estimate = x + [0.02, 0.01] * random.choice([-1, 1], x.shape)
    safe = np.ones(len(x), dtype=bool)
    for _ in range(PROBLEM.input_delay):
        safe &= PROBLEM.is_safe(x)
        u = random.uniform(0.1, 1, (len(x), 1))
        x, estimate = PROBLEM.step(x, u, [0.3]), PROBLEM.step(estimate, u)
    worst, bound = np.abs(x - estimate)[safe].max(axis=0), np.array(estimate_error(PROBLEM), float)
    assert (worst <= bound).all()
    assert (worst > bound / 4).all()


def test_the_drift_encloses_every_run_under_the_idle_input():
    random = np.random.default_rng(0)
    size, (start,) = span(PROBLEM.initial[0].box(PROBLEM.state_box))
    unit = np.clip(random.uniform(-2, 2, (5000, size)), -1, 1)
    x = PolynomialMap(size, start)(unit)
    enclosures = list(drift(PROBLEM, start, disturbed=True))
    assert len(enclosures) == PROBLEM.input_delay + 1
    for enclosure in enclosures:
        rest = x - PolynomialMap(size, enclosure.affine)(unit)
        assert (np.abs(rest) <= enclosure.remainder.radius + 1e-12).all()
        x = PROBLEM.step(x, [0.1], random.choice([0.1, 0.3], (len(x), 1)))
    assert enclosures[-1].remainder.radius.max() < 0.2
