"""Case splits. To be outside a closed region is to be strictly beyond one of its faces."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sbc_offline.audit.intruder.emptiness import is_empty
from sbc_offline.audit.intruder.evidence import Evidence, Ticks
from sbc_offline.audit.intruder.stage_map import StageMap
from sbc_ros.model.formula import Formula
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.sets import Region


@dataclass(frozen=True, eq=False)
class Face:
    """The points where ``beyond`` > 0, which are all outside ``region``."""

    region: Region
    beyond: Formula
    scaled: StageMap


@dataclass(frozen=True, eq=False)
class Avoid:
    """A demand that a run be outside ``region`` at ``ticks``."""

    region: Region
    ticks: Ticks


@dataclass(frozen=True)
class Case:
    """The runs that start in the initial region ``start`` and are beyond each face at its tick.

    ``start`` is None for a stretch of the log that does not begin at tick 0.
    """

    start: int | None
    faces: tuple[tuple[int, Face], ...] = ()

    def ticks_by_face(self) -> dict[Face, list[int]]:
        grouped: dict[Face, list[int]] = {}
        for tick, face in self.faces:
            grouped.setdefault(face, []).append(tick)
        return grouped


class Splitter:
    """Splits cases, leaving out those that one tick's constraints already show to be empty."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._faces: dict[int, list[Face]] = {}
        self._empty: dict[tuple[int | None, frozenset[Face]], bool] = {}
        self._favourites: set[Face] = set()

    def roots(self, first: int) -> list[Case]:
        """Return cases that together hold every run over a stretch that begins at ``first``."""
        if first:
            return [Case(None)]
        return [Case(i) for i, start in enumerate(self._evidence.starts) if not start.box.is_empty]

    def intrusions(
        self, case: Case, demands: Sequence[Avoid], first: int, states: Array
    ) -> list[Avoid]:
        """Return the demands that these states break at ticks that the case has not yet split."""
        found = []
        for demand in demands:
            ticks = demand.ticks[
                self._evidence.touches([demand.region], states[demand.ticks - first])
            ]
            split = [tick for tick, face in case.faces if face.region is demand.region]
            if len(ticks := np.setdiff1d(ticks, split)):
                found.append(Avoid(demand.region, ticks))
        return found

    def split(self, case: Case, intrusion: Avoid, first: int, stages: Array) -> list[Case]:
        """Split on the middle tick of an intrusion, the likeliest case first. No run is lost."""
        tick = int(intrusion.ticks[len(intrusion.ticks) // 2])
        faces = self._faces_of(intrusion.region)
        scores = self._scores(case, Avoid(intrusion.region, np.array([tick])), first, stages)[0]
        order = [i for i in np.argsort(-scores, kind="stable") if np.isfinite(scores[i])]
        return [Case(case.start, (*case.faces, (tick, faces[i]))) for i in order]

    def dive(
        self, case: Case, intrusions: Sequence[Avoid], first: int, stages: Array
    ) -> Case | None:
        """Guess a face for every tick of the intrusions: if it can, one for each stretch."""
        chosen = list(case.faces)
        for intrusion in intrusions:
            faces = self._faces_of(intrusion.region)
            scores = self._scores(Case(case.start, tuple(chosen)), intrusion, first, stages)
            if not np.isfinite(scores).any(axis=1).all():
                return None
            breaks = np.flatnonzero(np.diff(intrusion.ticks) > 1) + 1
            for rows in np.split(np.arange(len(scores)), breaks):
                total = scores[rows].sum(axis=0)
                best = scores[rows].argmax(axis=1)
                if np.isfinite(total).any():
                    best[:] = total.argmax()
                ticks = intrusion.ticks[rows].tolist()
                chosen += [(tick, faces[i]) for tick, i in zip(ticks, best, strict=True)]
        return Case(case.start, tuple(chosen))

    def remember(self, case: Case) -> None:
        """Try the face of a one-face case that had a run first from now on."""
        if len(case.faces) == 1:
            self._favourites = {case.faces[0][1]}

    def is_empty_by_outputs(self, case: Case) -> bool:
        """Settle a tie exactly: is some tick's choice of faces at odds with that tick's output?"""
        evidence = self._evidence
        for tick, faces in _faces_by_tick(case.faces).items():
            if evidence.seen[tick]:
                state = [exact(x) for x in np.nan_to_num(evidence.states[tick]).tolist()]
                misses = [h - h.at(state) for h in _polynomials(evidence.opacity.output)]
                near = [miss * sign + evidence.opacity.delta for miss in misses for sign in (1, -1)]
                if self._contradict(None if tick else case.start, faces, near):
                    return True
        return False

    def ways_out(self, region: Region, start: int | None) -> list[StageMap]:
        """Return the region's faces, less those that no allowed state is beyond."""
        return [face.scaled for face in self._faces_of(region) if not self._is_empty(start, [face])]

    def _faces_of(self, region: Region) -> list[Face]:
        if id(region) not in self._faces:
            self._faces[id(region)] = [
                Face(region, -g, self._evidence.limits([-g])) for g in region.inequalities()
            ]
        return self._faces[id(region)]

    def _scores(self, case: Case, intrusion: Avoid, first: int, stages: Array) -> Array:
        """Rate each face at each tick by how near it is. −∞ means that no state is beyond it."""
        evidence, ticks = self._evidence, intrusion.ticks
        centres, radii = evidence.boxes(ticks, None)
        faces, earlier = self._faces_of(intrusion.region), _faces_by_tick(case.faces)
        scores = np.full((len(ticks), len(faces)), -np.inf)
        for column, face in enumerate(faces):
            possible = np.array(
                [
                    not self._is_empty(None if tick else case.start, [*earlier.get(tick, []), face])
                    for tick in ticks.tolist()
                ]
            )
            if possible.any():
                possible &= face.scaled.ceiling(centres, radii)[:, 0] > 0
                nearness = face.scaled(stages[ticks - first])[:, 0] + (face in self._favourites) / 4
                scores[possible, column] = np.nan_to_num(nearness[possible])
        return scores

    def _is_empty(self, start: int | None, faces: Sequence[Face]) -> bool:
        key = (start, frozenset(faces))
        if key not in self._empty:
            self._empty[key] = self._contradict(start, faces, [])
        return self._empty[key]

    def _contradict(
        self, start: int | None, faces: Sequence[Face], further: Sequence[Polynomial]
    ) -> bool:
        evidence = self._evidence
        closed = [*evidence.allowed.inequalities(), *further]
        box = evidence.allowed_box
        if start is not None:
            closed += evidence.problem.initial[start].inequalities()
            box = evidence.starts[start].box
        if any(-face.beyond in closed for face in faces):
            return True
        strict = _polynomials(face.beyond for face in faces)
        return any(box.range_of(p)[1] <= 0 for p in strict) or is_empty(
            _polynomials(closed), strict
        )


def avoiding(regions: Iterable[Region], ticks: Ticks) -> Iterator[Avoid]:
    """Demand that a run be outside each of the regions at these ticks, if there are any."""
    return (Avoid(region, ticks) for region in regions if len(ticks))


def _polynomials(formulas: Iterable[Formula]) -> list[Polynomial]:
    return [formula for formula in formulas if isinstance(formula, Polynomial)]


def _faces_by_tick(pairs: Iterable[tuple[int, Face]]) -> dict[int, list[Face]]:
    grouped: dict[int, list[Face]] = {}
    for tick, face in pairs:
        grouped.setdefault(tick, []).append(face)
    return grouped
