"""The two programs of the expansion at one choice of degrees.

`Stage.fix_barriers` holds barriers and policies, finds multipliers, and checks them exactly.
`Stage.move_barriers` moves all three together, with each product linearised, in a trust region.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbc_offline.sos.monomials import Terms, factors, to_terms, up_to_degree
from sbc_offline.sos.program import ONE, Indices, LinearPolynomial, Program, SumOfSquares
from sbc_offline.sos.prover import (
    Attempt,
    Placed,
    judge,
    magnitude,
    place,
    solve_for_multipliers,
    without_solver,
)
from sbc_offline.sos.recipe import choose_recipe, estimated_seconds
from sbc_offline.sos.solver import Solver
from sbc_offline.sos.tangent import names_in, tangent
from sbc_offline.synthesis.rounding import short_polynomial
from sbc_offline.synthesis.task import Task
from sbc_offline.synthesis.volume import Gauge, Measurement, basis_values
from sbc_ros.certificate.condition import Condition, Expander, Functions, Kind
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial

# The margin that a step aims for, and the price of a shortfall in units of log volume. A slow
# plant contracts little in one tick, so invariance has less margin to give and it is worth more.
_MARGINS = {Kind.INVARIANCE: 1e-5}
_USUAL_MARGIN = 2e-4
_PRICES = {Kind.INVARIANCE: 3000.0, Kind.START: 100.0}
_USUAL_PRICE = 300.0
_MOST_ALLOWANCE = 1e-3  # of extra margin against the error of linearising
_SLACK = 0.05  # a domain condition with this much margin is left out of a step
_TRUSTED_LEVEL = 1.5  # the trust region measures changes where B + 1 is below this


@dataclass(frozen=True)
class Degrees:
    """Degrees of a task's barrier and policies; its multipliers get 2 · ``extra`` above the least."""

    barrier: int
    policy: int
    extra: int = 0


@dataclass(frozen=True)
class Part:
    """A task within a stage. ``weight`` is its share of the objective."""

    task: Task
    degrees: Degrees
    gauge: Gauge
    weight: float = 1.0


@dataclass(frozen=True)
class Candidate:
    """Barriers and policies, with the exact verdict on each condition."""

    functions: Functions
    attempts: Mapping[str, Attempt]
    measurements: Sequence[Measurement]
    score: float
    shortfall: float

    @property
    def proved(self) -> bool:
        return all(attempt.holds for attempt in self.attempts.values())

    @property
    def merit(self) -> float:
        return self.score - self.shortfall

    def beats(self, other: Candidate) -> bool:
        """A proved candidate beats any that is not."""
        return (self.proved, self.merit) > (other.proved, other.merit)


@dataclass(frozen=True)
class Step:
    """Where `Stage.move_barriers` went, and the margins that its linear model promised."""

    functions: Functions
    promised: Mapping[str, float]
    placed: Mapping[str, Placed]
    values: Array


