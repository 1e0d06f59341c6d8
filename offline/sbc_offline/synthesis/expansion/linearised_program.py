"""The program for one step of the expansion: all conditions, linearised at a candidate."""

from __future__ import annotations

import math

import numpy as np

from sbc_offline.sos.axes import AlongAxes, Axes
from sbc_offline.sos.monomials import to_terms
from sbc_offline.sos.program import ONE, LinearPolynomial, Program
from sbc_offline.sos.prover import Placed, place
from sbc_offline.sos.tangent import names_in, tangent
from sbc_offline.synthesis.expansion.candidate import SLACK, Candidate, aim, price
from sbc_offline.synthesis.expansion.unknowns import Layout, Part, Prepared
from sbc_offline.synthesis.expansion.volume import Measurement, basis_values
from sbc_offline.synthesis.rounding import short_composition, short_polynomial
from sbc_ros.certificate.condition import Expander, Functions
from sbc_ros.model.numeric import Array

_TRUSTED_LEVEL = 1.5  # the trust region measures changes where B + 1 is below this
_TRUST_POINTS = 2000
_DEEPEST_LEVEL = 0.3
# The guard's margins are shares of a barrier's largest coefficient, so those of a steep barrier
# would take up its set. This bounds the coefficients' Euclidean norm.
_LARGEST_COEFFICIENTS = 1.5e4
_MULTIPLIER_RADII = 2.0  # a multiplier may change by this many radii, as a share of its size


