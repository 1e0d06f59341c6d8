"""What a certificate guarantees, what it assumes, and the problem it is about, in plain words."""

from collections.abc import Iterator, Sequence

from sbc_offline.report.markup import Html, badge, bullets, join, section, table, tag
from sbc_offline.symbolic.reading import readable, readable_inequality
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import UNBOUNDED, Interval, Region


def guarantees(problem: Problem, proved: bool) -> Html:
    verdict = badge("proved", "good") if proved else badge("not proved", "bad")
    moment = "instant" if problem.continuous else "tick"
    claims = [(tag("strong", name), text, verdict) for name, text in _claims(problem)]
    return section(
        "guarantees",
        "What is guaranteed" if proved else "What is claimed, but not guaranteed",
        tag(
            "p",
            "For every run that starts where ",
            _union(problem.initial, problem.states),
            f", at every {moment}, whatever set points or commands ",
            "the controller is given:",
        ),
        table(("Property", "Meaning", "Status"), claims),
        tag("h3", "As long as"),
        bullets(_assumptions(problem)),
        tag("h3", "Not covered"),
        bullets(_gaps(problem)),
        _about_delta(problem.opacity) if problem.opacity else "",
    )


def plant(problem: Problem) -> Html:
    variables = (*problem.states, *problem.inputs, *problem.disturbances)
    ranges = [
        "an angle, in radians" if index in problem.angles else _range(bound)
        for index, bound in enumerate(
            (*problem.ranges.bounds, *(problem.input_box * problem.disturbance_box).intervals)
        )
    ]
    roles = [
        *(
            f"state, measured to ±{float(e):.15g}" if e else "state"
            for e in problem.measurement_error
        ),
        *["input"] * len(problem.inputs),
        *["disturbance"] * len(problem.disturbances),
    ]
    rows = [
        (tag("code", name), role, extent)
        for name, role, extent in zip(variables, roles, ranges, strict=True)
    ]
    left, meaning = "{}⁺", "⁺ marks a state's value at the next one"
    if problem.continuous:
        left, meaning = "d{}/dt", "each command is held over one"
    equations = (
        f"{left.format(state)} = {readable(equation, variables)}"
        for state, equation in zip(problem.states, problem.right_sides, strict=True)
    )
    return section(
        "model",
        "The model",
        table(("Name", "Role", "Range"), rows, ["Range"]),
        tag("p", f"A tick lasts {problem.dt:g} s, and {meaning}."),
        tag("pre", "\n".join(equations)),
    )


def _claims(problem: Problem) -> Iterator[tuple[str, Html]]:
    parts: list[str] = ["The state stays where ", _union([problem.required], problem.states)]
    if problem.unsafe:
        parts += [", and is never where ", _union(problem.unsafe, problem.states)]
    if plan := problem.map:
        position = tag("code", f"({', '.join(problem.states[i] for i in plan.position)})")
        mask = ", and no occupied cell of the keep-out mask" * (plan.keepout is not None)
        parts += [f". The disc of radius {plan.radius:g} around ", position]
        parts += [f" stays on the map and touches no cell that is not free{mask}"]
    yield "Safety", join([*parts, "."])
    limits = _union([problem.input_region], problem.inputs)
    yield "Input limits", join(["Every command keeps ", limits, "."])
    if (opacity := problem.opacity) is None:
        return
    intruder = ["An intruder who sees ", _outputs(opacity, problem.states)]
    intruder += [f", and cannot tell outputs up to δ = {float(opacity.delta):g} apart, "]
    intruder += ["can never be sure that "]
    shadow = f"A {'safe ' * opacity.safe_shadow}run of the model, the shadow, looks the same and"
    if secret := opacity.initial_state_secret:
        where = _union(secret, problem.states)
        tail = f". {shadow} starts outside that set whenever the robot starts in it."
        yield "Initial-state opacity", join([*intruder, "the run started where ", where, tail])
    if secret := opacity.infinite_step_secret:
        where = _union(secret, problem.states)
        tail = f". {shadow} is outside that set whenever the robot is in it."
        now_or_then = "the state is, or at a given past tick was, where "
        yield "Infinite-step opacity", join([*intruder, now_or_then, where, tail])


