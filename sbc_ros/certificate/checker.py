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
    Kind,
    components,
)
from sbc_ros.certificate.opacity_conditions import PairFrame, opacity_conditions
from sbc_ros.certificate.pairing_conditions import pairing_conditions, uncovered_starts
from sbc_ros.certificate.resting.proof import verdicts
from sbc_ros.certificate.safety_conditions import safety_conditions
from sbc_ros.certificate.sampling.statement import Unsampled
from sbc_ros.errors import InputError, ProofError
from sbc_ros.model.polynomial import Polynomial, pack
from sbc_ros.model.work import limited, spend, spend_products

_LARGEST_MARGIN = Fraction(10**300)  # margins are reported as floats
# The work limit, in the steps of `sbc_ros.model.work`. A true proof has a witness for each tick of
# delay, and as many numbers as its degrees need, so the limit grows with both, up to a ceiling.
BASE_WORK = 10_000_000
_WORK_PER_WITNESS = 15_000  # times the square of the number of states
_WORK_PER_NUMBER = 500
_WORK_FOR_A_MODEL = 60_000_000
MOST_WORK = 1_000_000_000


class IncompleteProof(InputError, ProofError):
    """The last witnesses are missing: the file is damaged, and so its proof does not hold."""


@dataclass(frozen=True)
class Outcome:
    """The verdict on one statement. ``margin`` is None where there is no such number.

    A statement that fails has the conditions that lack a proof, or else may have a ``reason``.
    """

    name: str
    statement: str
    holds: bool
    margin: float | None = None
    failures: tuple[Condition, ...] = ()
    reason: str = ""


def check(certificate: Certificate) -> list[Outcome]:
    """Derive all conditions from the certificate's problem, and check each against its witness.

    Raise `TooMuchWork`, an `InputError`, at the work limit.
    """
    with limited(work_limit(certificate)):
        return _outcomes(certificate)


def work_limit(certificate: Certificate) -> int:
    squares = (square for witness in certificate.proof.values() for square in witness)
    numbers = sum(len(row) for square in squares for row in square.rows)
    witnesses = len(certificate.proof) * len(certificate.problem.states) ** 2
    base = BASE_WORK + _WORK_FOR_A_MODEL * bool(certificate.sampling)
    return min(base + _WORK_PER_WITNESS * witnesses + _WORK_PER_NUMBER * numbers, MOST_WORK)


def _outcomes(certificate: Certificate) -> list[Outcome]:
    try:
        model = certificate.model
    except Unsampled as failure:
        return [Outcome(failure.name, str(failure), False)]
    pairing, outcomes = certificate.opacity.pairing if certificate.opacity else (), []
    if sets := certificate.resting:
        for name, statement, room, objection in verdicts(sets, pairing):
            outcomes.append(Outcome(name, statement, not objection, room, (), str(objection or "")))
    expand = Expander(functions_of(certificate))
    groups: dict[str, list[tuple[Condition, Fraction | None]]] = {}
    for condition in conditions_of(certificate):
        found = margin(condition, expand, certificate.proof.get(condition.name, ()))
        groups.setdefault(condition.group, []).append((condition, found))
    outcomes += [_outcome(name, parts) for name, parts in groups.items()]
    if certificate.sampling:
        statement = "the equations are within their remainders of the model that is proved"
        outcomes.insert(0, Outcome("model", statement, True))
    if certificate.problem.opacity is not None:
        covered = bool(pairing) and not uncovered_starts(model, pairing)
        outcomes.append(Outcome("pairing.cover", "every start has a shadow", covered))
    return outcomes


def require_proof(certificate: Certificate) -> None:
    """Raise `ProofError` unless every condition holds."""
    outcomes = check(certificate)
    refuse_if_cut_short(certificate, outcomes)
    failed = [outcome for outcome in outcomes if not outcome.holds]
    if failed:
        more = f" (and {len(failed) - 1} more)" if len(failed) > 1 else ""
        raise ProofError(
            f"the proof fails at {failed[0].name}, '{failed[0].statement}'{more}. "
            "Run `sbc verify` for the details, and `sbc synth` for a new certificate."
        )


def refuse_if_cut_short(certificate: Certificate, outcomes: Sequence[Outcome]) -> None:
    """Raise `IncompleteProof` if all that is wrong is that the proof's last witnesses are missing.

    The proof ends the file. It follows the order of the conditions, but for those about the boxes.
    """
    failed = [outcome for outcome in outcomes if not outcome.holds]
    missing = [condition for outcome in failed for condition in outcome.failures]
    if not missing or any(condition.name in certificate.proof for condition in missing):
        return
    witnessed = {name.partition("#")[0] for name in certificate.proof}
    last = max((i for i, outcome in enumerate(outcomes) if outcome.name in witnessed), default=0)
    at_the_end = any(outcome.failures for outcome in outcomes[last:])
    if at_the_end or any(condition.kind is Kind.DOMAIN for condition in missing):
        raise IncompleteProof(
            f"the proof fails at {missing[0].group}, for which it has no witness: the file is cut "
            "short, or was edited. Copy it again, or write it again with `sbc synth`."
        )


def conditions_of(certificate: Certificate) -> list[Condition]:
    """Return the conditions that need a witness. Those of resting sets need none."""
    if certificate.resting:
        return []
    problem, domain, part = certificate.model, certificate.safety.domain, certificate.opacity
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
    return remainder.unit_range()[0] - expand.dust(condition.claim)


def is_enough(condition: Condition, bound: Fraction | None) -> bool:
    """Say whether a lower bound on the claim establishes the condition."""
    return bound is not None and (bound > 0 if condition.strict else bound >= 0)


def _expand(square: Square, size: int) -> Polynomial:
    """Return ‖2^exponent · rows · z‖², a sum of squares by construction."""
    bits = max((abs(value).bit_length() for row in square.rows for value in row), default=0)
    spend(len(square.basis) * size)
    spend_products(len(square.basis) ** 2 * (len(square.rows) + 8) // 4, bits, bits)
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
