"""The three moves of the expansion at one choice of degrees, named for what each one solves for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbc_offline.sos.cores import each
from sbc_offline.sos.monomials import to_terms
from sbc_offline.sos.program import LinearPolynomial, Program
from sbc_offline.sos.prover import Attempt, judge, solve_for_multipliers, without_solver
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.expansion.candidate import SLACK, Candidate, price
from sbc_offline.synthesis.expansion.linearised_program import Step
from sbc_offline.synthesis.expansion.unknowns import Layout, Part, Prepared
from sbc_ros.certificate.condition import Expander, Functions
from sbc_ros.model.numeric import Array

_ROUNDING = 1e-6
_NO_TRACE = 1e12  # worse than that of any barrier


@dataclass(frozen=True)
class Stage:
    layout: Layout
    solver: Solver
    objective: str

    def find_multipliers(self, functions: Functions) -> Candidate:
        """Hold the barriers and policies; find each condition's best multipliers."""
        return self._candidate(functions, self._proofs(self.layout.conditions, Expander(functions)))

    def move_all(self, current: Candidate, radius: float) -> Candidate | None:
        """Move barriers, policies and multipliers, products linearised. This proves nothing."""
        step = Step(self.layout, current, radius, barriers_only=False, objective=self.objective)
        values = self.solver.solve(step.program)
        if values is None:
            return None
        return self._as_promised(current, step, values)

    def fit_barriers(self, current: Candidate, radius: float, best: Candidate) -> Candidate | None:
        """Hold the policies and the barriers' multipliers, and check the result exactly.

        One that would not beat a proved ``best`` even by the solver's word is not checked.
        """
        step = Step(self.layout, current, radius, barriers_only=True, objective=self.objective)
        values = self.solver.solve(step.program)
        if values is None:
            return None
        promised = self._as_promised(current, step, values)
        if best.proved and promised.merit <= best.merit:
            return promised
        expand = Expander(promised.functions)
        attempts: dict[str, Attempt] = {}
        again, left_out = [], []
        for prepared in self.layout.conditions:
            condition = prepared.condition
            if placed := step.placed.get(condition.name):
                room = step.margin(prepared, values)
                attempt = judge(condition, expand, placed, values, room, prepared.scale)
                # New multipliers may make up for rounding, or for a small shortfall of a step that
                # gains more. And a domain's true margin is worth knowing.
                near = room > 0 or best.proved
                if prepared.aside or (near and not attempt.holds):
                    again.append(prepared)
                attempts[condition.name] = attempt
            else:
                left_out.append(prepared)
        attempts |= self._proofs(again, expand)
        # The rest had room to spare, and matter only to a candidate that is otherwise proved.
        if all(attempt.holds for attempt in attempts.values()):
            attempts |= (late := self._proofs(left_out, expand))
            self.layout.broken.update(name for name, attempt in late.items() if not attempt.holds)
        for name, earlier in current.attempts.items():
            attempts.setdefault(name, replace(earlier, holds=False))
        return replace(promised, attempts=attempts, shortfall=self._shortfall(attempts))

    def _as_promised(self, current: Candidate, step: Step, values: Array) -> Candidate:
        """Return the candidate after a step, with the margins that the solver claims."""
        attempts = dict(current.attempts)
        for prepared in self.layout.conditions:
            if placed := step.placed.get(name := prepared.condition.name):
                margin = step.margin(prepared, values)
                attempts[name] = Attempt(False, margin, (), placed.multipliers(values))
        return self._candidate(step.functions(values), attempts)

    def _shortfall(self, attempts: Mapping[str, Attempt]) -> float:
        conditions = (prepared.condition for prepared in self.layout.conditions)
        return sum(price(c) * max(-attempts[c.name].margin, 0) for c in conditions)

    def _proofs(self, conditions: Sequence[Prepared], expand: Expander) -> dict[str, Attempt]:
        attempts = each(lambda prepared: self._prove(prepared, expand), conditions)
        return {p.condition.name: attempt for p, attempt in zip(conditions, attempts, strict=True)}

    def _prove(self, prepared: Prepared, expand: Expander) -> Attempt:
        condition = prepared.condition
        attempt = without_solver(condition, expand) if prepared.aside else None
        if attempt is not None and attempt.margin > SLACK:
            return attempt
        if prepared.aside and prepared.lean.order < prepared.recipe.order:
            attempt = solve_for_multipliers(condition, expand, prepared.lean, self.solver)
            if attempt.margin > SLACK:
                return attempt
        return solve_for_multipliers(
            condition, expand, prepared.recipe, self.solver, prepared.scale
        )

    def _candidate(self, functions: Functions, attempts: Mapping[str, Attempt]) -> Candidate:
        parts = self.layout.parts
        measurements = [part.gauge.measure(functions) for part in parts]
        if self.objective == "trace":
            score = -math.log(sum(part.weight * self._trace(part, functions) for part in parts))
        else:
            score = sum(measurement.score for measurement in measurements)
        return Candidate(functions, attempts, measurements, score, self._shortfall(attempts))

    def _trace(self, part: Part, functions: Functions) -> float:
        """Return the least trace of a P ⪰ 0 with B + 1 = zᵀ P z, to within rounding."""
        program = Program()
        level = LinearPolynomial().add(to_terms(functions[part.task.barrier] + 1))
        for key in part.gram_basis:
            level.add({2 * key: _ROUNDING})
        diagonal = np.diag(program.require_sos(level, part.gram_basis)[0].gram)
        program.minimise(diagonal, 1.0)
        values = self.solver.solve(program)
        return _NO_TRACE if values is None else max(float(values[diagonal].sum()), _ROUNDING)
