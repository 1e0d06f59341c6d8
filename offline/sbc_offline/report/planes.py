"""Choosing and sampling the slices of the state space that the report draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, minimize

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.resting.design import Role
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, Region

# Up to this many states, every pair of them gets a slice.
_FEW_STATES = 4
_MAX_REGION_SLICES = 6
_MAX_SPEED_SLICES = 4
_GUESSES = 512
_SEARCH_STEPS = 40
# The share of the barrier's minimum that the state in the middle of the slices must reach.
_WELL_INSIDE = 0.3


@dataclass(frozen=True, eq=False)
class Plane:
    """The states ``shown`` (two, or a plant's only one) vary; the rest are as in ``through``."""

    shown: tuple[int, ...]
    through: Array

    @property
    def held(self) -> list[int]:
        return [index for index in range(len(self.through)) if index not in self.shown]

    def grid(self, low: Array, high: Array, count: int) -> tuple[Array, Array, Array]:
        """Return a mesh's horizontal and vertical coordinates, and the state at each point.

        With one state, the vertical coordinate runs from 0 to 1 and means nothing.
        """
        sides = [np.linspace(low[index], high[index], count) for index in self.shown]
        across, up = np.meshgrid(sides[0], sides[1] if len(sides) == 2 else [0.0, 1.0])
        states = np.tile(self.through, (*across.shape, 1))
        states[..., list(self.shown)] = np.stack([across, up], axis=-1)[..., : len(sides)]
        return across, up, states

    def meets(self, box: Box) -> bool:
        within = (box.low <= self.through) & (self.through <= box.high)
        return not box.is_empty and bool(within[self.held].all())


def planes(certificate: Certificate) -> list[Plane]:
    """Return slices that show every state, then one through each region that those miss."""
    problem, sets = certificate.problem, certificate.resting
    centre = _resting_state(sets) if sets else _central_state(certificate)
    found = [Plane(shown, centre) for shown in (_resting_pairs(sets) if sets else _pairs(problem))]
    extra = 0
    secrets = problem.opacity.infinite_step_secret if problem.opacity else ()
    for region in (*secrets, *problem.unsafe):
        box = region.box(problem.safe_box)
        if box.is_empty or extra == _MAX_REGION_SLICES:
            continue
        if not any(_shows(plane, region, box) for plane in found):
            narrowest = np.argsort(box.radius / problem.safe_box.radius, kind="stable")[:2]
            found.append(Plane(tuple(sorted(narrowest.tolist())), _point_of(region, box, centre)))
            extra += 1
    return found


def best_shadow(certificate: Certificate, states: Array) -> Array:
    """Return for each row of states the shadow with the least augmented barrier that is found."""
    assert certificate.opacity is not None
    offsets, n = certificate.opacity.offset_domain, states.shape[-1]
    unit = certificate.unit_state(states).reshape(-1, n)
    barrier = certificate.opacity.barrier
    with_slopes = PolynomialMap(2 * n, [barrier, *(barrier.derivative(n + i) for i in range(n))])

    def total(flat: Array) -> tuple[float, Array]:
        # One search serves all states; asinh keeps the hopeless ones from outweighing the rest.
        values = with_slopes(np.hstack([unit, flat.reshape(-1, n)]))
        levels = values[:, :1]
        return float(np.arcsinh(levels).sum()), (values[:, 1:] / np.hypot(1, levels)).ravel()

    best = minimize(
        total,
        np.zeros(unit.size),
        jac=True,
        bounds=Bounds(-1, 1),
        options={"maxfun": _SEARCH_STEPS},
    )
    return np.asarray(states - offsets.centre - offsets.radius * best.x.reshape(states.shape))


def _pairs(problem: Problem) -> Iterator[tuple[int, ...]]:
    n = len(problem.states)
    if n <= _FEW_STATES:
        yield from combinations(range(n), min(n, 2))
    else:
        yield from ((min(first, n - 2), min(first, n - 2) + 1) for first in range(0, n, 2))


def _resting_pairs(sets: RestingSets) -> list[tuple[int, ...]]:
    """Pair the states along which the robot can rest, then each speed with one that it moves."""
    problem, part = sets.problem, sets.part
    first = problem.map.position if problem.map else ()
    places = [i for i in part.having(Role.HELD, Role.DRIFTING) if i not in first]
    places = [*first, *sorted(places, key=lambda index: index in problem.angles)]
    if len(problem.states) < 3 or not places:
        return [first] if first else list(_pairs(problem))
    pairs: list[tuple[int, ...]] = list(zip(places[::2], places[1::2], strict=False))
    if len(places) % 2 and len(places) > 1:
        pairs.append((places[0], places[-1]))
    for speed in part.having(Role.SETTLING)[:_MAX_SPEED_SLICES]:
        moved = [index for index in places if problem.right_sides[index].degree([speed])]
        pairs.append(((moved or places)[0], speed))
    return pairs or list(_pairs(problem))


def _resting_state(sets: RestingSets) -> Array:
    """Return the state of rest in the middle of the first initial region."""
    problem, settling = sets.problem, sets.part.having(Role.SETTLING)
    start = problem.initial[0]
    box = start.box(problem.state_box)
    state = _point_of(start, box, box.centre).copy()
    state[settling] = np.array(sets.part.rest_state, dtype=float)[settling]
    return state


def _central_state(certificate: Certificate) -> Array:
    """Go from the domain's middle toward the barrier's minimum, until well inside the set."""
    box = certificate.safety.domain

    def level(unit: Array) -> Array:
        return np.nan_to_num(certificate.barrier(box.centre + box.radius * unit), nan=np.inf)

    starts = [
        region.box(certificate.problem.state_box).centre for region in certificate.problem.initial
    ]
    guesses = np.vstack([_guesses(len(box)), certificate.unit_state(starts).clip(-1, 1)])
    deepest = minimize(level, guesses[level(guesses).argmin()], bounds=Bounds(-1, 1))
    path = np.linspace(0, 1, 21)[:, None] * np.nan_to_num(deepest.x)
    unit = path[(level(path) <= _WELL_INSIDE * deepest.fun).argmax()]
    return _rounded(box.centre + box.radius * unit, box)


def _guesses(size: int) -> Array:
    return np.random.default_rng(0).uniform(-1, 1, (_GUESSES, size))


def _rounded(point: Array, box: Box) -> Array:
    """Round each coordinate to between a tenth and a hundredth of the box's radius."""
    digits = 1 - np.floor(np.log10(np.where(box.radius > 0, box.radius, 1e-12))).astype(int)
    rounded = [
        round(value, count) for value, count in zip(point.tolist(), digits.tolist(), strict=True)
    ]
    return np.asarray(np.clip(rounded, box.low, box.high) + 0.0)


def _shows(plane: Plane, region: Region, box: Box) -> bool:
    return plane.meets(box) and bool(region.contains(plane.grid(box.low, box.high, 41)[2]).any())


def _point_of(region: Region, box: Box, near: Array) -> Array:
    """Look for a point of the region, keeping the coordinates of ``near`` that fit."""
    point = np.where((box.low <= near) & (near <= box.high), near, box.centre)
    if region.contains(point):
        return point
    curved = replace(region, bounds=(None,) * len(box))
    guesses = box.centre + box.radius * _guesses(len(box))
    return _rounded(guesses[np.nan_to_num(curved.slack(guesses), nan=-np.inf).argmax()], box)
