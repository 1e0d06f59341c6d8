"""Parting a plant at rest into independent blocks, and choosing which to hold by feedback."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from sbc_offline.synthesis.pairing.cells import output_reach
from sbc_offline.synthesis.resting.gains import Brief, Design, design_block
from sbc_ros.certificate.resting.derivation import allows
from sbc_ros.certificate.resting.design import Numbers, RestingPart, Role
from sbc_ros.certificate.resting.slopes import Slopes, rates_of
from sbc_ros.model.formula import Formula, constant_of, variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box

# Coasting is taken if it stops the block at this share of feedback's pace: it needs no sensor.
_COASTING_WILL_DO = 0.5
# Below this share, a block that must coast because of noise is held instead, if it can be.
_TOO_SLOW = 0.3
_MAP_WIDTH = 20  # radii of the robot; on a map, room is judged against this and not the whole floor


class Group(NamedTuple):
    """States and inputs that act on one another, and the drifting states that they drive."""

    states: tuple[int, ...]
    inputs: tuple[int, ...]
    driven: tuple[int, ...]


class NoDesign(Exception):
    """Nothing was found that brings a group to rest, with the roles of ``part``."""

    def __init__(self, part: RestingPart, group: Group) -> None:
        self.part, self.group = part, group


class Designer:
    """Designs all blocks about one rest. ``tick`` is called often, and may raise."""

    def __init__(
        self, problem: Problem, rest: RestingPart, tightness: float, tick: Callable[[], None]
    ) -> None:
        self.problem, self.rest, self.tightness, self.tick = problem, rest, tightness, tick
        self._rates, self._widths = rates_of(problem), _widths(problem)
        self._known: dict[Group, list[Design] | None] = {}

    def design(self) -> tuple[RestingPart, list[Design]]:
        """Hold what is pushed at rest, and whatever a block drives that cannot settle in time."""
        push = Slopes(self.problem, self.rest).push
        part = _holding(self.rest, [i for i in self.rest.having(Role.DRIFTING) if push(i)])
        for group in self.groups(part):
            if group.driven and group in self.groups(part) and not self._settles_well(part, group):
                held = _holding(part, group.driven)
                if self._best(
                    held, next(g for g in self.groups(held) if group.states[0] in g.states)
                ):
                    part = held
        designs = []
        for group in self.groups(part):
            if (found := self._best(part, group)) is None:
                raise NoDesign(part, group)
            designs += found
        return replace(part, blocks=tuple(design.block for design in designs)), designs

    def groups(self, part: RestingPart, inputs: Sequence[int] | None = None) -> list[Group]:
        """Part the settling and held states, with only these inputs, or the useful ones, acting."""
        n, states = len(part.roles), part.having(Role.SETTLING, Role.HELD)
        inputs = self._useful_inputs(part) if inputs is None else inputs
        moving = {*part.having(Role.SETTLING), *(n + j for j in inputs)}
        idle = {n + j: u for j, u in enumerate(part.rest_input) if j not in inputs}
        links = np.zeros((n + len(part.rest_input),) * 2, dtype=bool)
        for row, rate in enumerate(self._rates):
            links[row, list(moving & set(variables_in([_fixed(rate, idle)])))] = True
        within = links & np.isin(np.arange(len(links)), states)[:, None]
        labels = connected_components(within, directed=False)[1]
        return [
            Group(
                tuple(i for i in states if labels[i] == label),
                tuple(j for j in inputs if labels[n + j] == label),
                tuple(i for i in part.having(Role.DRIFTING) if links[i, labels == label].any()),
            )
            for label in dict.fromkeys(labels[states].tolist())
        ]

    def _useful_inputs(self, part: RestingPart) -> list[int]:
        """Return the inputs that act on a settling or held state at rest, and can go either way."""
        n, box = len(part.roles), self.problem.input_box
        rest = {i: part.rest_state[i] for i in part.having(Role.SETTLING)}
        rest |= dict(enumerate(part.rest_input, n))
        rates = [self._rates[i] for i in part.having(Role.SETTLING, Role.HELD)]
        return [
            j
            for j, (low, high) in enumerate(box.intervals)
            if low < part.rest_input[j] < high
            and any(
                constant_of(_fixed(rate.derivative(n + j), rest)) != 0
                for rate in rates
                if rate.degree([n + j])
            )
        ]

    def _best(self, part: RestingPart, group: Group) -> list[Design] | None:
        """Return one block with feedback, or as many as there are without."""
        if group not in self._known:
            brief = self._brief(self.problem, part)
            alone = [g.states for g in self.groups(part, ()) if g.states[0] in group.states]
            coasting = [d for states in alone if (d := design_block(brief, states, ()))]
            steered = design_block(brief, group.states, group.inputs) if group.inputs else None
            whole = len(coasting) == len(alone)
            if steered and not (whole and _will_do(coasting, steered)):
                self._known[group] = [steered]
            else:
                self._known[group] = coasting if whole else None
        return self._known[group]

    def _settles_well(self, part: RestingPart, group: Group) -> bool:
        found, errors = self._best(part, group), self.problem.measurement_error
        if found is None or not (group.inputs and any(errors[i] for i in group.states)):
            return found is not None
        ideal = replace(self.problem, measurement_error=(Fraction(0),) * len(errors))
        steered = design_block(self._brief(ideal, part), group.states, group.inputs)
        return steered is None or _pace(found) >= _TOO_SLOW * _pace([steered])

    def _brief(self, problem: Problem, part: RestingPart) -> Brief:
        room = _input_room(problem, part, self._useful_inputs(part))
        return Brief(problem, part, room, self._widths, self.tightness, self.tick)


def _will_do(coasting: Sequence[Design], steered: Design) -> bool:
    if not all(design.reach.settles for design in coasting):
        return sum(design.score for design in coasting) >= steered.score
    return _pace(coasting) >= _COASTING_WILL_DO * _pace([steered])


def _pace(designs: Sequence[Design]) -> float:
    return min(1 - design.reach.rate for design in designs)


def _holding(part: RestingPart, states: Iterable[int]) -> RestingPart:
    held = set(states)
    return replace(
        part, roles=tuple(Role.HELD if i in held else r for i, r in enumerate(part.roles))
    )


def _fixed(formula: Formula, values: dict[int, Fraction]) -> Formula:
    size = formula.size
    variables = enumerate(Polynomial.variables(size))
    return formula.compose(
        [Polynomial.constant(size, values[j]) if j in values else x for j, x in variables]
    )


def _input_room(problem: Problem, part: RestingPart, inputs: Sequence[int]) -> Numbers:
    """Return the radii of a box about the resting input that lies in U, as short decimals."""
    pairs = enumerate(zip(part.rest_input, problem.input_box.intervals, strict=True))
    room = [min(u - low, high - u) * (j in inputs) for j, (u, (low, high)) in pairs]
    bound = variables_in(problem.input_constraints)
    at_rest = Box.between(part.rest_input, part.rest_input)
    for share in [*(0.97**count for count in range(200)), 0.0]:
        scaled = tuple(_below(r * exact(share) if j in bound else r) for j, r in enumerate(room))
        if allows(problem, at_rest.widened(scaled)):
            break
    return scaled


def _below(value: Fraction) -> Fraction:
    """Return a decimal of at most nine digits that is no more than ``value``."""
    unit = Fraction(10) ** (math.floor(math.log10(value)) - 8) if value else Fraction(1)
    return value // unit * unit


def _widths(problem: Problem) -> Array:
    """Return for each state the width against which a held robot's wandering is judged."""
    widths = 2 * problem.safe_box.radius
    if floor := problem.map:
        at = list(floor.position)
        widths[at] = np.minimum(widths[at], _MAP_WIDTH * (floor.radius + floor.floor.resolution))
    if problem.opacity:
        widths = np.minimum(widths, 4 * output_reach(problem, problem.opacity))
    return widths