class Step:
    """Changes of the polynomials within a trust region of this ``radius``, and new multipliers.

    With ``barriers_only``, the policies and the barriers' multipliers are held. All conditions are
    then linear in the unknowns, so nothing is lost by linearising.
    """

    def __init__(
        self, layout: Layout, current: Candidate, radius: float, barriers_only: bool, objective: str
    ) -> None:
        self.program = Program(rough=True)
        self.placed: dict[str, Placed] = {}
        self._layout, self._current, self._radius = layout, current, radius
        self._barriers_only = barriers_only
        self._expand, self._axes = Expander(current.functions), layout.axes
        self._along = AlongAxes(current.functions, layout.axes) if layout.axes else self._expand
        names = [part.task.barrier for part in layout.parts] if barriers_only else layout.bases
        self._bases = {name: layout.bases[name] for name in names}
        self._changes = {name: self.program.unknowns(len(b)) for name, b in self._bases.items()}
        self._shortfalls: dict[str, int] = {}
        for part, measurement in zip(layout.parts, current.measurements, strict=True):
            self._add_objective(part, measurement, objective)
            self._add_trust_region(part, measurement)
            if self._axes:
                self._keep_coefficients_small(part.task.barrier, self._axes)
            if current.shortfall or objective == "trace":
                self._keep_deep(part, measurement)
        # Beside a large barrier, a step that fails costs far more than a few small conditions.
        slack = SLACK + radius * layout.parts[-1].task.has_large_fixed_barrier
        for prepared in layout.conditions:
            name = prepared.condition.name
            if (
                not prepared.aside
                or name in layout.broken
                or current.attempts[name].margin <= slack
            ):
                self._add_condition(prepared)

    def functions(self, values: Array) -> Functions:
        """Return the polynomials after the step, given the program's solution."""
        functions = dict(self._current.functions)
        for name, unknowns in self._changes.items():
            unit = self._layout.units[name]
            terms = dict(zip(self._bases[name], (values[unknowns] * unit).tolist(), strict=True))
            if self._axes:
                functions[name] += short_composition(terms, self._axes.coordinates, unit)
            else:
                functions[name] += short_polynomial(functions[name].size, terms, unit)
        return functions

    def margin(self, prepared: Prepared, values: Array) -> float:
        """Return the margin that the program's solution claims for a condition."""
        return aim(prepared.condition) - float(values[self._shortfalls[prepared.condition.name]])

    def _add_objective(self, part: Part, measurement: Measurement, objective: str) -> None:
        """Require B + 1 = zᵀ P z with P ⪰ 0; then lower P's trace, or raise the volume."""
        name = part.task.barrier
        level = LinearPolynomial().add(to_terms(self._along(self._current.functions[name] + 1)))
        for key, unknown in zip(self._bases[name], self._changes[name].tolist(), strict=True):
            level.add({key: 1.0}, unknown)
        gram = self.program.require_sos(level, part.gram_basis)[0].gram
        if objective == "trace":
            # The score is −log of the weighted traces, and this is its first-order change.
            self.program.minimise(np.diag(gram), part.weight * math.exp(self._current.score))
        else:
            slopes = measurement.gradient(self._bases[name], self._axes)
            self.program.minimise(self._changes[name], -slopes)

    def _add_trust_region(self, part: Part, measurement: Measurement) -> None:
        """Bound the root mean square of each change over the set and a little beyond it."""
        task = part.task
        order = np.argsort(measurement.levels, kind="stable")
        inside = np.sort(order[: max(50, int((measurement.levels < _TRUSTED_LEVEL).sum()))])
        barrier = self._current.functions[task.barrier]
        points = part.gauge.spread(
            measurement.points[inside[:_TRUST_POINTS]], barrier, _TRUSTED_LEVEL
        )
        for name in (task.barrier, *task.inputs):
            if name in self._changes:
                table = basis_values(self._bases[name], points, self._axes)
                moments = table.T @ table / len(table)
                root = np.linalg.cholesky(moments + np.diag(1e-7 * np.diag(moments) + 1e-12)).T
                self.program.require_ball(np.asarray(root), self._changes[name], self._radius)

    def _keep_deep(self, part: Part, measurement: Measurement) -> None:
        """Forbid flattening B toward zero, which lowers shortfalls and traces and gains nothing."""
        name, deepest = part.task.barrier, measurement.levels.argmin()
        values = basis_values(self._bases[name], measurement.points[[deepest]], self._axes)[0]
        room = max(_DEEPEST_LEVEL - measurement.levels[deepest], 0.0)
        unknowns = [ONE, *self._changes[name].tolist()]
        self.program.non_negatives.append(unknowns, [room, *(-values).tolist()])

    def _keep_coefficients_small(self, name: str, axes: Axes) -> None:
        present = to_terms(self._current.functions[name])
        most = max(_LARGEST_COEFFICIENTS, 1.01 * math.hypot(*present.values()))
        share = LinearPolynomial().add(present, weight=1 / most)
        for key, unknown in zip(self._bases[name], self._changes[name].tolist(), strict=True):
            share.add(axes.monomial(key), unknown, 1 / most)
        self.program.require_small(share, 1.0)

    def _add_condition(self, prepared: Prepared) -> None:
        condition, program = prepared.condition, self.program
        expand = self._along if prepared.recipe.axes else self._expand
        present = {
            index: multiplier
            for index, multiplier in self._current.attempts[condition.name].multipliers.items()
            if index < len(condition.given) and names_in(condition.given[index]) & set(self._bases)
        }
        # σ g ≈ σ g₀ + σ₀ (g − g₀): the change of each hypothesis joins the claim's own.
        claim = LinearPolynomial().add(to_terms(expand(condition.claim) / prepared.scale))
        pieces = [(condition.claim, {0: 1 / prepared.scale})]
        pieces += [
            (condition.given[index], {key: -value for key, value in multiplier.terms.items()})
            for index, multiplier in present.items()
        ]
        for expression, factor in pieces:
            for name, index, terms in tangent(expression, factor, expand, self._bases, self._axes):
                claim.add(terms, int(self._changes[name][index]), self._layout.units[name])

        shortfall = self._shortfalls[condition.name] = program.non_negative()
        program.minimise(shortfall, price(condition))
        claim.add({0: -aim(condition)}).add({0: 1.0}, shortfall)
        held = present if self._barriers_only else {}
        placed = place(program, condition.hypotheses(self._expand), prepared.recipe, claim, held)
        self.placed[condition.name] = placed
        for index in sorted(present.keys() - held.keys()):
            square, size = placed.squares[index]
            change = LinearPolynomial().add(present[index].terms)
            change.subtract(square, {0: 1 / size})
            length = max(math.hypot(*present[index].terms.values()), 0.1)
            program.require_small(change, _MULTIPLIER_RADII * self._radius * length)
