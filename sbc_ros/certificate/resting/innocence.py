"""The proof that a piece of the pairing starts each shadow in the initial set, not in secret."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.resting import room
from sbc_ros.certificate.resting.cover import Finding, cover, outward, worst
from sbc_ros.certificate.resting.slopes import bounds
from sbc_ros.model.formula import Formula, variables_in
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box


def shadow_map(piece: Piece) -> list[Polynomial]:
    """Return the shadow's start as polynomials in the mapped point."""
    z = Polynomial.variables(len(piece.cell))
    return [
        sum((x * weight for x, weight in zip(z, row, strict=True) if weight), z[0] * 0 + offset)
        for row, offset in zip(piece.matrix, piece.offset, strict=True)
    ]


def image(formulas: Sequence[Formula], box: Box) -> Box:
    return Box(tuple(bounds(formula, box) for formula in formulas))


def prove_initial(problem: Problem, piece: Piece) -> None:
    """Raise `Unproved` unless the shadows are in the target region, whose edge they may touch."""
    shadow, target = shadow_map(piece), problem.initial[piece.target]
    sides = zip(shadow, target.box(problem.state_box).intervals, strict=True)
    rooms = [room for x, (low, high) in sides for room in (x - low, high - x)]
    rooms += [g.compose(shadow) for g in target.where]
    rooms = [room for room in rooms if room not in _given(problem, piece)]

    def judge(cell: Box) -> Finding:
        lacking = [room for room in rooms if bounds(room, cell)[0] < 0]
        wording = "the shadow starts in the initial set"
        return Finding(-1.0 if lacking else 1.0, wording, variables_in(lacking))

    _cover(problem, piece, judge)


def prove_not_secret(problem: Problem, opacity: Opacity, piece: Piece) -> float:
    """Return the shadows' least distance from the initial-state secret, or raise `Unproved`."""
    shadow, name = shadow_map(piece), "the initial-state secret"
    requirements = [room.outside(problem, secret, name) for secret in opacity.initial_state_secret]

    def judge(cell: Box) -> Finding:
        found = worst("the shadow starts", requirements, *outward(image(shadow, cell)))
        return found._replace(states=variables_in(shadow[index] for index in found.states))

    return _cover(problem, piece, judge)


def _cover(problem: Problem, piece: Piece, judge: Callable[[Box], Finding]) -> float:
    return cover(problem, piece.cell, _given(problem, piece), judge)


def _given(problem: Problem, piece: Piece) -> tuple[Formula, ...]:
    """Return what is known of the mapped point: a measured one need not meet any `where`."""
    return () if any(problem.measurement_error) else problem.initial[piece.region].where
