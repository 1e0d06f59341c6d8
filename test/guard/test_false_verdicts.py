"""Cases in which a verdict is easily false: far states, hidden errors, doubtful starts."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros import Controller
from sbc_ros.certificate.rounding import rounding_fault

SLED = """
    name: sled
    dt: 0.1
    constants: {{o: {offset}}}
    states: {{s: [o - 4, o + 4], r: [-2, 2]}}
    inputs: {{a: [-3, 3]}}
    dynamics: {{s: s + dt*r, r: r + dt*(a{force})}}
    initial: {{s: [o - {start}, o + {start}], r: 0}}
    safe: {{s: [o - 2, o + 2], r: [-1.5, 1.5]}}
    {more}
"""
WIND = {"force": " + g", "more": "disturbances: {g: [-0.05, 0.05]}"}


@cache
def sled(offset=0, force="", more="", start=0.2):
    text = SLED.format(offset=offset, force=force, more=more, start=start)
    return synthesize(parse_problem(text).problem, Settings(iterations=0))


def test_a_run_far_from_the_origin_is_the_run_at_the_origin():
    runs = []
    for offset in (0, 700000.3):
        controller = Controller(sled(offset, " - (s - o)^3/4", "input_delay: 2"), 12)
        (s, r), flight, places = (0.0, 0.0), [0.0, 0.0], []
        for tick in range(120):
            result = controller.step(
                [offset + s, r], setpoint=[offset + (5, -5)[tick // 40 % 2], 0]
            )
            assert result.verdict.safety_guaranteed
            flight.append(result.command[0])
            s, r = s + 0.1 * r, r + 0.1 * (flight.pop(0) - s**3 / 4)
            places.append(s)
        runs.append(places)
    assert 1.9 < np.abs(runs).max() <= 2
    assert runs[1] == pytest.approx(runs[0], abs=0.01)


@pytest.mark.parametrize("shove", [0.01, 0.5, 1.0])
def test_a_shove_far_from_the_origin_is_a_mismatch_even_between_round_numbers(shove):
    controller = Controller(sled(8000000, **WIND))
    assert not controller.step([8000000, 0], nominal=[0]).verdict.model_mismatch
    assert controller.step([8000000 + shove, 0], nominal=[0]).verdict.model_mismatch


def test_a_proof_that_doubles_cannot_carry_gives_no_guarantee():
    assert rounding_fault(sled(8000000, **WIND)) == ""
    near = sled()
    shift = Fraction(2**50)

    def moved(box):
        return box.with_interval(0, *(end + shift for end in box.intervals[0]))

    problem = parse_problem(SLED.format(offset=shift, force="", more="", start=0.25)).problem
    safety = replace(near.safety, domain=moved(near.safety.domain))
    far = replace(near, problem=problem, safety=safety)
    assert "Measure s from a point within its range" in rounding_fault(far)
    verdict = Controller(far).step([float(shift), 0]).verdict
    assert not verdict.safety_guaranteed
    assert "rounding" in verdict.safety_reason


def test_a_steady_push_that_hides_in_each_ticks_measurement_error_is_reported():
    certificate = sled(
        force=" + g", more=WIND["more"] + "\n    measurement_error: {s: 0.02, r: 0.02}"
    )
    controller, x, reported = Controller(certificate), np.zeros(2), []
    for _ in range(12):
        result = controller.step(x, nominal=[0])
        reported.append(result.verdict.model_mismatch)
        x = certificate.problem.step(x, result.command, [0.2])
    assert not any(reported[:3])
    assert any(reported)


def test_the_verdict_says_when_a_guarantee_assumes_the_start():
    text = """
        name: slider
        dt: 0.5
        states: {q: [0, 10]}
        inputs: {a: [-1, 1]}
        dynamics: {q: q + dt*a}
        measurement_error: {q: 0.2}
        initial: {q: [2.2, 7.8]}
        safe: {q: [2, 8]}
    """
    controller = Controller(synthesize(parse_problem(text).problem, Settings(iterations=0)))
    for q, assumed in ((7.95, True), (5, False)):
        for verdict in (controller.reset([q]), controller.step([q]).verdict):
            assert (verdict.safety_guaranteed, verdict.assumes_start) == (True, assumed)


def test_no_guarantee_is_given_while_the_commands_in_flight_are_unknown():
    controller = Controller(sled(more="input_delay: 2"))
    for interruptions, expected in ((1, [False, False, True]), (2, [True] * 3)):
        controller.reset([0, 0])
        controller.step([0, 0], nominal=[0.01])
        controller.step([0, 0], nominal=[0.01])
        for _ in range(interruptions):
            controller.interrupt([0])
        verdicts = [controller.step([0, 0], nominal=[0]).verdict for _ in expected]
        assert [verdict.safety_guaranteed for verdict in verdicts] == expected
        assert not any(verdict.model_mismatch for verdict in verdicts)


def test_commands_in_flight_other_than_the_idle_one_leave_opacity_unclaimed(plants):
    controller = Controller(plants("car_noisy_delayed"))
    assert controller.reset([3, 0], in_flight=[[0]]).opacity_guaranteed
    verdict = controller.reset([3, 0], in_flight=[[0.5]])
    assert (verdict.safety_guaranteed, verdict.opacity_guaranteed) == (True, False)
