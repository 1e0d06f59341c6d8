"""The map from each start to its shadow's start: cells, each with an affine map.

Cells are split until one simple map sends all of a cell's starts about as near as can be to
innocent ones. Samples suggest the maps; each is proved before it is taken.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from sbc_offline.sos.prover import prove
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.rounding import short
from sbc_offline.synthesis.sampling import points_in
from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.condition import Expander
from sbc_ros.certificate.pairing_conditions import innocence_conditions
from sbc_ros.model.evaluation import FormulaMap, evaluator
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Box, Region

# How far a shadow starts from a secret, as a share of the initial set's width or of δ. The smaller
# ones serve where only a sliver of the initial set is innocent.
_CLEARANCES = (1e-2, 1e-4, 1e-7)
_BERTH = 0.25  # of δ
_GOOD_ENOUGH = 1.15  # times the distance to the nearest innocent start
_MOST_HALVINGS = 5
_MOST_TRIES = 6  # of maps to prove, before a cell is halved instead
_CONTRACTIONS = (0.98, 0.9, 0.7, 0.4, 0.0)


class NoPairing(Exception):
    """No innocent start was found for the starts near ``start``."""

    def __init__(self, start: Array) -> None:
        self.start = start


@dataclass(frozen=True)
class _Map:
    """The map z ↦ slopes · z + offset, axis by axis, into the initial region ``target``."""

    slopes: Array
    offset: Array
    target: int
    distance: float


def pair_starts(
    problem: Problem,
    opacity: Opacity,
    solver: Solver,
    is_innocent: Callable[[Piece], bool] | None = None,
) -> tuple[Piece, ...]:
    """Return the pieces. Each passes ``is_innocent``, which by default looks for a witness."""

    def has_witness(piece: Piece) -> bool:
        conditions = innocence_conditions(problem, opacity, 0, piece)
        return all(prove(c, Expander({}), solver).holds for c in conditions)

    accept = is_innocent or has_witness
    # A shadow must stay out of the infinite-step secret, so it starts with room to turn if it can.
    berth = [exact(_BERTH * reach) for reach in output_reach(problem, opacity).tolist()]
    wide = tuple(_widened(region, berth) for region in opacity.infinite_step_secret)
    with suppress(NoPairing):
        pairer = _Pairer(
            problem, replace(opacity, infinite_step_secret=wide), accept, _CLEARANCES[0]
        )
        pieces = pairer.pieces()
        if pairer.farthest < 1 - _BERTH:
            return pieces
    for clearance in _CLEARANCES[:-1]:
        with suppress(NoPairing):
            return _Pairer(problem, opacity, accept, clearance).pieces()
    return _Pairer(problem, opacity, accept, _CLEARANCES[-1]).pieces()


def _widened(region: Region, amounts: Sequence[Fraction]) -> Region:
    pairs = zip(region.bounds, amounts, strict=True)
    bounds = tuple(b and (b[0] - amount, b[1] + amount) for b, amount in pairs)
    return replace(region, bounds=bounds)


def output_reach(problem: Problem, opacity: Opacity) -> Array:
    """Return how far each state alone can move before the output has moved by δ, within reason."""
    output = evaluator(len(problem.states), opacity.output, opacity.frame)
    slopes = np.linalg.norm(output.jacobian(points_in(problem.safe_box, (), 64)), axis=1).mean(
        axis=0
    )
    delta = float(opacity.delta)
    return np.asarray(delta / np.maximum(slopes, delta / problem.safe_box.radius))


class _Pairer:
    def __init__(
        self, problem: Problem, opacity: Opacity, accept: Callable[[Piece], bool], share: float
    ) -> None:
        self.problem, self.opacity, self.accept = problem, opacity, accept
        self.secrets = (*opacity.initial_state_secret, *opacity.infinite_step_secret)
        self.boxes = [region.box(problem.state_box) for region in problem.initial]
        self.starts = [
            points_in(box, region.where, 512)
            for box, region in zip(self.boxes, problem.initial, strict=True)
        ]
        width = np.ptp(np.vstack(self.starts), axis=0)
        self.reach = output_reach(problem, opacity)
        self.clearance = share * np.minimum(np.where(width > 0, width, np.inf), self.reach)
        self.farthest = 0.0
        self.faces = list(self._secret_faces())
        self.innocent = [self._innocent_points(target) for target in range(len(self.boxes))]

    def pieces(self) -> tuple[Piece, ...]:
        return tuple(p for i, box in enumerate(self.boxes) for p in self._cover(i, box, 0))

    def _cover(self, region: int, cell: Box, halvings: int) -> Iterator[Piece]:
        starts = points_in(cell, self.problem.initial[region].where, 128)
        missed = not len(starts)
        if missed:  # the cell seems to hold no start, so the nearest innocent one will do
            starts = cell.centre[None]
        cut = None if missed else self._natural_cut(cell, starts)
        last = missed or (cut is None and (halvings >= _MOST_HALVINGS or not cell.radius.any()))
        maps = self._maps(cell, starts)
        if missed:
            maps = [m for m in maps if not m.slopes.any()]
        elif cut is not None:  # only the starts' own shadows are better than a cut
            maps = [m for m in maps if m.distance == 0]
        elif not last:
            good = _GOOD_ENOUGH * self._nearest_innocent(starts) + 0.03
            maps = [m for m in maps if m.distance <= good][:_MOST_TRIES]
        for candidate in maps:
            piece = self._piece(region, cell, candidate)
            if self.accept(piece):
                self.farthest = max(self.farthest, 0.0 if missed else candidate.distance)
                yield piece
                return
        if last:
            raise NoPairing(starts[0])
        axis, value = cut or self._halving(cell, starts)
        low, high = cell.intervals[axis]
        for interval in ((low, value), (value, high)):
            yield from self._cover(
                region, cell.with_interval(axis, *interval), halvings + (not cut)
            )

    def _natural_cut(self, cell: Box, starts: Array) -> tuple[int, Fraction] | None:
        """Return a cut just outside the starts or a secret, if one divides the cell."""
        low, high = starts.min(axis=0), starts.max(axis=0)
        for axis in np.flatnonzero(high - low < cell.radius).tolist():
            spare = 0.1 * (high - low)[axis] + self.clearance[axis]
            for value, side in ((low[axis] - spare, cell.low), (high[axis] + spare, cell.high)):
                inside = cell.low[axis] < value < cell.high[axis]
                if inside and abs(value - side[axis]) > 2 * spare:
                    return axis, exact(self._short(axis, value))
        for secret, axis, value in self.faces:
            meets = not secret.box(cell).is_empty
            if meets and cell.low[axis] < value < cell.high[axis]:
                return axis, exact(value)
        return None

    def _halving(self, cell: Box, starts: Array) -> tuple[int, Fraction]:
        """Halve the cell on the axis that leaves the halves with the best maps."""

        def outlook(axis: int) -> tuple[float, float]:
            low, high = cell.intervals[axis]
            worst = 0.0
            for interval in ((low, (low + high) / 2), ((low + high) / 2, high)):
                half = cell.with_interval(axis, *interval)
                if len(points := starts[half.contains(starts)]):
                    worst = max(
                        worst, min((m.distance for m in self._maps(half, points)), default=1e9)
                    )
            return round(worst, 2), -cell.radius[axis] / self.reach[axis]

        axis = min(np.flatnonzero(cell.radius).tolist(), key=outlook)
        return axis, exact(float(cell.centre[axis]))

    def _maps(self, cell: Box, starts: Array) -> list[_Map]:
        """Return the maps that make the samples innocent, the shortest and simplest first."""
        noisy = any(self.problem.measurement_error)
        mapped = np.vstack([starts, points_in(cell, (), 32)]) if noisy else starts
        maps = []
        for target in range(len(self.boxes)):
            for slopes, offset in self._shapes(cell, starts, target):
                if self._is_innocent(target, mapped * slopes + offset, 0.0).all():
                    distance = self._distance(starts, starts * slopes + offset).max()
                    maps.append(_Map(slopes, offset, target, float(distance)))
        return sorted(maps, key=lambda candidate: round(candidate.distance, 2))

    def _shapes(self, cell: Box, starts: Array, target: int) -> Iterator[tuple[Array, Array]]:
        box, axes = self.boxes[target], np.arange(len(cell))
        within = (cell.low >= box.low) & (cell.high <= box.high)
        slopes, offset = (
            within.astype(float),
            np.where(within, 0.0, np.clip(cell.centre, box.low, box.high)),
        )
        yield slopes, offset
        for _, axis, value in self.faces:
            yield np.where(axes == axis, 0.0, slopes), np.where(axes == axis, value, offset)
        pool, middle = self.innocent[target], (starts.min(axis=0) + starts.max(axis=0)) / 2
        order = np.argsort(self._distance(middle, pool), kind="stable")
        for anchor in pool[order[[k for k in (0, 1, 3, 7, 15, 31, 63) if k < len(pool)]]]:
            for slope in _CONTRACTIONS:
                yield (
                    np.full(len(cell), slope) * (cell.radius > 0),
                    anchor - slope * middle * (cell.radius > 0),
                )

    def _secret_faces(self) -> Iterator[tuple[Region, int, float]]:
        """Yield values of single states that lie just outside a secret."""
        for secret in self.secrets:
            for box, region in zip(self.boxes, self.problem.initial, strict=True):
                common = secret.box(box)
                where = (*region.where, *secret.where)
                if common.is_empty or not len(points := points_in(common, where, 256)):
                    continue
                for axis, (low, high) in enumerate(zip(points.min(0), points.max(0), strict=True)):
                    gap = self.clearance[axis] + (0.05 * (high - low) if where else 0.0)
                    for value in (low - gap, high + gap):
                        if box.low[axis] < value < box.high[axis]:
                            yield secret, axis, self._short(axis, value)

    def _innocent_points(self, target: int) -> Array:
        points = [self.starts[target]]
        for _, axis, value in self.faces:
            points.append(np.where(np.arange(len(self.reach)) == axis, value, points[0]))
        pool = np.vstack(points)
        if (roomy := self._is_innocent(target, pool, 0.5)).any():
            return np.asarray(pool[roomy])
        # A region without volume, such as a line, holds only points that meet it exactly.
        where = self.problem.initial[target].where
        rounded = {tuple(map(short, point, self.clearance, repeat(0))) for point in pool.tolist()}
        on_it = [point for point in sorted(rounded) if all(g.at(point) >= 0 for g in where)]
        pool = np.array(on_it, dtype=float).reshape(-1, len(self.reach))
        return np.asarray(pool[self._is_innocent(target, pool, 0.0)])

    @cached_property
    def _where(self) -> list[PolynomialMap | FormulaMap]:
        frame = self.problem.state_box.frame
        return [evaluator(len(self.reach), r.where, frame) for r in self.problem.initial]

    @cached_property
    def _sides(self) -> list[PolynomialMap | FormulaMap]:
        return [evaluator(len(self.reach), s.inequalities(), s.frame) for s in self.secrets]

    def _is_innocent(self, target: int, points: Array, share: float) -> NDArray[np.bool_]:
        """Say which points are in the target region and ``share`` clearances off a secret."""
        fine = self.boxes[target].contains(points)
        if self.problem.initial[target].where:
            values = self._where[target]
            room = np.abs(values.jacobian(points)) @ self.clearance
            fine &= (values(points) >= (share - 1e-5) * room).all(axis=1)
        for values in self._sides:
            room = np.abs(values.jacobian(points)) @ self.clearance
            fine &= (values(points) < -max(share, 0.1) * room).any(axis=1)
        return np.asarray(fine, dtype=bool)

    def _distance(self, x: Array, shadow: Array) -> Array:
        """Measure how hard a pair is: its gap against δ, and how much its hidden states differ."""
        gap = self.opacity.gap(x, shadow) / float(self.opacity.delta)
        apart = np.linalg.norm((x - shadow) / self.problem.safe_box.radius, axis=-1)
        return np.asarray(np.hypot(gap, 2 * apart))

    def _nearest_innocent(self, starts: Array) -> float:
        """Return the largest distance from a sample to its nearest innocent start."""
        pool = np.vstack(self.innocent)
        if not len(pool):
            raise NoPairing(starts[0])
        nearest = self._distance(starts[:, None], pool[None, :: 1 + len(pool) // 1024]).min(axis=1)
        for target in range(len(self.boxes)):
            moved = [np.where(np.arange(len(self.reach)) == a, v, starts) for _, a, v in self.faces]
            for shadows in (starts, *moved):
                distance = self._distance(starts, shadows)
                fine = self._is_innocent(target, shadows, 0.0)
                nearest = np.where(fine, np.minimum(nearest, distance), nearest)
        return float(nearest.max())

    def _short(self, axis: int, value: float) -> float:
        return float(short(value, self.clearance[axis], 1))

    def _piece(self, region: int, cell: Box, chosen: _Map) -> Piece:
        return Piece(
            region,
            cell,
            _fractions(np.diag(chosen.slopes)),
            _fractions([chosen.offset])[0],
            chosen.target,
        )


def _fractions(rows: Array | Sequence[Array]) -> tuple[tuple[Fraction, ...], ...]:
    return tuple(tuple(exact(float(value)) for value in row) for row in rows)
