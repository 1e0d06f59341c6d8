"""A `Sampling` as ROS 2 parameters."""

from collections.abc import Sequence
from fractions import Fraction

from sbc_ros.certificate.problem_format import Tree, write_box, write_polynomials
from sbc_ros.certificate.sampling.statement import MOST_INSTANTS, Fit, Sampling
from sbc_ros.certificate.section import Section, non_negative, positive
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem

_MOST_LEVELS = 4


def write_sampling(sampling: Sampling, problem: Problem) -> Tree:
    names = _variables(problem)
    return {
        **write_box(sampling.box),
        "left_out": [problem.states[index] for index in sampling.left_out],
        "instants": [float(instant) for instant in sampling.instants],
        **{f"level_{i}": _write_fits(fits, names) for i, fits in enumerate(sampling.levels, 1)},
        "curves": _write_fits(sampling.curves, names[: len(problem.states)]),
    }


def read_sampling(section: Section, problem: Problem) -> Sampling:
    names, n = _variables(problem), len(problem.states)
    levels = tuple(_read_fits(level, names, n) for level in section.numbered("level"))
    if not 0 < len(levels) <= _MOST_LEVELS:
        raise section.error("level_1", f"expected 1 to {_MOST_LEVELS} levels")
    instants = tuple(map(exact, section.many("instants", positive)))
    if len(instants) > MOST_INSTANTS or [*instants, 1] != sorted({*instants, Fraction(1)}):
        raise section.error("instants", f"expected up to {MOST_INSTANTS} rising numbers below 1")
    curves = _read_fits(section.child("curves"), names[:n], None)
    left_out = section.indices("left_out", problem.states)
    return Sampling(section.box(n, solid=True), left_out, levels, curves, instants)


def _variables(problem: Problem) -> list[str]:
    return [f"t_{name}" for name in problem.states + problem.inputs]


def _write_fits(fits: Sequence[Fit], names: Sequence[str]) -> Tree:
    return {
        "fits": write_polynomials([fit.polynomial for fit in fits], names),
        "remainders": [float(fit.bound) for fit in fits],
        "calm_remainders": [float(fit.calm_bound) for fit in fits],
    }


def _read_fits(section: Section, names: Sequence[str], count: int | None) -> tuple[Fit, ...]:
    polynomials = section.polynomials("fits", names, count)
    bounds, calm = (
        map(exact, section.many(key, non_negative, len(polynomials)))
        for key in ("remainders", "calm_remainders")
    )
    return tuple(map(Fit, polynomials, bounds, calm))
