"""Fitting a barrier to a given policy. With its multipliers held, that is a convex program."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sbc_offline.sos.monomials import up_to_degree
from sbc_offline.sos.program import ONE, LinearPolynomial, Program
from sbc_offline.sos.prover import Attempt, Multiplier, judge, place, prove
from sbc_offline.sos.recipe import choose_recipe
from sbc_offline.sos.solver import Solver
from sbc_offline.sos.tangent import tangent
from sbc_offline.synthesis.expansion.volume import basis_values
from sbc_offline.synthesis.rounding import short_box, short_polynomial
from sbc_offline.synthesis.sampling import unit_points
from sbc_offline.synthesis.unsteered.policies import Feedback, promising_policies
from sbc_ros.certificate.certificate import Certificate, Iterate, SafetyPart
from sbc_ros.certificate.condition import BARRIER, POLICY, Condition, Expander, Kind, components
from sbc_ros.certificate.safety_conditions import safety_conditions
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box

_SPARE = 1.2
_POLICIES = 3
_LARGEST_GRAM = 45
_DECAYS = (1e-3, 2e-2)  # at first B⁺ ≤ (1 − decay) B is asked, inside the set and outside
_ROUNDS = 4
_MARGINS = {Kind.INVARIANCE: 2e-5, Kind.START: 1e-3, Kind.EXCLUSION: 1e-3}
_DEEP = 0.1  # a sample counts fully where B is this far below zero
_GAIN = 1.01

Held = Mapping[str, Multiplier]  # by condition, the multiplier of the hypothesis B ≤ 0


class Found(NamedTuple):
    certificate: Certificate
    volume: float
    degree: int


def barriers_for_policies(problem: Problem, solver: Solver, top: int) -> Iterator[Found]:
    """Yield proved certificates of rising volume, with barriers up to the degree ``top``."""
    best = 0.0
    for policy in promising_policies(problem)[:_POLICIES]:
        for degree in range(2, top + 1, 2):
            for found in _Fitter(problem, policy, degree, solver).rounds():
                if found.volume > best:
                    best = found.volume
                    yield found
        if best:
            return


class _Fitter:
    def __init__(self, problem: Problem, policy: Feedback, degree: int, solver: Solver) -> None:
        self.problem, self.degree, self.solver = problem, degree, solver
        self.domain = domain = _domain(problem, policy)
        n, ranges = len(domain), problem.input_box.radius
        offsets = policy.rest_input + policy.gain @ (domain.centre - policy.rest)
        keys = up_to_degree(range(n), 1)
        self.policy = tuple(
            short_polynomial(n, dict(zip(keys, [offset, *row], strict=True)), size)
            for offset, row, size in zip(offsets, policy.gain * domain.radius, ranges, strict=True)
        )
        self.basis = up_to_degree(range(n), degree)
        self.conditions = list(safety_conditions(problem, domain))
        generic = np.random.default_rng(0).integers(1, 1000, len(self.basis)).tolist()
        expand = self._expander(Polynomial(n, dict(zip(self.basis, generic, strict=True))))
        self.fitted = [(c, choose_recipe(c, expand)) for c in self.conditions if c.kind in _MARGINS]
        points = np.random.default_rng(0).uniform(-1, 1, (20_000, n))
        states = domain.centre + domain.radius * points
        counted = problem.is_safe(states) & problem.assumptions.contains(states)
        self.samples = basis_values(self.basis, points[counted])
        self.sample_volume = float((2 * domain.radius).prod()) / len(points)

    def rounds(self) -> Iterator[Found]:
        """Fit the barrier and then its multipliers, in turn, while the set grows."""
        if max(recipe.order for _, recipe in self.fitted) > _LARGEST_GRAM:
            return
        steps = [c.name for c in self.conditions if c.kind is Kind.INVARIANCE]
        for decay in _DECAYS:
            held: Held = dict.fromkeys(steps, Multiplier([0], np.sqrt([[1 - decay]])))
            history: tuple[Iterate, ...] = ()
            for _ in range(_ROUNDS):
                if (fit := self._fit(held)) is None:
                    break
                barrier, attempts = fit
                volume = self._volume(barrier)
                if not all(attempt.holds for attempt in attempts.values()):
                    break
                if history and volume < _GAIN * history[-1].volume:
                    break
                history += (Iterate(BARRIER, volume, barrier),)
                proof = {name: a.witness for name, a in attempts.items() if a.witness}
                part = SafetyPart(self.domain, barrier, self.policy)
                yield Found(
                    Certificate(self.problem, part, None, proof, history), volume, self.degree
                )
                expand = self._expander(barrier)
                held = {
                    c.name: prove(c, expand, self.solver).multipliers.get(0, held[c.name])
                    for c in self.conditions
                    if c.name in held
                }
            if history:
                return

    def _expander(self, barrier: Polynomial) -> Expander:
        return Expander({BARRIER: barrier, **components(POLICY, self.policy)})

    def _fit(self, held: Held) -> tuple[Polynomial, dict[str, Attempt]] | None:
        program, n = Program(), len(self.domain)
        weights = program.unknowns(len(self.basis))
        expand, bases = self._expander(Polynomial.constant(n, 0)), {BARRIER: self.basis}
        placed = {}
        for condition, recipe in self.fitted:
            claim = LinearPolynomial().add({0: -_MARGINS[condition.kind]})
            pieces = [(condition.claim, {0: 1.0})]
            own = {0: held[condition.name]} if condition.name in held else {}
            pieces += [
                (condition.given[0], {k: -v for k, v in m.terms.items()}) for m in own.values()
            ]
            for expression, factor in pieces:
                for _, index, terms in tangent(expression, factor, expand, bases):
                    claim.add(terms, int(weights[index]))
            placed[condition.name] = place(
                program, condition.hypotheses(expand), recipe, claim, own
            )
        for row in self.samples[:400]:  # minimise Σ max(B + depth, 0), with B ≥ −1
            excess = program.non_negative()
            program.minimise(excess, 1 / 400)
            program.non_negatives.append([excess, ONE, *weights], [1.0, -_DEEP, *-row])
            program.non_negatives.append([ONE, *weights], [1.0, *row])
        values = self.solver.solve(program)
        if values is None:
            return None
        barrier = short_polynomial(n, dict(zip(self.basis, values[weights].tolist(), strict=True)))
        expand = self._expander(barrier)

        def attempt(condition: Condition) -> Attempt:
            if condition.name in placed:
                room = _MARGINS[condition.kind]
                found = judge(condition, expand, placed[condition.name], values, room, 1.0)
                if found.holds:
                    return found
            return prove(condition, expand, self.solver)

        return barrier, {condition.name: attempt(condition) for condition in self.conditions}

    def _volume(self, barrier: Polynomial) -> float:
        weights = [barrier.numerators.get(key, 0) / barrier.denominator for key in self.basis]
        return self.sample_volume * int((self.samples @ weights <= 0).sum())


def _domain(problem: Problem, policy: Feedback) -> Box:
    """Return a box with room around the safe one, but for the sides that the policy keeps alone.

    Those bound the certified set, and so the barrier need not.
    """
    box, pushes = problem.safe_box, problem.disturbance_box
    noise = np.array(problem.measurement_error, dtype=float)
    x, w, e = np.hsplit(unit_points(2 * len(box) + len(pushes), 2000), [len(box), -len(box)])
    x = box.centre + 0.999 * box.radius * x
    after = problem.step(x, policy(problem, x + noise * e), pushes.centre + pushes.radius * w)
    is_kept = (np.abs(after - box.centre) < 0.999 * box.radius).all(axis=0)
    domain = short_box(box.centre, _SPARE * box.radius)
    for index in np.flatnonzero(is_kept).tolist():
        if index not in problem.assumed:
            ends = box.centre[index] + 0.999 * box.radius[index] * np.array([-1, 1])
            domain = domain.with_interval(index, *map(exact, ends.tolist()))
    return domain
