"""Reading a problem file. docs/problem-file.md describes the format."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from sbc_offline.spec import limits, values
from sbc_offline.spec.discretisation import discretise
from sbc_offline.spec.document import Entry, parse_document
from sbc_offline.spec.equations import read_equations, require_periodic, require_used
from sbc_offline.spec.expression import Scope
from sbc_offline.spec.map_section import read_map
from sbc_offline.spec.names import VARIABLE_KEYS, read_angles, read_assumed, read_ranges, read_scope
from sbc_offline.spec.regions import RegionReader, working_range
from sbc_offline.spec.text import read_text
from sbc_offline.spec.tuning import read_cost, read_settings
from sbc_offline.synthesis.settings import Settings
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem, as_dynamics
from sbc_ros.model.sets import UNBOUNDED, Box, Region

REQUIRED_KEYS = ("name", "dt", "states", "inputs", "initial")
OPTIONAL_KEYS = (
    "dynamics",
    "ode",
    "safe",
    "unsafe",
    "map",
    "constants",
    "assumed",
    "disturbances",
    "measurement_error",
    "input_delay",
    "input_constraints",
    "opacity",
    "cost",
    "synthesis",
)
SECRET_KEYS = ("initial_state_secret", "infinite_step_secret")
OPACITY_KEYS = ("output", "delta"), (*SECRET_KEYS, "safe_shadow")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class ProblemFile:
    """A problem, and how its file asks for it to be solved."""

    problem: Problem
    settings: Settings


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Return the problem in a file. Any fault is an InputError with the file, line and fix."""
    return read_problem_file(path).problem


def read_problem_file(path: str | os.PathLike[str]) -> ProblemFile:
    return parse_problem(read_text(path, limits.PROBLEM.bytes), str(path))


def parse_problem(text: str, source: str = "<text>") -> ProblemFile:
    """Read the text of a problem file. ``source`` names it in errors."""
    top = _top_level(parse_document(text, source, limits.PROBLEM))
    scope = read_scope(top)
    problem = _problem(top, scope)
    if "disturbances" in top:
        require_used(top["disturbances"], top.get("dynamics") or top["ode"])
    if problem.continuous and problem.dynamics:
        with values.located(top["ode"]):
            problem = discretise(problem, scope.arithmetic)
    _require_idle_input(top, problem)
    return ProblemFile(problem, read_settings(top.get("synthesis"), scope))


def _top_level(document: Entry) -> dict[str, Entry]:
    if isinstance(document.value, dict) and "/**" in document.value:
        raise document.error(
            "this is a certificate or another ROS parameter file. Give the problem file."
        )
    top = document.section(REQUIRED_KEYS, OPTIONAL_KEYS)
    if "dynamics" in top and "ode" in top:
        raise top["ode"].error(
            f"`dynamics` is on line {top['dynamics'].line}. Keep one of the two."
        )
    if "dynamics" not in top and "ode" not in top:
        raise document.error(
            "the plant is missing. Add `dynamics` (next values) or `ode` (time derivatives)."
        )
    # `safe: {}` says on purpose that the states' ranges are the only limits.
    empty = [key for key, entry in document.mapping("keys").items() if entry.value in ({}, [])]
    if "map" not in top and not {"safe", "unsafe"} & {*top, *empty}:
        raise document.error(
            "nothing says what is safe. Add `safe`, `unsafe` or `map`; `safe: {}` allows the "
            "states' whole ranges."
        )
    return top


def _problem(top: Mapping[str, Entry], scope: Scope) -> Problem:
    (states, ranges), (inputs, input_box), (disturbances, disturbance_box) = (
        read_ranges(top, key, scope) for key in VARIABLE_KEYS
    )
    angles, assumed = read_angles(top), read_assumed(top, states)
    state_box = _state_box(top, RegionReader(scope.only(states), ranges, angles))
    intervals = (state_box * input_box * disturbance_box).intervals
    scope = replace(scope, ranges=dict(zip(scope.variables, intervals, strict=True)))
    regions = RegionReader(scope.only(states), ranges, angles)
    equations = read_equations(top.get("dynamics") or top["ode"], states, angles, scope)
    dynamics = as_dynamics(equations, range(len(states), len(states) + len(inputs)))
    return Problem(
        name=_name(top["name"]),
        dt=float(scope.constants["dt"]),
        states=states,
        state_box=state_box,
        inputs=inputs,
        input_box=input_box,
        disturbances=disturbances,
        disturbance_box=disturbance_box,
        dynamics=dynamics,
        equations=equations if "ode" in top or not dynamics else (),
        continuous="ode" in top,
        angles=angles,
        assumed=assumed,
        no_low=tuple(i for i, (low, _) in enumerate(ranges.intervals) if low <= -UNBOUNDED),
        no_high=tuple(i for i, (_, high) in enumerate(ranges.intervals) if high >= UNBOUNDED),
        initial=regions.initial(top["initial"]),
        safe=regions.safe(top.get("safe"), assumed),
        unsafe=regions.union(top.get("unsafe")),
        map=read_map(top["map"], states, ranges, scope) if "map" in top else None,
        measurement_error=_measurement_error(top.get("measurement_error"), states, scope),
        input_delay=_input_delay(top.get("input_delay"), scope),
        input_constraints=_input_constraints(
            top.get("input_constraints"), scope.only(inputs), input_box
        ),
        opacity=_opacity(top["opacity"], regions) if "opacity" in top else None,
        cost=read_cost(top.get("cost"), states, inputs, scope),
    )


