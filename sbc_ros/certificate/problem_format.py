"""The problem as ROS 2 parameters, which know no nested lists and no lists of maps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbc_ros.certificate.map_format import read_map, write_map
from sbc_ros.certificate.notation import write_polynomial
from sbc_ros.certificate.section import Section, flag, non_negative, number, positive, text, whole
from sbc_ros.model.formula import Formula, is_periodic, turns_with
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Cost, Matrix, Opacity, Problem, as_dynamics
from sbc_ros.model.sets import ONE_TURN, Box, Region

Tree = dict[str, Any]

_KINDS_OF_STATE = ("angles", "assumed", "no_low", "no_high")
_MAX_DELAY = 1000  # the checker's work grows with every tick of it
_COST_ROUNDING = 1e-9  # relative; a semidefinite weight's least eigenvalue may round below zero


def write_box(box: Box) -> Tree:
    return {"low": box.low.tolist(), "high": box.high.tolist()}


def write_polynomials(polynomials: Sequence[Formula], names: Sequence[str]) -> list[str]:
    return [write_polynomial(polynomial, names) for polynomial in polynomials]


def write_problem(problem: Problem) -> Tree:
    states, cost = problem.states, problem.cost
    plant = "ode" if problem.continuous else "dynamics"
    tree = {
        "name": problem.name,
        "dt": float(problem.dt),
        "states": {
            "names": list(states),
            **write_box(problem.state_box),
            **{kind: [states[i] for i in getattr(problem, kind)] for kind in _KINDS_OF_STATE},
        },
        "inputs": {"names": list(problem.inputs), **write_box(problem.input_box)},
        "disturbances": {"names": list(problem.disturbances), **write_box(problem.disturbance_box)},
        "input_constraints": write_polynomials(problem.input_constraints, problem.inputs),
        "measurement_error": [float(bound) for bound in problem.measurement_error],
        "input_delay": problem.input_delay,
        plant: write_polynomials(
            problem.right_sides, states + problem.inputs + problem.disturbances
        ),
        "discretisation": "" if problem.equations else problem.discretisation,
        "initial": _write_set(problem.initial, states),
        "safe": _write_region(problem.safe, states),
        "unsafe": _write_set(problem.unsafe, states),
        "cost": {
            "state": [float(weight) for row in cost.state or () for weight in row],
            "input": [float(weight) for row in cost.input or () for weight in row],
        },
    }
    if problem.map is not None:
        tree["map"] = write_map(problem.map, states)
    if opacity := problem.opacity:
        tree["opacity"] = {
            "output": write_polynomials(opacity.output, states),
            "delta": float(opacity.delta),
            "initial_state_secret": _write_set(opacity.initial_state_secret, states),
            "infinite_step_secret": _write_set(opacity.infinite_step_secret, states),
            "safe_shadow": opacity.safe_shadow,
        }
    return tree


def read_problem(section: Section) -> Problem:
    states, inputs, disturbances = (
        section.child(key).many("names", text) for key in ("states", "inputs", "disturbances")
    )
    names, n = states + inputs + disturbances, len(states)
    if not states or not inputs or len(set(names)) < len(names):
        raise section.error("states.names", "states and inputs need names, all different")
    continuous = "ode" in section
    right_sides = section.formulas("ode" if continuous else "dynamics", names, n)
    dynamics = () if continuous else as_dynamics(right_sides, range(n, n + len(inputs)))
    kinds = {kind: section.child("states").indices(kind, states) for kind in _KINDS_OF_STATE}
    problem = Problem(
        name=section.one("name", text),
        dt=section.one("dt", positive),
        states=states,
        state_box=section.child("states").box(n, solid=True),
        inputs=inputs,
        input_box=section.child("inputs").box(len(inputs), solid=True),
        dynamics=dynamics,
        equations=() if dynamics else right_sides,
        continuous=continuous,
        angles=kinds["angles"],
        assumed=kinds["assumed"],
        no_low=kinds["no_low"],
        no_high=kinds["no_high"],
        map=read_map(section.child("map"), states) if "map" in section else None,
        initial=_read_set(section.child("initial"), states),
        safe=_read_region(section.child("safe"), states),
        measurement_error=tuple(map(exact, section.many("measurement_error", non_negative, n))),
        unsafe=_read_set(section.child("unsafe"), states),
        input_constraints=section.polynomials("input_constraints", inputs),
        disturbances=disturbances,
        disturbance_box=section.child("disturbances").box(len(disturbances)),
        input_delay=section.one("input_delay", whole(0, _MAX_DELAY)),
        opacity=_read_opacity(section.child("opacity"), states) if "opacity" in section else None,
        cost=Cost(
            _read_weights(section, "cost.state", n),
            _read_weights(section, "cost.input", len(inputs)),
        ),
        discretisation=section.one("discretisation", text) if "discretisation" in section else "",
    )
    if not problem.initial or any(r.box(problem.state_box).is_empty for r in problem.initial):
        raise section.error("initial", "expected regions that meet the states' ranges")
    if any(low >= high for low, high in problem.safe_box.intervals):
        raise section.error("safe", "it leaves no room within the states' ranges")
    if not _respects_angles(problem):
        raise section.error("states.angles", "something differs after a whole turn of one of these")
    return problem


def _respects_angles(problem: Problem) -> bool:
    formulas = list(problem.opacity.output) if problem.opacity else []
    formulas += [g for region in problem.regions for g in region.where]
    for angle in problem.angles:
        bounds = [region.bounds[angle] for region in problem.regions]
        turning = () if problem.continuous else problem.angles
        if not (
            problem.state_box.intervals[angle] == ONE_TURN
            and all(bound is None or bound[1] - bound[0] < math.tau for bound in bounds)
            and all(is_periodic(formula, angle) for formula in formulas)
            and all(
                (turns_with if index in turning else is_periodic)(side, angle)
                for index, side in enumerate(problem.right_sides)
            )
        ):
            return False
    return True


def _write_set(regions: Sequence[Region], states: Sequence[str]) -> Tree:
    # "1" ≥ 0 stands in for a region without constraints, which would leave no key in the file.
    trees = (_write_region(region, states) for region in regions)
    return {
        f"region_{index}": tree if any(tree.values()) else {"where": ["1"]}
        for index, tree in enumerate(trees, 1)
    }


def _write_region(region: Region, states: Sequence[str]) -> Tree:
    bounds = {name: bound for name, bound in zip(states, region.bounds, strict=True) if bound}
    return {
        "names": list(bounds),
        **write_box(Box(tuple(bounds.values()))),
        "where": write_polynomials(region.where, states),
    }


def _read_set(section: Section, states: Sequence[str]) -> tuple[Region, ...]:
    return tuple(_read_region(child, states) for child in section.numbered("region"))


def _read_region(section: Section, states: Sequence[str]) -> Region:
    names = section.many("names", text)
    if len(set(names) & set(states)) < len(names):
        raise section.error("names", f"expected some of {', '.join(states)}, each once")
    bounds = dict(zip(names, section.box(len(names)).intervals, strict=True))
    always = Polynomial.constant(len(states), 1)
    where = tuple(p for p in section.formulas("where", states) if p != always)
    return Region(tuple(bounds.get(name) for name in states), where)


def _read_opacity(section: Section, states: Sequence[str]) -> Opacity:
    output = section.formulas("output", states)
    if not output:
        raise section.error("output", "this key is missing")
    return Opacity(
        output,
        exact(section.one("delta", positive)),
        _read_set(section.child("initial_state_secret"), states),
        _read_set(section.child("infinite_step_secret"), states),
        section.one("safe_shadow", flag),
    )


def _read_weights(section: Section, key: str, size: int) -> Matrix | None:
    if key not in section:
        return None
    matrix = np.reshape(section.many(key, number, size * size), (size, size))
    if np.linalg.eigvalsh(matrix + matrix.T)[0] < -_COST_ROUNDING * np.abs(matrix).max():
        raise section.error(key, "the weights must form a positive semidefinite matrix")
    return tuple(map(tuple, matrix.tolist()))
