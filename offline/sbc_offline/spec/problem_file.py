"""Reading a problem file."""

import os
from dataclasses import dataclass, replace
from fractions import Fraction

from sbc_offline.spec import limits, values
from sbc_offline.spec.document import Entry, parse_document
from sbc_offline.spec.expression import Scope
from sbc_offline.spec.regions import RegionReader
from sbc_offline.spec.text import read_text
from sbc_offline.synthesis.settings import Settings
from sbc_ros.model.problem import Cost, Opacity, Problem
from sbc_ros.model.sets import Box, Region


@dataclass(frozen=True)
class ProblemFile:
    problem: Problem
    settings: Settings


def load_problem(path: str | os.PathLike[str]) -> Problem:
    return read_problem_file(path).problem


def read_problem_file(path: str | os.PathLike[str]) -> ProblemFile:
    return parse_problem(read_text(path, limits.FILE_BYTES), str(path))


def parse_problem(text: str, source: str = "<text>") -> ProblemFile:
    top = parse_document(text, source).section(
        ("name", "dt", "states", "inputs", "dynamics", "initial"),
        (
            "constants",
            "disturbances",
            "measurement_error",
            "input_delay",
            "input_constraints",
            "safe",
            "unsafe",
            "opacity",
            "cost",
            "synthesis",
        ),
    )

    def named(key: str) -> dict[str, Entry]:
        return top[key].mapping("names") if key in top else {}

    constants: dict[str, Fraction] = {}
    scope = Scope(constants=constants)
    constants["dt"] = values.positive(top["dt"], scope)
    for name, entry in named("constants").items():
        constants[name] = values.number(entry, scope)
    keys = ("states", "inputs", "disturbances")
    x, u, w = (tuple(named(key)) for key in keys)
    boxes = [Box(tuple(values.interval(e, scope) for e in named(key).values())) for key in keys]
    in_x = replace(scope, variables=x)
    regions = RegionReader(in_x, boxes[0])
    opacity = None
    if o := named("opacity"):
        opacity = Opacity(
            tuple(values.polynomial(e, in_x) for e in o["output"].items()),
            values.positive(o["delta"], scope),
            regions.union(o.get("initial_state_secret")),
            regions.union(o.get("infinite_step_secret")),
            "safe_shadow" in o and o["safe_shadow"].flag(),
        )
    weights = {
        key: tuple(
            tuple(float(values.number(e, scope)) * (i == j) for j in range(len(entry.items())))
            for i, e in enumerate(entry.items())
        )
        for key, entry in named("cost").items()
    }
    errors = named("measurement_error")
    problem = Problem(
        name=top["name"].text("a name"),
        dt=float(constants["dt"]),
        states=x,
        state_box=boxes[0],
        inputs=u,
        input_box=boxes[1],
        disturbances=w,
        disturbance_box=boxes[2],
        dynamics=tuple(
            values.polynomial(named("dynamics")[s], replace(scope, variables=x + u + w)) for s in x
        ),
        initial=regions.union(top["initial"]),
        safe=regions.region(top["safe"]) if "safe" in top else Region((None,) * len(x)),
        unsafe=regions.union(top.get("unsafe")),
        measurement_error=tuple(
            values.double(errors[s], scope) if s in errors else Fraction(0) for s in x
        ),
        input_delay=values.whole(top["input_delay"], scope, range(101))
        if "input_delay" in top
        else 0,
        input_constraints=values.inequalities(top["input_constraints"], replace(scope, variables=u))
        if "input_constraints" in top
        else (),
        opacity=opacity,
        cost=Cost(**weights),
    )
    chosen = {
        k: e.value
        if k == "objective"
        else float(values.number(e, scope))
        if k in ("trace_weight", "time_limit")
        else int(values.number(e, scope))
        for k, e in named("synthesis").items()
    }
    return ProblemFile(problem, Settings(**chosen))
