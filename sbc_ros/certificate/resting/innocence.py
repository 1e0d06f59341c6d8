"""The starts and their secret in polynomials alone, as the pairing's own conditions need them."""

from __future__ import annotations

from dataclasses import replace

from sbc_ros.certificate.resting.design import Unproved
from sbc_ros.certificate.resting.turns import turns_near
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, Region


def with_plain_starts(problem: Problem) -> Problem:
    """Return the problem with the same starts, no angles, and secrets that hold the true ones.

    A secret is repeated in each turn in which it can meet a start, and loses those inequalities
    that are no polynomials. So what is innocent in the result is innocent in the problem.
    """
    if problem.opacity is None:
        return problem
    if any(not isinstance(g, Polynomial) for region in problem.initial for g in region.where):
        raise Unproved("with opacity, the inequalities of `initial` must be polynomials")
    box = problem.state_box
    for index in problem.angles:
        ends = [end for r in problem.initial for end in r.box(problem.state_box).intervals[index]]
        low, high = box.intervals[index]
        box = box.with_interval(index, min(low, *ends), max(high, *ends))

    def plain(secrets: tuple[Region, ...]) -> tuple[Region, ...]:
        return tuple(part for secret in secrets for part in _plain(secret, box, problem.angles))

    def bounded(region: Region) -> Region:
        own = region.box(problem.state_box).intervals
        bounds = (own[i] if i in problem.angles else b for i, b in enumerate(region.bounds))
        return Region(tuple(bounds), region.where)

    opacity = replace(
        problem.opacity,
        initial_state_secret=plain(problem.opacity.initial_state_secret),
        infinite_step_secret=plain(problem.opacity.infinite_step_secret),
    )
    initial = tuple(map(bounded, problem.initial))
    return replace(problem, state_box=box, angles=(), initial=initial, opacity=opacity)


def _plain(secret: Region, near: Box, angles: tuple[int, ...]) -> list[Region]:
    where = tuple(g for g in secret.where if isinstance(g, Polynomial))
    bounded = [index for index in angles if secret.bounds[index]]
    return [
        Region(
            tuple(box.intervals[i] if i in bounded else b for i, b in enumerate(secret.bounds)),
            where,
        )
        for box in turns_near(secret.box(near), near, bounded)
    ]
