from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import flaws

from sbc_offline import examples
from sbc_ros.certificate.certificate import Square
from sbc_ros.certificate.checker import check, is_enough, margin
from sbc_ros.certificate.condition import Condition, Expander, Kind
from sbc_ros.certificate.pairing_conditions import uncovered_starts
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box, Region

# The oracle samples global barriers. Resting sets have tests of their own.
STORED = sorted(
    {*examples.names(), "car_windy", "car_noisy_delayed", "obstacle_barrier"}
    - {"obstacle", "rover"}
)


def failing(certificate):
    return {outcome.name for outcome in check(certificate) if not outcome.holds}


def with_problem(certificate, **changes):
    return replace(certificate, problem=replace(certificate.problem, **changes))


def with_opacity(certificate, **changes):
    return with_problem(certificate, opacity=replace(certificate.problem.opacity, **changes))


def with_pairing(certificate, pairing):
    return replace(certificate, opacity=replace(certificate.opacity, pairing=tuple(pairing)))


@pytest.mark.parametrize("name", STORED)
def test_stored_certificates_are_proved_and_survive_dense_sampling(certificates, name):
    assert flaws(certificates(name)) == []


def test_a_margin_is_the_constant_less_a_bound_on_what_the_squares_leave():
    (t,) = Polynomial.variables(1)
    condition = Condition("c", "", Kind.START, 1, (2 * t - 1) ** 2 + t / 10 + 0.25)
    square = Square((), ((), (0,)), ((-1, 2),), 0)
    assert margin(condition, Expander({}), (square,)) == Fraction(3, 20)
    assert margin(condition, Expander({}), ()) < 0


def test_a_margin_of_zero_proves_no_strict_claim():
    condition = Condition("c", "", Kind.START, 1, Polynomial.constant(1, 0))
    assert not is_enough(condition, margin(condition, Expander({}), ()))


@pytest.mark.parametrize(
    "square",
    [
        Square((-1,), ((),), ((1,),), 0),
        Square((1,), ((),), ((1,),), 0),
        Square((), ((1,),), ((1,),), 0),
        Square((), ((-1,),), ((1,),), 0),
        Square((), ((),), ((1, 1),), 0),
    ],
)
def test_a_witness_that_does_not_fit_its_condition_proves_nothing(square):
    condition = Condition("c", "", Kind.START, 1, Polynomial.constant(1, 100))
    assert margin(condition, Expander({}), (square,)) is None


def test_without_its_proof_a_sound_certificate_is_refused(certificates):
    assert "invariance" in failing(replace(certificates("car"), proof={}))


def test_refusal_comes_from_the_mathematics_so_a_harmless_edit_passes(certificates):
    car = with_problem(certificates("car"), name="other", input_box=Box.symmetric([4.000001]))
    assert failing(with_opacity(car, delta=Fraction("0.9399999"))) == set()


def region(*bounds):
    return Region(tuple(b and (Fraction(b[0]), Fraction(b[1])) for b in bounds))


@pytest.mark.parametrize(
    ("edit", "condition"),
    [
        (lambda c: with_problem(c, initial=(region((2.7, 7.4), (0, 4)),)), "initial.1"),
        (lambda c: with_problem(c, unsafe=(region((0, 1), None),)), "robot.unsafe.1"),
        (lambda c: with_problem(c, state_box=Box.symmetric([10, 4])), "robot.in_X.x2.high"),
        (lambda c: with_problem(c, measurement_error=(Fraction(1), Fraction(1))), "input.u"),
        (lambda c: with_problem(c, input_constraints=(1 - Polynomial.variables(1)[0],)), "input.1"),
        (lambda c: with_opacity(c, infinite_step_secret=(region((4, 8), None),)), "secret"),
        (
            lambda c: with_opacity(c, initial_state_secret=(region((2, 3.2), None),)),
            "pairing.secret",
        ),
        (lambda c: with_opacity(c, safe_shadow=True), "shadow.safe.x2.high"),
        (lambda c: with_pairing(c, c.opacity.pairing[:-1]), "pairing.cover"),
        (lambda c: replace(c, opacity=None), "pairing.cover"),
        (
            lambda c: with_pairing(
                c, (replace(p, offset=(p.offset[0], Fraction(1, 100))) for p in c.opacity.pairing)
            ),
            "pairing.initial",
        ),
    ],
)
def test_conditions_are_derived_from_the_problem_as_it_now_stands(certificates, edit, condition):
    assert condition in failing(edit(certificates("car")))


def test_the_thinnest_gap_between_cells_is_found(certificates):
    car = certificates("car")
    first, *others = car.opacity.pairing
    low, high = first.cell.intervals[0]
    shorter = replace(first, cell=first.cell.with_interval(0, low, high - Fraction(1, 10**30)))
    assert uncovered_starts(car.problem, car.opacity.pairing) == []
    assert len(uncovered_starts(car.problem, [shorter, *others])) == 1


def mutant(certificate, random):
    """Change one number of the problem or of a polynomial, by a share from 1e-8 to 0.5."""
    share = Fraction(float(random.choice([-1, 1]) * 10 ** random.uniform(-8, -0.3)))

    def nudged(polynomial):
        terms = list(polynomial.terms().items())
        exponents, value = terms[random.integers(len(terms))]
        return polynomial + Polynomial.from_terms(polynomial.size, {exponents: value * share})

    def narrowed(box):
        return box.widened([-abs(share) * (high - low) / 2 for low, high in box.intervals])

    problem, safety, pair = certificate.problem, certificate.safety, certificate.opacity
    edits = [
        lambda: with_problem(certificate, input_box=narrowed(problem.input_box)),
        lambda: with_problem(certificate, safe=Region(narrowed(problem.safe_box).intervals)),
        lambda: with_problem(certificate, dynamics=tuple(map(nudged, problem.dynamics))),
        lambda: replace(certificate, safety=replace(safety, barrier=nudged(safety.barrier))),
        lambda: replace(
            certificate, safety=replace(safety, policy=tuple(map(nudged, safety.policy)))
        ),
    ]
    if pair:
        edits += [
            lambda: with_opacity(certificate, delta=problem.opacity.delta * (1 + share)),
            lambda: replace(certificate, opacity=replace(pair, barrier=nudged(pair.barrier))),
            lambda: replace(
                certificate,
                opacity=replace(pair, shadow_policy=tuple(map(nudged, pair.shadow_policy))),
            ),
        ]
    return edits[random.integers(len(edits))]()


@pytest.mark.parametrize("name", ["car", "windy_cart", "obstacle_barrier", "two_rooms"])
def test_no_mutant_that_the_checker_accepts_has_a_counterexample(certificates, name):
    random = np.random.default_rng(3)
    verdicts = set()
    for _ in range(40):
        changed = mutant(certificates(name), random)
        verdicts.add((not failing(changed), bool(flaws(changed, 20_000))))
    assert (True, True) not in verdicts
    assert {(True, False), (False, True)} <= verdicts  # both judges can say yes, and both no
