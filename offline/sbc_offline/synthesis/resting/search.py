"""From a problem to a certificate of resting sets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sbc_offline.sos.prover import prove
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.diagnosis import explanation
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.pairing.cells import NoPairing, pair_starts
from sbc_offline.synthesis.resting import advice
from sbc_offline.synthesis.resting.blocks import Designer, NoDesign
from sbc_offline.synthesis.resting.rest import rests
from sbc_ros.certificate.certificate import Certificate, Piece, Witness
from sbc_ros.certificate.condition import Expander
from sbc_ros.certificate.pairing_conditions import innocence_conditions
from sbc_ros.certificate.resting.design import RestingPart, Role, Unproved
from sbc_ros.certificate.resting.innocence import with_plain_starts
from sbc_ros.certificate.resting.proof import verdicts
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.model.problem import Problem

# How much a held robot's wandering counts against the speeds covered. The second is for starts
# that the first leaves without room.
_TIGHTNESS = (8.0, 200.0)


class Found(NamedTuple):
    """``coverage`` is the least share of a settling state's range that the sets cover."""

    certificate: Certificate
    coverage: float


def find_resting_sets(problem: Problem, solver: Solver, tick: Callable[[], None]) -> Found:
    """Return proved sets, or raise the first failure. ``tick`` is called often, and may raise."""
    failures: list[SynthesisFailure] = []
    pairing: tuple[Sequence[Piece], dict[str, Witness]] | None = None
    for rest in rests(problem):
        tick()
        for tightness in _TIGHTNESS:
            try:
                part, designs = Designer(problem, rest, tightness, tick).design()
            except NoDesign as failure:
                failures.append(advice.no_design(problem, failure))
                break
            pairing = pairing or _paired(problem, solver)
            sets = RestingSets(problem, part)
            failed = next((v for v in verdicts(sets, pairing[0]) if v.objection), None)
            if failed is None:
                coverage = min((design.coverage for design in designs), default=1.0)
                return Found(Certificate.of_resting_sets(problem, part, *pairing), coverage)
            failures.append(advice.unproved(sets, failed))
            if not _can_tighten(part):
                break
    raise failures[0] if failures else advice.no_rest()


def _can_tighten(part: RestingPart) -> bool:
    return bool(part.having(Role.HELD)) or any(block.inputs for block in part.blocks)


def _paired(problem: Problem, solver: Solver) -> tuple[Sequence[Piece], dict[str, Witness]]:
    """Return the pairing of starts, with the witnesses that its shadows are innocent."""
    try:
        plain = with_plain_starts(problem)
        pieces = pair_starts(plain, plain.opacity, solver) if plain.opacity else ()
    except NoPairing as failure:
        raise explanation.no_pairing(problem, failure) from failure
    except Unproved as failure:
        raise SynthesisFailure(
            "pairing", f"{failure}.", "state `initial` more simply."
        ) from failure
    proof = {}
    for index, piece in enumerate(pieces):
        assert plain.opacity is not None
        for condition in innocence_conditions(plain, plain.opacity, index, piece):
            if witness := prove(condition, Expander({}), solver).witness:
                proof[condition.name] = witness
    return pieces, proof
