"""States that no input steers, and what to declare about them."""

from sbc_ros.certificate.sampling.model import constant_states, may_leave_out, receding_states
from sbc_ros.model.formula import variables_in
from sbc_ros.model.problem import Problem


def unsteered_states(problem: Problem) -> list[int]:
    """Return the states with limits to keep that no input reaches, and that do not die away."""
    n, box = len(problem.states), problem.variable_box
    uses = [set(variables_in([side])) for side in problem.right_sides]
    reached = set(range(n, n + len(problem.inputs)))
    while more := {index for index in range(n) if uses[index] & reached} - reached:
        reached |= more
    slopes = problem.right_side_map.jacobian(box.centre).diagonal()
    fades = slopes < 0 if problem.continuous else abs(slopes) < 1
    still = [*constant_states(problem), *receding_states(problem)]
    return [
        index
        for index, limits in enumerate(problem.required.bounds)
        if limits and index not in reached and not fades[index] and index not in still
    ]


def unsteered_advice(problem: Problem) -> str:
    """Return the fix for such states, or nothing if there is none."""
    names = ", ".join(problem.states[index] for index in unsteered_states(problem))
    listed = ", ".join(
        problem.states[i] for i in sorted({*problem.assumed, *unsteered_states(problem)})
    )
    return names and (
        f"no input steers {names}, so nothing can keep it within limits. If its range is a fact "
        f"about the world, write `assumed: [{listed}]`; if it needs no bound, give it the range "
        "[-.inf, .inf]."
    )


def endless_advice(problem: Problem) -> str:
    """Return the fix for an assumed state that matters and has no end, or nothing."""
    endless = {*problem.no_low, *problem.no_high} & set(problem.assumed)
    names = ", ".join(problem.states[i] for i in sorted(endless - set(may_leave_out(problem))))
    return names and (
        f"give {names} a finite range, however wide. A proof covers a box, and can take the "
        "edge of that box for granted only where it is assumed."
    )