def _state_box(top: Mapping[str, Entry], reader: RegionReader) -> Box:
    """Return the states' ranges, with a finite end wherever the file gives none."""
    if all(abs(end) < UNBOUNDED for ends in reader.box.intervals for end in ends):
        return reader.box
    regions = [*reader.initial(top["initial"]), reader.safe(top.get("safe"))]
    regions += reader.union(top.get("unsafe"))
    if "opacity" in top:
        opacity = _opacity(top["opacity"], reader)
        regions += opacity.initial_state_secret + opacity.infinite_step_secret
    return Box(
        tuple(
            working_range(ends, (x for region in regions for x in region.bounds[index] or ()))
            for index, ends in enumerate(reader.box.intervals)
        )
    )


def _require_idle_input(top: Mapping[str, Entry], problem: Problem) -> None:
    if problem.input_delay and any(g.at(problem.idle_input) < 0 for g in problem.input_constraints):
        pairs = zip(problem.inputs, problem.idle_input, strict=True)
        idle = ", ".join(f"{name} = {float(value):g}" for name, value in pairs)
        raise top["input_delay"].error(
            f"until the first command acts, the plant gets the idle input {idle}, which breaks "
            "`input_constraints`. Narrow the ranges under `inputs` until their point nearest to "
            "zero meets the constraints, or loosen those."
        )


def _name(entry: Entry) -> str:
    name = entry.text("a name").strip()
    if _UNPRINTABLE.search(name) or len(name) > limits.NAME:
        raise entry.wrong_shape(f"one line of at most {limits.NAME} characters")
    return name


def _measurement_error(
    section: Entry | None, states: tuple[str, ...], scope: Scope
) -> tuple[Fraction, ...]:
    expected = f"a bound for each noisy state, such as {{{states[0]}: 0.01}}"
    entries = section.among(states, "state", expected) if section else {}
    return tuple(
        values.positive(entries[state], scope, or_zero=True) if state in entries else Fraction()
        for state in states
    )


def _input_delay(entry: Entry | None, scope: Scope) -> int:
    return values.whole(entry, scope, range(limits.INPUT_DELAY + 1)) if entry else 0


def _input_constraints(entry: Entry | None, scope: Scope, box: Box) -> tuple[Polynomial, ...]:
    if entry is None:
        return ()
    formulas = values.inequalities(entry, scope)
    constraints = tuple(g for g in formulas if isinstance(g, Polynomial))
    if len(constraints) < len(formulas):
        raise entry.error(
            "these must be polynomials in the inputs. Square a root, or multiply out a denominator."
        )
    RegionReader(scope, box).require_point(entry, Region(box.intervals, constraints))
    return constraints


def _opacity(section: Entry, regions: RegionReader) -> Opacity:
    entries = section.section(*OPACITY_KEYS)
    if not entries.keys() & set(SECRET_KEYS):
        raise section.error(
            f"no secret is given. Add {' or '.join(SECRET_KEYS)}, or remove `opacity`."
        )
    output = values.outputs(entries["output"], regions.scope)
    require_periodic(entries["output"], output, regions.angles, regions.scope.variables)
    return Opacity(
        output=output,
        delta=values.positive(entries["delta"], regions.scope),
        initial_state_secret=regions.secret(entries.get("initial_state_secret")),
        infinite_step_secret=regions.secret(entries.get("infinite_step_secret")),
        safe_shadow="safe_shadow" in entries and entries["safe_shadow"].flag(),
    )
