"""What makes the pairing give every start an innocent shadow in the certified set."""

from collections.abc import Iterator, Sequence

from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.clauses import Scope
from sbc_ros.certificate.condition import Condition, Kind, apply, free_count, span
from sbc_ros.certificate.drift import drift
from sbc_ros.certificate.opacity_conditions import PairFrame, minus
from sbc_ros.certificate.safety_conditions import idle_input
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box
from sbc_ros.model.work import spend

_STEPS_A_SIDE = 100  # the work of comparing two boxes, for each state


def pairing_conditions(frame: PairFrame, pairing: Sequence[Piece]) -> Iterator[Condition]:
    for index, piece in enumerate(pairing):
        yield from innocence_conditions(frame.problem, frame.opacity, index, piece)
        yield from _certified(frame, index, piece)


def uncovered_starts(problem: Problem, pairing: Sequence[Piece]) -> list[Box]:
    """Return the parts of the initial regions' boxes that no cell of that region covers."""
    left: list[Box] = []
    for index, region in enumerate(problem.initial):
        boxes = [region.box(problem.state_box)]
        for piece in pairing:
            if piece.region == index:
                spend(_STEPS_A_SIDE * len(boxes) * len(piece.cell))
                boxes = [part for box in boxes for part in _without(box, piece.cell)]
        left += boxes
    return left


def innocence_conditions(
    problem: Problem, opacity: Opacity, index: int, piece: Piece
) -> Iterator[Condition]:
    """Yield: the piece's shadows start in X₀ and outside the initial-state secret."""
    size, (z,) = span(piece.cell)
    shadow = _shadow(piece, z)
    # A measured start need not meet its region's inequalities.
    where = () if any(problem.measurement_error) else problem.initial[piece.region].where
    scope = Scope(size, {"start": z, "shadow": shadow}, apply(where, z))
    target = (problem.stand_in.inner_initial or problem.initial)[piece.target]
    rooms = list(apply(target.where, shadow))
    bounds = target.box(problem.state_box).intervals
    for value, (low, high), outer in zip(shadow, bounds, problem.state_box.intervals, strict=True):
        rooms += [room / (outer[1] - outer[0]) for room in (value - low, high - value)]
    for part, room in enumerate(rooms):
        statement = "every shadow starts in the initial set"
        name = f"pairing.initial#{index}.{part}"
        yield scope.require(name, statement, Kind.PAIRING, room, strict=False)
    for part, secret in enumerate(opacity.initial_state_secret):
        yield scope.require(
            f"pairing.secret#{index}.{part}",
            "no shadow starts in the initial-state secret",
            Kind.PAIRING,
            Polynomial.constant(size, 0),  # 0 > 0: the hypotheses have no common point
            apply(secret.inequalities(), shadow),
        )


def _certified(frame: PairFrame, index: int, piece: Piece) -> Iterator[Condition]:
    """Yield: each true start that may be given this piece forms a certified pair.

    The controller takes a cell within ε of the measurement and moves the measurement into it, so
    the point z that it maps is within 2ε of the true start, which may be of any region.
    """
    problem = frame.problem
    reach = [2 * bound for bound in problem.measurement_error]
    errors = Box.symmetric(reach)
    for number, region in enumerate(problem.initial):
        box = region.box(problem.state_box).intersection(piece.cell.widened(reach))
        if box.is_empty or (number != piece.region and not any(reach)):
            continue
        _, (start, e) = span(box, errors)
        first_shadow = _shadow(piece, [a + b for a, b in zip(start, e, strict=True)])
        runs = zip(drift(problem, start, True), drift(problem, first_shadow, False), strict=True)
        for tick, (true, innocent) in enumerate(runs):
            size, (x0, _, r, shadow_r) = span(box, errors, true.remainder, innocent.remainder)
            x, shadow = true.point(size, r), innocent.point(size, shadow_r)
            point = {"start": x0, f"shadow at tick {tick}" if tick else "shadow": shadow}
            scope = Scope(size, point, apply(region.where, x0), size - free_count(box))
            name = f"pairing.certified#{index}.{number}.{tick}"
            statement = "every start and its shadow are a certified pair"
            yield scope.require(name, statement, Kind.START, -frame.barrier_at(x, shadow))
            offset = minus(x, shadow)
            yield from scope.within(name, statement, Kind.DOMAIN, frame.offset_domain, offset)
            if tick < problem.input_delay:
                forbidden = problem.stand_in.shadow_between
                idling = [*shadow, *idle_input(problem, size)]
                yield from scope.between_ticks(f"{name}.between", "shadow", forbidden, idling)


def _shadow(piece: Piece, z: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
    return tuple(
        sum(
            (value * weight for value, weight in zip(z, row, strict=True) if weight),
            Polynomial.constant(z[0].size, offset),
        )
        for row, offset in zip(piece.matrix, piece.offset, strict=True)
    )


def _without(box: Box, cell: Box) -> list[Box]:
    """Return boxes whose union is the closure of ``box`` minus ``cell``."""
    common = box.intersection(cell)
    if common.is_empty or free_count(common) < free_count(box):
        return [box]
    parts = []
    for index, (low, high) in enumerate(common.intervals):
        outer_low, outer_high = box.intervals[index]
        if outer_low < low:
            parts.append(box.with_interval(index, outer_low, low))
        if high < outer_high:
            parts.append(box.with_interval(index, high, outer_high))
        box = box.with_interval(index, low, high)
    return parts
