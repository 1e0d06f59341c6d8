"""The proof that every start, idle through the delay and then under the policy, keeps all promises.

The initial set is cut into cells until each one's *future*, a box with all that can follow from it,
meets the requirements. The anchor is that of the measured start, as the controller knows no better.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.resting import room
from sbc_ros.certificate.resting.design import Role, Unproved
from sbc_ros.certificate.resting.idling import idle
from sbc_ros.certificate.resting.placer import Placer
from sbc_ros.certificate.resting.room import Requirement
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.certificate.resting.slopes import bounds, true_ranges
from sbc_ros.certificate.resting.turns import turns_near
from sbc_ros.model.formula import variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box, Region
from sbc_ros.model.work import spend

_MOST_CELLS = 1000  # for one region or one piece of the pairing
_STEPS_A_LOOK = 200  # of work: at one state, or one requirement, of one cell
_DEEPEST = 48


class StartFails(Unproved):
    """The starts at or near ``start`` were not shown to meet a requirement on ``states``."""

    def __init__(self, problem: Problem, start: Array, found: _Finding) -> None:
        place = ", ".join(f"{n} = {x:.6g}" for n, x in zip(problem.states, start, strict=True))
        super().__init__(f"from the start ({place}), it is not shown that {found.wording}")
        self.start, self.states = start, found.states


class _Finding(NamedTuple):
    """A cell passes if ``slack`` is positive. If not, cutting one of ``states`` may help."""

    slack: float
    wording: str
    states: Sequence[int]


class _Future(NamedTuple):
    """For a held or drifting state, the box is the cell's plus what any one start can travel."""

    low: Array
    high: Array
    load: float


def prove_starts(sets: RestingSets, region: Region) -> float:
    """Return the least slack of the robot over an initial region, or raise `Unproved`."""

    def judge(cell: Box) -> _Finding:
        future = _future(sets.problem, sets.robot, cell, sets.problem.input_delay)
        return _worst("the robot", future, sets.safety)

    return _cover(sets, region, _start_box(sets.problem, region), judge)


def prove_pairs(sets: RestingSets, opacity: Opacity, piece: Piece) -> float:
    """Do the same for the pairs of starts that a piece of the pairing can make.

    The controller moves the measurement into a cell within ε of it, and maps that point. So the
    point is within 2ε of the true start, which may be of any region.
    """
    problem, least = sets.problem, 1.0
    reach = [2 * bound for bound in problem.measurement_error]
    for number, region in enumerate(problem.initial):
        box = _start_box(problem, region)
        if any(reach) or number == piece.region:
            near = piece.cell.widened(reach)
            for turned in turns_near(box, near, problem.angles) if any(reach) else [box]:
                common = turned.intersection(near)
                if not common.is_empty:
                    judge = partial(_judge_pair, sets, opacity, piece, reach)
                    least = min(least, _cover(sets, region, common, judge))
    return least


def _start_box(problem: Problem, region: Region) -> Box:
    box = region.box(problem.state_box)
    whole = region.box(true_ranges(problem))
    if any(box.intervals[i] != whole.intervals[i] for i in {*problem.no_low, *problem.no_high}):
        raise Unproved("a state without bounds needs some in `initial`")
    return box


def _cover(sets: RestingSets, region: Region, box: Box, judge: Callable[[Box], _Finding]) -> float:
    problem, least, pending = sets.problem, 1.0, [(box, 0)]
    no_start = room.outside(problem, Region((None,) * len(box), region.where), "the initial set")
    speeds = sets.part.having(Role.SETTLING)
    for _ in range(_MOST_CELLS):
        if not pending:
            return least
        cell, depth = pending.pop()
        spend(_STEPS_A_LOOK * (len(box) + len(sets.safety) + len(sets.secrecy)))
        if room.least_slack([no_start], *(end[None] for end in _outward(cell)))[0] > 0:
            continue
        found = judge(cell)
        if found.slack > 0:
            least = min(least, found.slack)
            continue
        axes = [i for i in {*found.states, *no_start.states, *speeds} if cell.radius[i] > 0]
        middle = [(low + high) / 2 for low, high in cell.intervals]
        lost = region.contains(cell.centre) and not judge(Box.between(middle, middle)).slack > 0
        if lost or not axes or depth == _DEEPEST:
            break
        axis = max(sorted(axes), key=lambda i: cell.radius[i] / problem.state_box.radius[i])
        low, high = cell.intervals[axis]
        for half in ((low, middle[axis]), (middle[axis], high)):
            pending.append((cell.with_interval(axis, *half), depth + 1))
    raise StartFails(problem, cell.centre, found)


