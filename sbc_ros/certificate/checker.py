"""The exact proof checker. It needs no solver and does no floating-point arithmetic.

A witness for "p > 0 where all gᵢ ≥ 0" is a list of sums of squares σ, each with a product g of
hypotheses. Then p ≥ r = p − Σ σ g wherever the hypotheses hold, whatever the witness is, and r is
bounded below over the unit box term by term. That bound is the condition's margin.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest
from operator import mul

from sbc_ros.certificate.certificate import Certificate, Square, Witness
from sbc_ros.certificate.condition import (
    AUGMENTED_BARRIER,
    BARRIER,
    PAIR_POLICY,
    POLICY,
    SHADOW_POLICY,
    Condition,
    Expander,
    Functions,
    components,
)
from sbc_ros.certificate.opacity_conditions import PairFrame, opacity_conditions
from sbc_ros.certificate.pairing_conditions import pairing_conditions, uncovered_starts
from sbc_ros.certificate.safety_conditions import safety_conditions
from sbc_ros.errors import ProofError
from sbc_ros.model.polynomial import Polynomial, pack

_LARGEST_MARGIN = Fraction(10**300)  # margins are reported as floats


@dataclass(frozen=True)
class Outcome:
    """The verdict on one statement. ``margin`` is None where there is no such number."""

    name: str
    statement: str
    holds: bool
    margin: float | None = None
    failures: tuple[Condition, ...] = ()


def check(certificate: Certificate) -> list[Outcome]:
    """Derive all conditions from the certificate's problem, and check each against its witness."""
    expand = Expander(functions_of(certificate))
    groups: dict[str, list[tuple[Condition, Fraction | None]]] = {}
    for condition in conditions_of(certificate):
        found = margin(condition, expand, certificate.proof.get(condition.name, ()))
        groups.setdefault(condition.group, []).append((condition, found))
    outcomes = [_outcome(name, parts) for name, parts in groups.items()]
    if certificate.problem.opacity is not None:
        pairing = certificate.opacity.pairing if certificate.opacity else ()
        covered = bool(pairing) and not uncovered_starts(certificate.problem, pairing)
        outcomes.append(Outcome("pairing.cover", "every start has a shadow", covered))
    return outcomes


def require_proof(certificate: Certificate) -> None:
    """Raise `ProofError` unless every condition holds."""
    failed = [outcome for outcome in check(certificate) if not outcome.holds]
    if failed:
        more = f" (and {len(failed) - 1} more)" if len(failed) > 1 else ""
        raise ProofError(
            f"the proof fails at {failed[0].name}, '{failed[0].statement}'{more}. "
            "Run `sbc verify` for the details, and `sbc synth` for a new certificate."
        )


def conditions_of(certificate: Certificate) -> list[Condition]:
    problem, domain, part = certificate.problem, certificate.safety.domain, certificate.opacity
    conditions = list(safety_conditions(problem, domain))
    if problem.opacity is not None and part is not None:
        frame = PairFrame(problem, problem.opacity, domain, part.offset_domain)
        conditions += opacity_conditions(frame, own_policy=part.pair_policy is not None)
        conditions += pairing_conditions(frame, part.pairing)
    return conditions


def functions_of(certificate: Certificate) -> Functions:
    """Return the certificate's polynomials under the names that conditions use."""
    safety, opacity = certificate.safety, certificate.opacity
    functions = {BARRIER: safety.barrier, **components(POLICY, safety.policy)}
    if opacity is not None:
        functions[AUGMENTED_BARRIER] = opacity.barrier
        functions |= components(SHADOW_POLICY, opacity.shadow_policy)
        functions |= components(PAIR_POLICY, opacity.pair_policy or ())
    return functions


def margin(condition: Condition, expand: Expander, witness: Witness) -> Fraction | None:
    """Return the lower bound on the claim that the witness proves, or None if it does not fit."""
    remainder = expand(condition.claim)
    hypotheses = condition.hypotheses(expand) if witness else []
    for square in witness:
        variables = {index for monomial in square.basis for index in monomial}
        if not (
            variables <= set(range(condition.size))
            and set(square.given) <= set(range(len(hypotheses)))
            and all(len(row) <= len(square.basis) for row in square.rows)
        ):
            return None
        term = _expand(square, condition.size)
        for index in square.given:
            term = term * hypotheses[index]
        remainder = remainder - term
    return remainder.unit_range()[0]


def is_enough(condition: Condition, bound: Fraction | None) -> bool:
    """Say whether a lower bound on the claim establishes the condition."""
    return bound is not None and (bound > 0 if condition.strict else bound >= 0)


def _expand(square: Square, size: int) -> Polynomial:
    """Return ‖2^exponent · rows · z‖², a sum of squares by construction."""
    keys = [pack(monomial.count(index) for index in range(size)) for monomial in square.basis]
    columns = list(zip_longest(*square.rows, fillvalue=0))
    terms: dict[int, int] = {}
    for i, left in enumerate(columns):
        for j, right in enumerate(columns[: i + 1]):
            key = keys[i] + keys[j]
            terms[key] = terms.get(key, 0) + sum(map(mul, left, right)) * (1 if i == j else 2)
    return Polynomial(size, terms) * Fraction(4) ** square.exponent


def _outcome(name: str, parts: Sequence[tuple[Condition, Fraction | None]]) -> Outcome:
    failures = tuple(condition for condition, bound in parts if not is_enough(condition, bound))
    bounds = [bound for _, bound in parts if bound is not None]
    least = None
    if len(bounds) == len(parts):
        least = float(max(-_LARGEST_MARGIN, min(_LARGEST_MARGIN, *bounds)))
    return Outcome(name, parts[0][0].statement, not failures, least, failures)