class Stage:
    """The conditions of some tasks, prepared for polynomials of given degrees."""

    def __init__(
        self, parts: Sequence[Part], functions: Functions, solver: Solver, objective: str
    ) -> None:
        self.parts, self._solver, self._objective = parts, solver, objective
        self._bases: dict[str, list[int]] = {}
        self._units: dict[str, float] = {}
        self._errors: dict[str, float] = {}  # of each condition's linearisation, per squared radius
        for part in parts:
            task, variables = part.task, range(part.task.size)
            self._bases[task.barrier] = up_to_degree(variables, part.degrees.barrier)
            self._units[task.barrier] = 1.0
            for name, index in task.inputs.items():
                degree = max(part.degrees.policy, functions[name].degree())
                self._bases[name] = up_to_degree(variables, degree)
                self._units[name] = float(task.problem.input_box.radius[index])
        generic, expand = Expander(self._generic(functions)), Expander(functions)
        self.conditions, self.recipes, self._scales = [], {}, {}
        for part in parts:
            for condition in part.task.moving_conditions:
                curved = condition.kind in (Kind.INVARIANCE, Kind.INPUT)
                extra = part.degrees.extra if curved else 0
                self.conditions.append(condition)
                self.recipes[condition.name] = choose_recipe(condition, generic, extra)
                in_own_units = condition.kind is Kind.INPUT and "#" not in condition.name
                claim = to_terms(expand(condition.claim)) if in_own_units else {}
                self._scales[condition.name] = magnitude(claim)

    @property
    def largest_gram(self) -> int:
        return max(recipe.order for recipe in self.recipes.values())

    @property
    def seconds(self) -> float:
        """An estimate of the time for one iteration: both programs."""
        squares = [math.comb(p.task.size + p.degrees.barrier // 2, p.task.size) for p in self.parts]
        return 2 * sum(recipe.seconds for recipe in self.recipes.values()) + estimated_seconds(
            squares
        )

    def find_multipliers(self, functions: Functions) -> Candidate:
        """Hold the barriers and policies; find each condition's best multipliers."""
        expand = Expander(functions)
        return self._candidate(functions, {c.name: self._solve(c, expand) for c in self.conditions})

    def move_all(self, current: Candidate, radius: float) -> Candidate | None:
        """Move barriers, policies and multipliers together, their products linearised."""
        step = self._step(current, radius, barriers_only=False)
        if step is None:
            return None
        candidate = self._checked(step, exact=False)
        for name, promised in step.promised.items():
            error = min(promised - candidate.attempts[name].margin, 1.0) / radius**2
            self._errors[name] = max(error, 0.5 * self._errors.get(name, 0.0))
        return candidate

    def fit_barriers(self, current: Candidate, radius: float) -> Candidate | None:
        """Hold the policies and the barriers' multipliers, which leaves a convex program."""
        step = self._step(current, radius, barriers_only=True)
        return step and self._checked(step, exact=True)

    def _checked(self, step: Step, exact: bool) -> Candidate:
        """Prove each condition with the step's own sums of squares, or else with new ones."""
        expand, attempts = Expander(step.functions), {}
        for condition in self.conditions:
            name, attempt = condition.name, None
            linear = exact or not any(names_in(g) & set(self._bases) for g in condition.given)
            if name in step.placed and linear and condition.kind is not Kind.DOMAIN:
                placed, room = step.placed[name], step.promised[name]
                attempt = judge(condition, expand, placed, step.values, room, self._scales[name])
            attempts[name] = (
                attempt if attempt and attempt.holds else self._solve(condition, expand)
            )
        return self._candidate(step.functions, attempts)

    def _candidate(self, functions: Functions, attempts: Mapping[str, Attempt]) -> Candidate:
        shortfall = sum(
            _PRICES.get(c.kind, _USUAL_PRICE) * max(-attempts[c.name].margin, 0)
            for c in self.conditions
        )
        measurements = [part.gauge.measure(functions) for part in self.parts]
        score = sum(p.weight * m.score for p, m in zip(self.parts, measurements, strict=True))
        return Candidate(functions, attempts, measurements, score, shortfall)

    def _solve(self, condition: Condition, expand: Expander) -> Attempt:
        attempt = without_solver(condition, expand) if condition.kind is Kind.DOMAIN else None
        if attempt is not None and attempt.margin > _SLACK:
            return attempt
        recipe, scale = self.recipes[condition.name], self._scales[condition.name]
        return solve_for_multipliers(condition, expand, recipe, self._solver, scale)

    def _step(self, current: Candidate, radius: float, barriers_only: bool) -> Step | None:
        program, expand = Program(), Expander(current.functions)
        names = [part.task.barrier for part in self.parts] if barriers_only else self._bases
        changes = {name: program.unknowns(len(self._bases[name])) for name in names}
        for part, measurement in zip(self.parts, current.measurements, strict=True):
            self._steer(program, part, current, measurement, changes, radius)
        placed, shortfalls, aims = {}, {}, {}
        for condition in self.conditions:
            name, attempt = condition.name, current.attempts[condition.name]
            if condition.kind is Kind.DOMAIN and attempt.margin > _SLACK:
                continue
            shortfalls[name] = program.non_negative()
            program.minimise(shortfalls[name], _PRICES.get(condition.kind, _USUAL_PRICE))
            claim = self._linearised(condition, expand, attempt, changes)
            allowance = (
                0.0
                if barriers_only
                else min(self._errors.get(name, 0.0) * radius**2, _MOST_ALLOWANCE)
            )
            aims[name] = _aim(condition) + allowance
            claim.add({0: -aims[name]}).add({0: 1.0}, shortfalls[name])
            present = {
                index: multiplier
                for index, multiplier in attempt.multipliers.items()
                if index < len(condition.given) and names_in(condition.given[index]) & set(changes)
            }
            hypotheses, held = condition.hypotheses(expand), present if barriers_only else {}
            placed[name] = place(program, hypotheses, self.recipes[name], claim, held)
            for index in present.keys() - held.keys():
                _keep_near(program, *placed[name].squares[index], present[index].terms, radius)
        values = self._solver.solve(program)
        if values is None:
            return None
        functions = dict(current.functions)
        for name, unknowns in changes.items():
            unit = self._units[name]
            change = dict(zip(self._bases[name], (values[unknowns] * unit).tolist(), strict=True))
            functions[name] += short_polynomial(functions[name].size, change, unit)
        promised = {name: aims[name] - values[unknown] for name, unknown in shortfalls.items()}
        return Step(functions, promised, placed, values)

    def _steer(
        self,
        program: Program,
        part: Part,
        current: Candidate,
        measurement: Measurement,
        changes: Mapping[str, Indices],
        radius: float,
    ) -> None:
        """Add a part's objective, its trust region, and B + 1 as a sum of squares."""
        task = part.task
        basis, change = self._bases[task.barrier], changes[task.barrier]
        level = LinearPolynomial().add(to_terms(current.functions[task.barrier] + 1))
        for key, unknown in zip(basis, change.tolist(), strict=True):
            level.add({key: 1.0}, unknown)
        half = up_to_degree(range(task.size), part.degrees.barrier // 2)
        gram = program.require_sos(level, half)[0].gram
        if self._objective == "trace":
            total = magnitude(to_terms(current.functions[task.barrier]))
            program.minimise(np.diag(gram), part.weight / total)
        else:
            program.minimise(change, -part.weight * measurement.gradient(basis))

        nearest = np.argsort(measurement.levels, kind="stable")
        inside = nearest[: max(50, int((measurement.levels < _TRUSTED_LEVEL).sum()))]
        points = part.gauge.spread(
            measurement.points[np.sort(inside)[:2000]],
            current.functions[task.barrier],
            _TRUSTED_LEVEL,
        )
        for name in [name for name in (task.barrier, *task.inputs) if name in changes]:
            table = basis_values(self._bases[name], points)
            moments = table.T @ table / len(table)
            root = np.linalg.cholesky(
                moments + 1e-7 * np.diag(np.diag(moments)) + 1e-12 * np.eye(len(moments))
            ).T
            program.require_ball(root, changes[name], radius)
        if current.shortfall:
            # Flattening B toward zero would shrink every shortfall and mend nothing.
            deepest = basis_values(basis, measurement.points[nearest[:1]])[0]
            room = max(0.3 - measurement.levels.min(), 0.0)
            program.non_negatives.append([ONE, *change.tolist()], [room, *(-deepest).tolist()])

    def _linearised(
        self,
        condition: Condition,
        expand: Expander,
        attempt: Attempt,
        changes: Mapping[str, Indices],
    ) -> LinearPolynomial:
        """Return the claim after the step, less the present multipliers times the hypotheses' change."""
        weight = 1 / self._scales[condition.name]
        claim = LinearPolynomial().add(to_terms(expand(condition.claim)), weight=weight)
        pieces = [(condition.claim, {0: weight})]
        for index, hypothesis in enumerate(condition.given):
            multiplier = attempt.multipliers[index].terms if index in attempt.multipliers else {}
            pieces.append((hypothesis, {key: -value for key, value in multiplier.items()}))
        for expression, factor in pieces:
            for name, index, terms in tangent(
                expression, factor, expand, {n: self._bases[n] for n in changes}
            ):
                claim.add(terms, int(changes[name][index]), self._units[name])
        return claim

    def _generic(self, functions: Functions) -> Functions:
        """Return polynomials with every monomial that a step may use, and no cancellation."""
        generator = np.random.default_rng(0)
        return {**functions} | {
            name: Polynomial(
                functions[name].size, {key: int(generator.integers(1, 1000)) for key in basis}
            )
            for name, basis in self._bases.items()
        }


def _aim(condition: Condition) -> float:
    return _MARGINS.get(condition.kind, _USUAL_MARGIN)


def _keep_near(
    program: Program, square: SumOfSquares, size: float, present: Terms, radius: float
) -> None:
    """Keep a multiplier near the one that its product was linearised at."""
    change = LinearPolynomial().add(present)
    change.subtract(square, {0: 1 / size})
    program.require_small(change, 2 * radius * max(math.hypot(*present.values()), 0.1))
