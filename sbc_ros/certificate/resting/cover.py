"""Proving something of all starts in a box, by cutting it into cells until each one passes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.resting import room
from sbc_ros.certificate.resting.design import Unproved
from sbc_ros.certificate.resting.room import Requirement
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, Formulas, Region
from sbc_ros.model.work import spend

_MOST_CELLS = 1000  # of one box
_DEEPEST = 48
_STEPS_A_LOOK = 200  # of work: at one state, or one requirement, of one cell


class Finding(NamedTuple):
    """A cell passes if ``slack`` is positive. If not, cutting along one of ``states`` may help."""

    slack: float
    wording: str
    states: Sequence[int]


class StartFails(Unproved):
    """The starts at or near ``start`` were not shown to meet a requirement on ``states``."""

    def __init__(self, problem: Problem, start: Array, found: Finding) -> None:
        place = ", ".join(f"{n} = {x:.6g}" for n, x in zip(problem.states, start, strict=True))
        super().__init__(f"from the start ({place}), it is not shown that {found.wording}")
        self.start, self.states = start, found.states


def cover(
    problem: Problem,
    box: Box,
    where: Formulas,
    judge: Callable[[Box], Finding],
    also: Sequence[int] = (),
) -> float:
    """Return the least slack over the points of a box that meet ``where``, or raise `StartFails`.

    Cells may ``also`` be cut along these states, whatever the finding.
    """
    region = Region((None,) * len(box), where, problem.state_box.frame)
    no_start, least, pending = room.outside(problem, region, "the initial set"), 1.0, [(box, 0)]
    for _ in range(_MOST_CELLS):
        cell, depth = pending.pop()
        spend(_STEPS_A_LOOK * len(box))
        found = worst("", [no_start], *outward(cell))
        if found.slack <= 0:
            found = judge(cell)
            least = min(least, found.slack) if found.slack > 0 else least
        if found.slack > 0:
            if not pending:
                return least
            continue
        axes = [i for i in sorted({*found.states, *no_start.states, *also}) if cell.radius[i] > 0]
        middle = [(low + high) / 2 for low, high in cell.intervals]
        lost = region.contains(cell.centre) and not judge(Box.between(middle, middle)).slack > 0
        if lost or not axes or depth == _DEEPEST:
            raise StartFails(problem, cell.centre, found)
        axis = max(axes, key=lambda i: cell.radius[i] / problem.state_box.radius[i])
        low, high = cell.intervals[axis]
        for half in ((low, middle[axis]), (middle[axis], high)):
            pending.append((cell.with_interval(axis, *half), depth + 1))
    raise Unproved(f"the starts leave too little room for a proof in {_MOST_CELLS} cells")


def worst(subject: str, requirements: Sequence[Requirement], low: Array, high: Array) -> Finding:
    """Return the requirement that a box meets with the least slack."""
    spend(_STEPS_A_LOOK * len(requirements))
    found = Finding(1.0, "", ())
    for requirement in requirements:
        slack = float(
            np.nan_to_num(room.least_slack([requirement], low[None], high[None]), nan=-1)[0]
        )
        if slack < found.slack:
            found = Finding(slack, f"{subject} {requirement.wording}", requirement.states)
    return found


def outward(box: Box) -> tuple[Array, Array]:
    """Return doubles between which an exact box lies."""
    return np.nextafter(box.low, -np.inf), np.nextafter(box.high, np.inf)
