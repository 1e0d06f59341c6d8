"""What a verified certificate proves and assumes, in the words that `synth` and `verify` print."""

from collections.abc import Iterator

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.notation import write_polynomial
from sbc_ros.certificate.rounding import rounding_fault
from sbc_ros.model.problem import Problem


def describe(certificate: Certificate) -> list[str]:
    """Return the lines that say what is proved, under which assumptions, and with what caution."""
    problem = certificate.problem
    return [
        f"Proved for {problem.name!r}, from every start in its initial set:",
        *(f"  - {claim}" for claim in _claims(problem)),
        f"This holds while {', '.join(_assumptions(problem))}.",
        *[certificate.subject] * (not certificate.is_approximate),
        *cautions(certificate),
    ]


def cautions(certificate: Certificate) -> Iterator[str]:
    if fault := rounding_fault(certificate):
        yield f"WARNING: {fault}"
    if certificate.is_approximate:
        yield f"WARNING: {certificate.subject}"


def _claims(problem: Problem) -> Iterator[str]:
    when = "at every instant" if problem.continuous else "at every tick"
    yield f"The state stays safe and the input within its bounds, {when}."
    if opacity := problem.opacity:
        seen = ", ".join(write_polynomial(output, problem.states) for output in opacity.output)
        intruder = f"An intruder who watches {seen}, blind to gaps up to {float(opacity.delta):g},"
        if opacity.initial_state_secret:
            yield f"{intruder} is never sure that the robot started in the secret."
            intruder = "That intruder"
        if opacity.infinite_step_secret:
            yield f"{intruder} is never sure, of any one tick, that the robot was in the secret."


def _assumptions(problem: Problem) -> Iterator[str]:
    yield "the plant follows the problem's equations"
    if problem.disturbances:
        yield f"disturbances ({', '.join(problem.disturbances)}) stay within their bounds"
    if problem.assumed:
        names = ", ".join(problem.states[index] for index in problem.assumed)
        yield f"assumed states ({names}) stay within their ranges"
    exact = not any(problem.measurement_error)
    yield "the state is measured " + ("exactly" if exact else "to within measurement_error")
    delay = problem.input_delay
    yield "and commands act " + (f"{delay} tick{'s' * (delay > 1)} late" if delay else "at once")
