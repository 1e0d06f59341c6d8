"""Why no resting sets were found, in the terms of the problem file."""

from collections.abc import Iterable, Sequence

from sbc_offline.synthesis.diagnosis.impossibility import describe
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.resting.blocks import NoDesign
from sbc_offline.synthesis.resting.rest import can_be_steadied
from sbc_ros.certificate.resting.cover import StartFails
from sbc_ros.certificate.resting.design import Role
from sbc_ros.certificate.resting.proof import Verdict
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.certificate.resting.slopes import Slopes
from sbc_ros.model.formula import variables_in
from sbc_ros.model.problem import Problem

_AT_A_LIMIT = 1e-6  # of half a range


def no_rest() -> SynthesisFailure:
    return SynthesisFailure(
        "rest, the plant can come to rest",
        "no state within `safe` was found at which an allowed input keeps the plant still.",
        "widen `safe` or `inputs` to hold one. A state that needs no keeping, such as the distance "
        "driven, can have the range [-.inf, .inf].",
    )


def no_design(problem: Problem, failure: NoDesign) -> SynthesisFailure:
    """Name what keeps a group of states from rest: a push, noise, or a want of inputs."""
    part, group = failure.part, failure.group
    push, first = Slopes(problem, part).push, len(problem.states) + len(problem.inputs)
    own, driven = _names(problem.states, group.states), _names(problem.states, group.driven)
    pushed = [i for i in group.states if push(i)]
    acting = [j - first for j in variables_in(problem.right_sides[i] for i in pushed) if j >= first]
    cause = _names(problem.disturbances, acting) or "the plant's own dynamics"
    noisy = _names(problem.states, [i for i in group.states if problem.measurement_error[i]])
    unheld = [i for i in group.states if part.roles[i] is Role.HELD] + list(group.driven)
    if pushed and unheld:
        reason = (
            f"{cause} can move {_names(problem.states, pushed)} even at rest, and no feedback was "
            f"found that holds {_names(problem.states, unheld)} in place against that"
        )
        advice = _with_errors(problem, "widen the ranges of `inputs`")
        if not can_be_steadied(problem, part):
            reason += (
                ". At rest the inputs cannot push back in every direction, as wheels cannot "
                "sideways, so the robot could be carried off little by little"
            )
            advice = (
                "if the robot does stand still when told to, make the disturbance vanish at rest, "
                "as in `(1 + slip)*v*cos(heading)`"
            )
    elif noisy and driven and group.inputs:
        reason = (
            f"{own} must come to a full stop for {driven} to stay anywhere, but it does not slow "
            f"down by itself, and braking on a measurement of {noisy} with error never quite ends"
        )
        advice = (
            "model the friction or the speed controller that stops the robot, as in "
            f"`(command - v)/lag`, or leave {noisy} out of `measurement_error`"
        )
    elif not group.inputs:
        reason = f"{own} was not shown to settle unaided, and no input steers both ways at rest"
        advice = (
            "check the equations, and that the resting input is strictly inside the ranges of "
            "`inputs`. If its range is a fact about the world, list it under `assumed`"
        )
    else:
        inputs = _names(problem.inputs, group.inputs)
        reason = (
            f"no linear feedback within the bounds of {inputs} was proved to bring {own} to rest"
        )
        advice = _with_errors(problem, "widen the ranges of `inputs`")
    return SynthesisFailure(f"block, the policy brings {own} to rest", f"{reason}.", f"{advice}.")


def unproved(sets: RestingSets, verdict: Verdict) -> SynthesisFailure:
    problem, objection = sets.problem, verdict.objection
    condition = f"{verdict.name}, {verdict.statement}"
    advice = "check the equations and the ranges of `inputs`"
    if verdict.name.startswith("pairing"):
        advice = "raise `opacity.delta`, shrink the secrets, or keep `initial` clear of the limits"
    elif isinstance(objection, StartFails):
        advice = "keep `initial` further from the limits and obstacles, and its speeds lower"
    if isinstance(objection, StartFails):
        start = describe(problem.states, objection.start)
        if problem.is_initial(objection.start) and not problem.is_safe(objection.start):
            reason = f"the initial state {start} is itself unsafe."
            return SynthesisFailure(condition, reason, "move or shrink `initial`.", impossible=True)
        if limit := _limits_at(problem, objection):
            reason = f"`initial` touches a limit of {limit}, where the least error would be unsafe."
            advice = f"widen the range of {limit} a little, or move `initial` inward."
            return SynthesisFailure(condition, reason, advice)
    return SynthesisFailure(condition, f"{objection}.", f"{_with_errors(problem, advice)}.")


def _limits_at(problem: Problem, failure: StartFails) -> str:
    """Name the states of a failed requirement that are on a bound in the initial set."""
    found = []
    for index in failure.states if len(failure.states) == 1 else ():
        bound, near = problem.required.bounds[index], _AT_A_LIMIT * problem.state_box.radius[index]
        ends = [end for r in problem.initial for end in r.box(problem.state_box).intervals[index]]
        if bound and min(abs(end - limit) for end in ends for limit in bound) <= near:
            found.append(index)
    return _names(problem.states, found)


def _names(names: Sequence[str], indices: Iterable[int]) -> str:
    *others, last = [f"`{names[index]}`" for index in sorted(indices)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _with_errors(problem: Problem, advice: str) -> str:
    declared = {
        "`disturbances`": problem.disturbances,
        "`measurement_error`": any(problem.measurement_error),
        "`input_delay`": problem.input_delay,
    }
    keys = " or ".join(key for key, value in declared.items() if value)
    return f"{advice}; or lower {keys}" if keys else advice