def _assumptions(problem: Problem) -> Iterator[str]:
    model = tag("a", "the model", href="#model")
    if problem.disturbances:
        bounds = _union([Region(problem.disturbance_box.intervals)], problem.disturbances)
        yield join(["The plant follows ", model, ", with disturbances that keep ", bounds, "."])
    else:
        yield join(["The plant follows ", model, " exactly: no disturbance is declared."])
    errors = [(-error, error) for error in problem.measurement_error]
    if any(problem.measurement_error):
        bounds = _union([Region(tuple(errors))], [f"error({x})" for x in problem.states])
        yield join(
            ["Every state is measured, with ", bounds, ". The claims are of the true state."]
        )
    else:
        yield "Every state is measured exactly."
    acts = "at once"
    if delay := problem.input_delay:
        idle = assignments(problem.inputs, [float(value) for value in problem.idle_input])
        acts = f"exactly {delay} tick{'s' * (delay > 1)} later. Until the first does, {idle}"
    yield f"The controller ticks every {problem.dt:g} s, and each command acts {acts}."
    if problem.assumed:
        ranges = _union([problem.assumptions], problem.states)
        yield join(
            ["The world keeps ", ranges, ". The controller assumes this and does not act on it."]
        )
    if problem.map is not None:
        yield "The room is as on the map: nothing stands on a free cell."
    if problem.opacity is not None:
        yield (
            "The intruder knows the model but not the controller, and sees nothing but the output: "
            "no commands, set points or private topics."
        )


def _gaps(problem: Problem) -> Iterator[str]:
    if not problem.continuous:
        yield "What the plant does between two ticks."
    elif problem.opacity is not None:
        yield "An intruder who looks between two ticks."
    if problem.discretisation and not problem.continuous:
        yield (
            "Any difference between the ODE and the model. The proof is about the discrete "
            f"model, made by {problem.discretisation}."
        )
    if problem.opacity is None:
        yield "Any secret: this problem has no opacity section."
        return
    yield "An intruder who averages many noisy readings, and so resolves less than δ."
    if problem.opacity.infinite_step_secret:
        yield "An intruder who concludes that the robot was in the secret at some unknown tick."
    if not problem.opacity.safe_shadow:
        yield (
            "An intruder who rules out unsafe runs, since the shadow may be unsafe. "
            "Setting opacity.safe_shadow covers that one too."
        )


def _about_delta(opacity: Opacity) -> Html:
    meaning = (
        f"The proof assumes that two runs whose outputs stay within δ = {float(opacity.delta):g} "
        "of each other look the same to the intruder, however long it watches. δ is not the "
        "accuracy of a sensor. Noise that is new in each reading can be averaged away, and a robot "
        "that stands still is then located far better than any one reading allows."
    )
    choice = (
        "Take δ from a doubt that averaging cannot remove, and take less when unsure: a smaller δ "
        "guards against a sharper intruder, and leaves the robot less room. "
    )
    audit = tag("code", "sbc audit --sensor-noise")
    return join(
        [
            tag("h3", "What δ means"),
            tag("p", meaning),
            tag("p", choice, audit, " says how soon averaging would give a logged run away."),
        ]
    )


def assignments(names: Sequence[str], values: Sequence[float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=True))


def _outputs(opacity: Opacity, states: Sequence[str]) -> Html:
    listed = ", ".join(readable(output, states) for output in opacity.output)
    return tag("code", listed if len(opacity.output) == 1 else f"({listed})")


def _union(regions: Sequence[Region], names: Sequence[str]) -> Html:
    parts: list[str] = []
    for region in regions:
        pairs = zip(names, region.bounds, strict=True)
        terms = [_bounded(name, bound) for name, bound in pairs if bound is not None]
        terms += [readable_inequality(limit, names) for limit in region.where]
        parts += [", or where "] * bool(parts)
        for index, term in enumerate(terms or ["each state is in its range"]):
            parts += [" and " * bool(index), tag("code", term)]
    return join(parts)


def _range(bound: Interval | None) -> str:
    low, high = bound or (-UNBOUNDED, UNBOUNDED)
    least = "−∞" if low <= -UNBOUNDED else f"{float(low):.15g}"
    return f"{least} to {'∞' if high >= UNBOUNDED else f'{float(high):.15g}'}"


def _bounded(name: str, bound: Interval) -> str:
    low, high = (f"{float(end):.15g}" for end in bound)
    if bound[0] <= -UNBOUNDED:
        return f"{name} ≤ {high}"
    if bound[1] >= UNBOUNDED:
        return f"{name} ≥ {low}"
    return f"{name} = {low}" if low == high else f"{low} ≤ {name} ≤ {high}"
