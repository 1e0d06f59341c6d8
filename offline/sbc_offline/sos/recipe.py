"""Which sums of squares a condition's proof may use, and what solving for them will cost."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from sbc_offline.sos.axes import Axes
from sbc_offline.sos.monomials import Terms, half_basis, to_terms, up_to_degree, variable
from sbc_ros.certificate.condition import Condition, Expander, Kind
from sbc_ros.model.polynomial import Polynomial, unpack

# Above this many monomials, a basis keeps only those that are at most linear in the small errors.
_FULL_IN_ERRORS = 30


@dataclass(frozen=True)
class Recipe:
    """The monomials of σ₀, and those of the multiplier of each hypothesis, by its index.

    With ``axes``, they are monomials of its variables.
    """

    basis: tuple[int, ...]
    multipliers: tuple[tuple[int, tuple[int, ...]], ...]
    axes: Axes | None = None

    def along(self, axes: Axes | None) -> Recipe:
        """Return the recipe in the variables of ``axes``, if it allows the same proofs there."""
        bases = (self.basis, *(basis for _, basis in self.multipliers))
        return replace(self, axes=axes) if axes and all(map(axes.spans, bases)) else self

    def posed(self, polynomial: Polynomial) -> Terms:
        """Return a polynomial in the recipe's variables."""
        return to_terms(self.axes.rewritten(polynomial) if self.axes else polynomial)

    @property
    def order(self) -> int:
        """The number of rows of the largest Gram matrix."""
        return len(self.basis)

    @cached_property
    def seconds(self) -> float:
        """A rough and repeatable estimate of the time that one solve takes."""
        orders = [self.order, *(len(basis) for _, basis in self.multipliers)]
        equations = len({a + b for a in self.basis for b in self.basis})
        by_blocks = 0.04 + 1.2e-8 * equations * self.order**3 + 4e-9 * equations**3
        return min(_clarabel_seconds(orders), by_blocks)


def _clarabel_seconds(orders: Iterable[int]) -> float:
    """Estimate Clarabel's time for Gram matrices of these orders.

    It factors a dense block with one row for each of a matrix's n(n + 1)/2 entries.
    """
    entries = [order * (order + 1) / 2 for order in orders]
    return 0.005 + sum(0.002 + 1.2e-6 * count**2 + 4e-10 * count**3 for count in entries)


def choose_recipe(
    condition: Condition, expand: Expander, extra: int = 0, unused: Collection[int] = ()
) -> Recipe:
    """Choose a sparse basis that can form the claim and each hypothesis.

    ``extra`` makes room for the first hypothesis to have a multiplier of degree 2 · extra. The
    hypotheses with the indices ``unused`` get no room and no multiplier.
    """
    size, major = condition.size, condition.size - condition.minor
    halves = [
        {0} if index in unused else half_basis(expand(g).numerators, size)
        for index, g in enumerate(condition.given)
    ]
    halves += [{0, variable(index)} for index in range(size)]
    basis = half_basis(expand(condition.claim).numerators, size)
    basis = basis.union(*halves[: len(condition.given)])
    if condition.kind is Kind.EXCLUSION and condition.given:
        basis |= _matching_degree(expand(condition.claim), expand(condition.given[0]), halves[0])
    if halves:
        first = halves[0] if condition.given else set(basis)
        basis |= {a + b for a in first for b in up_to_degree(range(major), extra)}
    if condition.kind is not Kind.INVARIANCE or len(basis) > _FULL_IN_ERRORS:
        allowed = 1 if condition.kind is Kind.INVARIANCE else 0
        basis = {key for key in basis if sum(unpack(key, size)[major:]) <= allowed}
    ordered = sorted(basis)
    multipliers = (
        (index, tuple(key for key in ordered if all(key + part in basis for part in half)))
        for index, half in enumerate(halves)
        if index not in unused
    )
    return Recipe(tuple(ordered), tuple(entry for entry in multipliers if entry[1]))


def _matching_degree(claim: Polynomial, hypothesis: Polynomial, half: set[int]) -> set[int]:
    """Return monomials for a multiplier, in the claim's variables, that makes up its degree."""
    used = [index for index in range(claim.size) if claim.degree([index])]
    lacking = (claim.degree() + 1) // 2 - (hypothesis.degree() + 1) // 2
    return {a + b for a in half for b in up_to_degree(used, lacking)}
