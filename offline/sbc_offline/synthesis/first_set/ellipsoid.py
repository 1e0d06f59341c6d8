"""The first barrier of a task: the best ellipsoid around one of the plant's equilibria."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbc_offline.sos.monomials import to_terms
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.first_set.equilibrium import UnitPlant, find_equilibria, settle
from sbc_offline.synthesis.first_set.matrix_condition import (
    Choices,
    Ellipsoid,
    LocalModel,
    solve_for_ellipsoid,
)
from sbc_offline.synthesis.first_set.polytope import FreeRoom
from sbc_offline.synthesis.rounding import short_polynomial
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.condition import BARRIER
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial

_REACH = 0.97  # of the domain, so that successors are strictly inside it
# Under k(x) the robot's barrier keeps it in the domain, whose corners the pair's set has to cover.
# A nonlinear plant's first set is shrunk until it is proved, so it gains nothing by reaching out.
_CORNERS = 2.0
_ROUNDS = 5  # of adding cuts and uncovered starts
_LARGEST_GRAM = 24  # beyond it the plant is linearised, and the level search restores soundness
# Decay per tick, as shares of the plant's speed. Less decay leaves the proof less margin, so it is
# taken only for a clear gain in log det Q.
_DECAYS = (2e-3, 3e-4, 5e-5)
_WORTH_LESS_MARGIN = 0.1
_WORTH_A_DEGREE = 3.0  # a polynomial gain makes every later program larger
_ROBUST_DECAYS = (0.1, 0.25, 0.04, 0.6, 0.015, 0.005)
_REGIONS = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1)


@dataclass(frozen=True)
class FirstSet:
    """An ellipsoid (z − centre)ᵀ shape⁻¹ (z − centre) ≤ 1 with its policies, not yet proved.

    ``start_level`` is the largest value of that form on the starts.
    """

    centre: Array
    shape: Array
    functions: dict[str, Polynomial]
    start_level: float
    cost: float
    degree: int

    @property
    def extent(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.shape)))


class NoFirstSet(Exception):
    """No ellipsoid was found. ``has_equilibrium`` says whether there was a point to surround."""

    def __init__(self, has_equilibrium: bool) -> None:
        self.has_equilibrium = has_equilibrium


def first_set(task: Task, solver: Solver, max_gain_degree: int) -> FirstSet:
    """Try equilibria and rising gain degrees until the starts are covered; else return the best."""
    plant = UnitPlant(task)
    searches = [_Search(plant, point, solver) for point in find_equilibria(plant)]
    found: list[FirstSet] = []
    for gain_degree in range(max_gain_degree + 1):
        for search in searches:
            found += search.run(gain_degree)
            if found and found[-1].start_level < 1:
                return found[-1]
            if task.barrier != BARRIER and len(found) > 1 and found[-1].cost > found[-2].cost:
                break
        if found and task.barrier != BARRIER:
            break  # the expansion covers a pair's starts for less than a higher degree costs
    if not found:
        raise NoFirstSet(bool(searches))
    return min(found, key=lambda candidate: candidate.cost + _WORTH_A_DEGREE * candidate.degree)


def first_set_through(task: Task, centre: Array, point: Array, solver: Solver) -> FirstSet | None:
    """Return a set about the equilibrium near ``centre``, with ``point`` as one more start."""
    plant = UnitPlant(task)
    (equilibrium,), (at_rest,) = settle(plant, np.append(centre, np.zeros(len(task.inputs)))[None])
    if not (
        at_rest
        and np.abs(equilibrium).max() < 1
        and plant.inputs_allowed(equilibrium[None, task.size :]).all()
    ):
        return None
    search = _Search(plant, equilibrium, solver)
    search.starts = np.vstack([search.starts, point - search.centre])
    return next(search.run(0), None)


class _Search:
    """The search around one equilibrium."""

    def __init__(self, plant: UnitPlant, equilibrium: Array, solver: Solver) -> None:
        self.task, self.solver = plant.task, solver
        self.centre, self.rest_input = np.split(equilibrium, [self.task.size])
        self.model = LocalModel.around(plant, equilibrium)
        if self.model.gram_order(0) > _LARGEST_GRAM:
            self.model = self.model.linearised()
        self.starts = self.task.starts - self.centre

    def run(self, gain_degree: int) -> Iterator[FirstSet]:
        model = self.model
        if gain_degree and not (model.curved_in and model.gram_order(gain_degree) <= _LARGEST_GRAM):
            return
        self._room = FreeRoom(self.centre, self.task.forbidden)
        reach = _REACH * (1 - np.abs(self.centre))
        is_linear = all(f.degree() <= 1 for f in self.task.problem.dynamics)
        if self.task.snug and self.task.follows_the_robot and is_linear:
            reach[: len(self.task.problem.states)] = _CORNERS
        self._room.limits += list(np.diag(1 / reach)[:, None])
        spread = self.starts.T @ self.starts / len(self.starts)
        guess = spread + np.eye(model.size) * (0.05 * np.trace(spread) / model.size + 1e-4)
        self._room.cut(guess, only_touched=False)
        self._covered = self._farthest(guess, 0)
        self._errors = self._error_matrix({})
        best = self._scan(gain_degree)
        if best is None:
            return
        choices, ellipsoid = best
        for round_number in range(_ROUNDS):
            missed = self._farthest(ellipsoid.shape, 0.99)
            self._covered += missed
            # Noise acts through the gain, which is known only now.
            errors, self._errors = self._errors, self._error_matrix(ellipsoid.gains)
            noisier = np.abs(self._errors).sum() > 1.02 * np.abs(errors).sum()
            if not (self._room.cut(ellipsoid.shape, only_touched=True) or missed or noisier):
                break
            again = (
                self._scan(gain_degree) if noisier and not round_number else self._best([choices])
            )
            if again is None:
                break
            choices, ellipsoid = again
        levels = self._levels(ellipsoid.shape)
        functions = self._functions(ellipsoid)
        yield FirstSet(
            self.centre, ellipsoid.shape, functions, levels.max(), ellipsoid.cost, gain_degree
        )

    def _scan(self, gain_degree: int) -> tuple[Choices, Ellipsoid] | None:
        """Find a good contraction rate and region."""
        speed = self.model.speed
        total = 1 - _DECAYS[0] * speed
        shares = _ROBUST_DECAYS if self._errors.size else (0.0,)
        best = None
        for region in _REGIONS if self.model.curved_in else _REGIONS[:1]:
            rates = [best[0].contraction] if best else [total - share * speed for share in shares]
            found = self._best(Choices(rate, total, region, gain_degree) for rate in rates)
            if best and (not found or found[1].cost > best[1].cost):
                break
            best = found
        for decay in () if self._errors.size and best else _DECAYS[1:]:
            total = 1 - decay * speed
            rate = total - decay * speed * bool(self._errors.size)
            found = self._best([Choices(rate, total, best[0].region if best else 1.0, gain_degree)])
            if best and (not found or found[1].cost > 0.98 * best[1].cost - _WORTH_LESS_MARGIN):
                break
            best = found
        return best

    def _best(self, options: Iterable[Choices]) -> tuple[Choices, Ellipsoid] | None:
        starts = list(self.starts[self._covered])
        solved = []
        for choices in options:
            ellipsoid = solve_for_ellipsoid(
                self.model, choices, self._room.limits, starts, self._errors, self.solver
            )
            solved += [(choices, ellipsoid)] if ellipsoid else []
        return min(solved, key=lambda pair: pair[1].cost, default=None)

    def _levels(self, shape: Array) -> Array:
        return np.asarray((self.starts * np.linalg.solve(shape, self.starts.T).T).sum(axis=1))

    def _farthest(self, shape: Array, above: float) -> list[int]:
        """Return a few starts, in different directions, whose level is above the given one."""
        known = self._covered if above else []
        levels = self._levels(shape)
        chosen: list[int] = []
        above = max([above, *(1.005 * levels[known])])
        while levels.max() > above and len(chosen) < 4:
            chosen.append(int(levels.argmax()))
            shape = shape + np.outer(self.starts[chosen[-1]], self.starts[chosen[-1]])
            levels = self._levels(shape)
            levels[chosen] = 0
        return chosen

    def _error_matrix(self, gains: dict[int, Array]) -> Array:
        """Return E: how disturbances and estimate errors move the successor at the centre."""
        size = self.task.invariance.size
        successor = PolynomialMap(size, self.task.successor(self._policies(gains)))
        point = np.concatenate([self.centre, np.zeros(size - self.task.size)])
        matrix = successor.jacobian(point)[:, self.task.size :]
        return matrix[:, np.abs(matrix).max(axis=0) > 0]

    def _offsets(self) -> list[Polynomial]:
        variables = Polynomial.variables(self.task.size)
        return [z - float(c) for z, c in zip(variables, self.centre, strict=True)]

    def _policies(self, gains: dict[int, Array]) -> dict[str, Polynomial]:
        size, box, offsets = self.task.size, self.task.problem.input_box, self._offsets()
        policies = {}
        for row, (name, index) in enumerate(self.task.inputs.items()):
            unit = Polynomial.constant(size, float(self.rest_input[row]))
            for key, gain in gains.items():
                monomial = Polynomial(size, {key: 1}).compose(offsets)
                unit = unit + monomial * _combine(gain[row], offsets)
            physical = unit * float(box.radius[index]) + float(box.centre[index])
            policies[name] = short_polynomial(size, to_terms(physical), box.radius[index])
        return policies

    def _functions(self, ellipsoid: Ellipsoid) -> dict[str, Polynomial]:
        offsets = self._offsets()
        barrier = Polynomial.constant(self.task.size, -1)
        for row, offset in zip(np.linalg.inv(ellipsoid.shape), offsets, strict=True):
            barrier = barrier + offset * _combine(row, offsets)
        rounded = short_polynomial(self.task.size, to_terms(barrier))
        return {self.task.barrier: rounded, **self._policies(ellipsoid.gains)}


def at_level(task: Task, first: FirstSet, level: float) -> FirstSet:
    """Return the smaller ellipsoid where the quadratic form is at most ``level``."""
    barrier = (first.functions[task.barrier] + 1) / level - 1
    functions = {**first.functions, task.barrier: short_polynomial(task.size, to_terms(barrier))}
    return replace(
        first, shape=first.shape * level, functions=functions, start_level=first.start_level / level
    )


def _combine(weights: Array, polynomials: list[Polynomial]) -> Polynomial:
    terms = (p * float(weight) for p, weight in zip(polynomials, weights, strict=True))
    return sum(terms, Polynomial.constant(polynomials[0].size, 0))
