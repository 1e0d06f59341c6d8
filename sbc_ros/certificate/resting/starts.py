"""The proof that every start, idle through the delay and then under the policy, keeps all promises.

The initial set is cut into cells until each one's *future*, a box with all that can follow from it,
meets the requirements. The anchor is that of the measured start, as the controller knows no better.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.resting.cover import Finding, cover, outward, worst
from sbc_ros.certificate.resting.design import Role, Unproved
from sbc_ros.certificate.resting.idling import idle
from sbc_ros.certificate.resting.innocence import image, shadow_map
from sbc_ros.certificate.resting.placer import Placer
from sbc_ros.certificate.resting.room import Requirement
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.certificate.resting.slopes import bounds, true_ranges
from sbc_ros.model.formula import variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box, Region
from sbc_ros.model.work import spend

_TURN = (Fraction(math.tau), Fraction(math.nextafter(math.tau, 7)))  # 2π is between these
_MOST_TURNS = 8


class _Future(NamedTuple):
    """For a held or drifting state, the box is the cell's plus what any one start can travel."""

    low: Array
    high: Array
    load: float


def prove_starts(sets: RestingSets, region: Region) -> float:
    """Return the least slack of the robot over an initial region, or raise `Unproved`."""

    def judge(cell: Box) -> Finding:
        future = _future(sets, sets.problem, sets.robot, cell)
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
            for turned in _turns_near(box, near, problem.angles) if any(reach) else [box]:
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


def _turns_near(box: Box, near: Box, angles: Sequence[int]) -> list[Box]:
    """Return boxes that hold ``box`` in each turn of the angles in which it meets ``near``."""
    boxes = [box]
    for index in angles:
        (low, high), (first, last) = box.intervals[index], near.intervals[index]
        fewest = min(math.floor((first - high) / turn) for turn in _TURN)
        most = max(math.ceil((last - low) / turn) for turn in _TURN)
        if most - fewest > _MOST_TURNS:
            raise Unproved("the starts' angles span several turns")
        shifts = [sorted(count * turn for turn in _TURN) for count in range(fewest, most + 1)]
        ends = [(low + a, high + b) for a, b in shifts if low + a <= last and first <= high + b]
        spend(100 * len(boxes) * len(ends))
        boxes = [part.with_interval(index, *interval) for part in boxes for interval in ends]
    return boxes


def _cover(sets: RestingSets, region: Region, box: Box, judge: Callable[[Box], Finding]) -> float:
    return cover(sets.problem, box, region.where, judge, sets.part.having(Role.SETTLING))


def _future(sets: RestingSets, problem: Problem, placer: Placer, cell: Box) -> _Future:
    """The anchor is affine in the measurement, so a held state's offset from it is known well."""
    coasts = not placer.gain.any() and sets.part.rest_input == problem.idle_input
    ticks = 0 if coasts else sets.problem.input_delay  # then to be idle is to follow the policy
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
    way = np.where(settling, outward(run.way), np.add(outward(cell), outward(run.moved_on_way)))
    low, high = np.minimum(low - spare, way[0]), np.maximum(high + spare, way[1])
    low, high = low - placer.rounding * np.abs(low), high + placer.rounding * np.abs(high)
    return _Future(low, high, float(load))


def _worst(who: str, future: _Future, requirements: Sequence[Requirement]) -> Finding:
    if not future.load <= 1:
        return Finding(-1.0, f"{who} is slow enough for the policy", ())
    return worst(f"{who} stays", requirements, future.low, future.high)


def _judge_pair(
    sets: RestingSets, opacity: Opacity, piece: Piece, reach: Sequence[Fraction], cell: Box
) -> Finding:
    problem, n = sets.problem, len(cell)
    mapped = cell.widened(reach).intersection(piece.cell)
    shadow = shadow_map(piece)
    offsets = [x - y for x, y in zip(Polynomial.variables(n), shadow, strict=True)]
    shadows, apart = image(shadow, mapped), image(offsets, mapped).widened(reach)
    true = _future(sets, problem, sets.robot, cell)
    innocent = _future(sets, sets.shadow_problem, sets.shadow, shadows)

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


def _gap(opacity: Opacity, hull: Box, distance: Array) -> Finding:
    """Bound the outputs' gap by their slopes over a box that holds robot and shadow."""
    seen = variables_in(opacity.output)
    gaps = [
        sum(max(map(abs, bounds(h.derivative(i), hull))) * Fraction(distance[i]) for i in seen)
        for h in opacity.output
    ]
    slack = max(1 - sum(gap**2 for gap in gaps) / opacity.delta**2, Fraction(-1))
    wording = f"the outputs of robot and shadow stay within δ = {float(opacity.delta):g}"
    return Finding(float(slack), wording, seen)


def _centred(placer: Placer, box: Box) -> tuple[Array, Array]:
    return box.centre, box.radius + placer.rounding * (np.abs(box.centre) + box.radius)