def _future(problem: Problem, placer: Placer, cell: Box, ticks: int) -> _Future:
    """The anchor is affine in the measurement, so a held state's offset from it is known well."""
    run, settling = idle(problem, cell, ticks), placer.settling
    centre, radius = _centred(placer, cell)
    moved, moved_radius = _centred(placer, run.moved)
    end, end_radius = _centred(placer, run.end)
    error = np.array(problem.measurement_error, dtype=float)
    anchor = placer.anchor(centre)
    doubt = (error + (radius + error) @ np.abs(placer.ahead)) * placer.held
    doubt = doubt + placer.rounding * (doubt + np.abs(anchor) * placer.held)
    _, low, high, load = placer.extents(
        np.where(settling, end, centre + moved),
        np.where(settling, end_radius, moved_radius + doubt),
        anchor=anchor,
    )
    spare = np.where(settling, 0.0, radius + doubt)
    way = np.where(settling, _outward(run.way), np.add(_outward(cell), _outward(run.moved_on_way)))
    low, high = np.minimum(low - spare, way[0]), np.maximum(high + spare, way[1])
    low, high = low - placer.rounding * np.abs(low), high + placer.rounding * np.abs(high)
    return _Future(low, high, float(load))


def _worst(who: str, future: _Future, requirements: Sequence[Requirement]) -> _Finding:
    if not future.load <= 1:
        return _Finding(-1.0, f"{who} is slow enough for the policy", ())
    worst = _Finding(1.0, "", ())
    for requirement in requirements:
        slack = float(room.least_slack([requirement], future.low[None], future.high[None])[0])
        if not slack >= worst.slack:
            slack = -1.0 if np.isnan(slack) else slack
            worst = _Finding(slack, f"{who} stays {requirement.wording}", requirement.states)
    return worst


def _judge_pair(
    sets: RestingSets, opacity: Opacity, piece: Piece, reach: Sequence[Fraction], cell: Box
) -> _Finding:
    problem, n = sets.problem, len(cell)
    mapped = cell.widened(reach).intersection(piece.cell)
    z = Polynomial.variables(n)
    shadow = [
        sum((x * weight for x, weight in zip(z, row, strict=True)), Polynomial.constant(n, offset))
        for row, offset in zip(piece.matrix, piece.offset, strict=True)
    ]
    shadows = Box(tuple(bounds(value, mapped) for value in shadow))
    apart = Box(tuple(bounds(a - b, mapped) for a, b in zip(z, shadow, strict=True))).widened(reach)
    true = _future(problem, sets.robot, cell, problem.input_delay)
    innocent = _future(sets.shadow_problem, sets.shadow, shadows, problem.input_delay)

    # x − x̂ is at most the distance of the boxes, and that of the starts plus both travels.
    distance = np.maximum(true.high - innocent.low, innocent.high - true.low)
    ahead = (true.high - cell.high) - (innocent.low - shadows.low) + apart.high
    behind = (innocent.high - shadows.high) - (true.low - cell.low) - apart.low
    follows = [role in (Role.HELD, Role.DRIFTING) for role in sets.part.roles]
    distance = np.where(follows, np.minimum(distance, np.maximum(ahead, behind)), distance)
    distance += sets.robot.rounding * np.abs([*true[:2], *innocent[:2]]).sum(axis=0)

    findings = [_worst("the shadow", innocent, sets.shadow_limits), _worst("the robot", true, ())]
    if sets.secrecy:
        either = [_worst("robot or shadow", future, sets.secrecy) for future in (true, innocent)]
        states = sorted({index for finding in either for index in finding.states})
        findings.append(max(either, key=lambda finding: finding.slack)._replace(states=states))
    if all(finding.slack > 0 for finding in findings):
        hull = Box.between(
            map(Fraction, np.minimum(true.low, innocent.low).tolist()),
            map(Fraction, np.maximum(true.high, innocent.high).tolist()),
        )
        findings.append(_gap(opacity, hull, distance))
    return min(findings, key=lambda finding: finding.slack)


def _gap(opacity: Opacity, hull: Box, distance: Array) -> _Finding:
    """Bound the outputs' gap by their slopes over a box that holds robot and shadow."""
    seen = variables_in(opacity.output)
    gaps = [
        sum(max(map(abs, bounds(h.derivative(i), hull))) * Fraction(distance[i]) for i in seen)
        for h in opacity.output
    ]
    slack = max(1 - sum(gap**2 for gap in gaps) / opacity.delta**2, Fraction(-1))
    wording = f"the outputs of robot and shadow stay within δ = {float(opacity.delta):g}"
    return _Finding(float(slack), wording, seen)


def _outward(box: Box) -> tuple[Array, Array]:
    return np.nextafter(box.low, -np.inf), np.nextafter(box.high, np.inf)


def _centred(placer: Placer, box: Box) -> tuple[Array, Array]:
    return box.centre, box.radius + placer.rounding * (np.abs(box.centre) + box.radius)
