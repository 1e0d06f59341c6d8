"""The sampled model holds every run of the true equations, and the checker takes no other."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from ode_plants import RATES, TEXTS, certified, read, switching, through_a_tick

from sbc_offline.synthesis.modelling.choice import models_on, whole_box
from sbc_ros.certificate.checker import check, require_proof
from sbc_ros.certificate.file import certificate_text, parse_certificate
from sbc_ros.certificate.sampling.tick import solve_tick
from sbc_ros.errors import InputError, ProofError
from sbc_ros.model.numeric import PolynomialMap

OSCILLATOR = """
        dt: 0.1
        states: {a: [-1.5, 1.5], b: [-1.5, 1.5]}
        inputs: {u: [-2, 2]}
        disturbances: {w: [-0.1, 0.1]}
        ode: {a: b, b: -a + (1 - a^2)*b + u + w*a}
        initial: {a: 0, b: 0}
        safe: {}
        unsafe: [{where: ["(a - 1)^2 + b^2 <= 0.04"]}, {a: [-1, -0.99], b: [0.5, 1.2]}]
"""


def oscillator(x, u, w):
    return [x[1], -x[0] + (1 - x[0] ** 2) * x[1] + u[0] + w[0] * x[0]]


def anywhere(box, random):
    return box.centre + box.radius * random.uniform(-1.3, 1.3, len(box)).clip(-1, 1)


@pytest.mark.parametrize("name", ["pendulum", "tank", "oscillator"])
def test_every_true_step_is_within_the_remainders_which_are_not_idle(name):
    problem, rates = read(TEXTS.get(name, OSCILLATOR)), RATES.get(name, oscillator)
    models, random = list(models_on(problem, whole_box(problem))), np.random.default_rng(0)
    assert name != "oscillator" or len(models[-1].sampling.levels) > 1
    for model, sampling, _ in models:
        shares = []
        for _ in range(150):
            x, u = anywhere(sampling.box, random), anywhere(problem.input_box, random)
            way = through_a_tick(rates, x, u, switching(problem, 6, random), problem.dt)
            if sampling.box.contains(way).all():
                shares.append(abs(way[-1] - model.step(x, u)) / model.disturbance_box.high)
        assert 0.25 < np.max(shares) <= 1


def test_a_run_stays_within_its_sag_of_the_line_between_two_instants():
    sampling, random = certified("spring").sampling, np.random.default_rng(0)
    stretches, box = solve_tick(sampling.levels, [Fraction(1, 2)]), sampling.box
    shares = []
    for _ in range(40):
        t = random.choice([-1.0, 1.0], 3)
        way = through_a_tick(RATES["spring"], box.radius * t[:2], 300 * t[2:], [[]] * 20, 0.05)
        end = PolynomialMap(3, stretches[0].states)(t)
        line = t[:2] + np.outer(np.arange(1, 21) / 20, end - t[:2])
        shares.append(abs(way / box.radius - line) / np.array(stretches[0].sag, dtype=float))
    assert 0.5 < np.max(shares) <= 1


def test_a_run_between_two_allowed_states_touches_no_obstacle():
    problem, random = read(OSCILLATOR), np.random.default_rng(0)
    model = next(models_on(problem, whole_box(problem))).problem
    x = np.vstack([random.normal(c, 0.2, (4000, 2)) for c in ([1, 0], [-1, 0.8])])
    u, way = random.uniform(-2, 2, (len(x), 1)), [x]
    for _ in range(20):
        way.append(problem.step(way[-1], u, None, problem.dt / 20))
    touches, ends = ~problem.is_safe(way).all(axis=0), np.array([x, way[-1]])
    assert (touches & problem.is_safe(ends).all(axis=0)).any()  # the ticks alone would miss it
    assert not (touches & model.is_safe(ends).all(axis=0)).any()


@pytest.mark.parametrize("name", TEXTS)
def test_a_certificate_keeps_the_users_equations_and_reads_back_whole(name):
    text = certificate_text(certified(name))
    again = parse_certificate(text, "file")
    assert "format_version: 2" in text and "ODE as it is written" in again.subject
    assert (again.problem, again.sampling) == (read(TEXTS[name]), certified(name).sampling)


@pytest.mark.parametrize(
    ("name", "before", "after", "failing"),
    [
        ("pendulum", r"9\.81\*sin", "9.91*sin", "model.remainder.om"),
        ("pendulum", r"sin\(th\)", "cos(th)", "model.remainder.om"),
        ("pendulum", r"sin\(th\)", "sin(2*th)", "model.remainder.om"),
        ("pendulum", r"high: \[0\.5\]", "high: [0.7]", "model.remainder.om"),
        ("pendulum", r"dt: 0\.05", "dt: 0.06", "model.remainder"),
        (
            "pendulum",
            r"remainders: \[0\.0, [^\]]*\]",
            "remainders: [0.0, 0.001]",
            "model.remainder",
        ),
        ("pendulum", r"remainders: \[0\.0, [^\]]*\]", "remainders: [0.0, 0.05]", "invariance"),
        ("pendulum", r"(?s)    sampling:.*?(?=    safety:)", "", "model.form"),
        ("tank", r"power\(level, 1/2\)", "power(level, 0.51)", "model.remainder.level"),
        ("tank", r"log\(100 \+ level\)", "log(200 + level)", "model.curve.1"),
        ("spring", r" +instants: .*\n", "", "robot|model"),
        ("lane", r"tan\(steer\)", "sin(steer)", "model.remainder.th"),
        ("lane", r"20000\*cos", "-20000*cos", "model.form"),
        ("loaded", r'(left_out:\n +- )"m"', r'\1"v"', "model.form"),
        ("escort", r" +assumed:\n.*\n", "", "robot|initial|input|invariance"),
    ],
)
def test_an_edited_equation_function_or_remainder_is_refused(name, before, after, failing):
    edited, count = re.subn(before, after, certificate_text(certified(name)))
    assert count
    certificate = parse_certificate(edited, "file")
    failed = [outcome.name for outcome in check(certificate) if not outcome.holds]
    assert any(re.match(failing, condition) for condition in failed), failed
    with pytest.raises(ProofError):
        require_proof(certificate)


def test_a_fit_whose_change_is_not_bounded_is_refused():
    problem = read(OSCILLATOR)
    *_, (_, sampling, _) = models_on(problem, whole_box(problem))
    cut = replace(sampling, levels=sampling.levels[:1])
    (outcome,) = check(replace(certified("spring"), problem=problem, sampling=cut))
    assert (outcome.name, outcome.holds) == ("model.form", False)


def test_an_equation_that_tells_turns_apart_is_refused():
    with pytest.raises(InputError, match="whole turn"):
        parse_certificate(certificate_text(certified("pendulum")).replace("sin(th)", "th"), "file")
