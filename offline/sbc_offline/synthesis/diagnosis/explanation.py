"""Turning the point where a search ended into advice."""

from sbc_offline.sos.solver import OutOfTime
from sbc_offline.synthesis.diagnosis.counterexample import (
    describe_counterexample,
    find_counterexample,
)
from sbc_offline.synthesis.diagnosis.impossibility import describe
from sbc_offline.synthesis.diagnosis.steering import endless_advice, unsteered_advice
from sbc_offline.synthesis.expansion.degrees import Ladder
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.first_set.ellipsoid import NoFirstSet
from sbc_offline.synthesis.pairing.cells import NoPairing
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.condition import BARRIER, Condition, Expander, Kind
from sbc_ros.certificate.sampling.statement import Unsampled
from sbc_ros.model.problem import Problem

_BEFORE_A_SET = "invariance, for which no first set had been found"
_SAFETY_ADVICE = "shrink `initial`, widen `safe`, or widen the ranges of `inputs`"
_OPACITY_ADVICE = "raise `opacity.delta`, shrink the secrets, or keep `initial` clear of the limits"


def no_pairing(problem: Problem, failure: NoPairing) -> SynthesisFailure:
    return SynthesisFailure(
        "pairing, every start has an innocent shadow",
        f"no start outside all secrets was found for {describe(problem.states, failure.start)}.",
        "widen `initial` beyond the secrets, or shrink them.",
    )


def no_model(problem: Problem, failure: Unsampled) -> SynthesisFailure:
    advice = {
        "model.starts": "shrink `initial`, widen `safe`, or shorten `dt`",
        "model.between": "shorten `dt`, or narrow the ranges of `inputs`",
        "model.tick": "shorten `dt`",
        "model.output": "raise `opacity.delta`, or narrow the ranges of `states`",
    }.get(
        failure.name, "narrow the ranges of `states` and `inputs` to where the equations are smooth"
    )
    reason = "no polynomial model of a tick was found for which this holds."
    if failure.name == "model.starts":
        reason = "a start is so near a limit that the plant may cross it between two ticks."
        if any(
            region.bounds[angle] is None for region in problem.initial for angle in problem.angles
        ):
            reason = "a start may have any angle, and a global barrier covers less than a turn."
    return SynthesisFailure(f"{failure.name}, {failure}", reason, f"{advice}.")


def no_policy(problem: Problem) -> SynthesisFailure:
    """Describe a search for a plant with assumed or constant states that found nothing."""
    return SynthesisFailure(
        "invariance, a certified state has a certified successor",
        "no feedback that was tried could be proved to keep every start safe, for all that the "
        "assumed and constant states may be.",
        f"{_SAFETY_ADVICE}, or narrow the ranges of those states{_errors(problem)}",
    )


def stopped(stop: BaseException, condition: str) -> SynthesisFailure:
    """Describe a search that ended before its first proof, with what was failing at that time."""
    reason, advice = describe_stop(stop)
    return SynthesisFailure(condition or _BEFORE_A_SET, f"{reason} before the first proof.", advice)


def describe_stop(stop: BaseException) -> tuple[str, str]:
    if isinstance(stop, OutOfTime):
        return "the time limit passed", "allow more time with --time-limit."
    if isinstance(stop, KeyboardInterrupt):
        return "the search was interrupted", "let it run longer."
    return str(stop) or "memory ran out", "try another --solver, or lower degrees."


def restated(problem: Problem, failure: SynthesisFailure) -> SynthesisFailure:
    """Name a state that nothing keeps in bounds, if there is one: no other advice helps then."""
    if failure.impossible or isinstance(failure.__cause__, OutOfTime | KeyboardInterrupt):
        return failure
    if advice := unsteered_advice(problem):
        return SynthesisFailure(failure.condition, "the inputs do not reach every state.", advice)
    if advice := endless_advice(problem):
        return SynthesisFailure(failure.condition, "an assumed state has no bound.", advice)
    return failure


def no_first_set(problem: Problem, barrier: str, failure: NoFirstSet) -> SynthesisFailure:
    safety = barrier == BARRIER
    if failure.has_equilibrium:
        reason = "no feedback within the input bounds draws the plant toward an equilibrium"
        advice = "check that the inputs can steer every state, and widen their ranges"
    else:
        place = "the safe set" if safety else "the safe set and outside the infinite-step secret"
        reason = f"the search starts from an equilibrium, and found none strictly inside {place}"
        advice = (
            "widen `safe` or `inputs` to hold one, or state the plant relative to a steady motion"
        )
    return SynthesisFailure(
        "invariance" if safety else "pair.invariance", f"{reason}.", advice + _errors(problem)
    )


def failing(ladder: Ladder) -> str:
    """Name the condition that is furthest from holding for the ladder's best candidate."""
    condition, _ = _worst(ladder)
    return f"{condition.group}, {condition.statement}"


def _worst(ladder: Ladder) -> tuple[Condition, Task]:
    attempts = ladder.attempts
    failed = [
        (condition, seed.task)
        for seed in ladder.seeds
        for condition in seed.task.conditions
        if not attempts[condition.name].holds
    ]
    return min(failed, key=lambda pair: attempts[pair[0].name].margin)


def unproved(ladder: Ladder) -> SynthesisFailure:
    """Describe the `failing` condition, with a point at which it fails."""
    condition, task = _worst(ladder)
    found = find_counterexample(condition, Expander(ladder.best.functions))
    reason = "no proof of it was found for the best set so far."
    if found:
        reason = f"the best set so far fails it at {describe_counterexample(task.problem, found)}."
    advice = _SAFETY_ADVICE if task.barrier == BARRIER else _OPACITY_ADVICE
    if condition.kind is Kind.START:
        advice += f", or raise `synthesis.{task.barrier}_degree`"
    return SynthesisFailure(failing(ladder), reason, advice + _errors(task.problem))


def _errors(problem: Problem) -> str:
    is_model = bool(problem.stand_in.dust)  # then its disturbances are its remainders
    declared = {
        "`disturbances`": problem.disturbances,
        "`dt`": is_model and problem.disturbances,
        "`measurement_error`": any(problem.measurement_error),
        "`input_delay`": problem.input_delay,
    }
    keys = [key for key, value in declared.items() if value]
    return f"; or lower {' or '.join(keys)}." if keys else "."
