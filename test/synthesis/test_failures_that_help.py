import pytest
from ode_plants import read

from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros.certificate.file import certificate_text

CART = """
        dt: 0.1
        states: {p: [-1, 1], v: [-1, 1]}
        inputs: {u: [-1, 1]}
        disturbances: {w: [-0.1, 0.1]}
        ode: {p: v, v: u + w}
        initial: {p: 0, v: 0}
        safe: {}
"""


def failure(text, **settings):
    with pytest.raises(SynthesisFailure) as caught:
        synthesize(read(text), Settings(iterations=0, **settings))
    return caught.value


def test_a_start_on_a_limit_is_named_with_its_fix():
    message = str(
        failure(CART.replace("{p: 0, v: 0}", "{p: -1, v: 0}").replace("u + w", "u*(1 + w)"))
    )
    assert "a start has p = -1, which is its very limit" in message
    assert "widen its range under `states`" in message


@pytest.mark.parametrize(
    "plant", ["ode: {p: v, v: sin(u) + w}", "dynamics: {p: p, v: v + dt*(u + w)}"]
)
def test_a_disturbance_that_no_input_can_resist_shows_the_problem_impossible(plant):
    text = CART.replace("ode: {p: v, v: u + w}", plant).replace("[-0.1, 0.1]", "[-0.1, 1.5]")
    found = failure(text, sets="global")
    assert found.impossible and "under the disturbance (w = 1.5)" in str(found)


def test_a_state_that_nothing_steers_is_named_with_the_key_that_helps():
    text = CART.replace("{p: v, v: u + w}", "{p: w, v: u}")
    assert "no input steers p" in str(failure(text)) and "`assumed: [p]`" in str(failure(text))
    assert synthesize(read(f"{text}        assumed: [p]"), Settings(iterations=0)).problem.assumed


def test_a_time_limit_names_what_was_not_yet_proved():
    found = failure(CART, time_limit=1e-9, sets="global")
    assert found.condition.startswith("invariance") and "the time limit passed" in str(found)


def test_an_ode_with_a_discrete_proof_only_gets_a_warning_and_an_estimate():
    """The start is nearer to the limit than the spring can sag between two ticks."""
    text = """
        dt: 0.1
        states: {p: [-1, 1], v: [-5, 5]}
        inputs: {u: [-2, 2]}
        ode: {p: v, v: -16*p - v + u}
        initial: {p: [0, 0.996], v: 0}
        safe: {}
    """
    certificate = synthesize(read(text), Settings(iterations=0))
    assert certificate.is_approximate and "not the ODE" in certificate.subject
    assert "In sampled ticks the ODE " in certificate.subject
    assert "format_version: 1" in certificate_text(certificate)
