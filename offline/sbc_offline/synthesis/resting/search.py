"""From a problem to a certificate of resting sets."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.diagnosis import explanation
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.pairing.cells import NoPairing, pair_starts
from sbc_offline.synthesis.resting import advice
from sbc_offline.synthesis.resting.blocks import Designer, NoDesign
from sbc_offline.synthesis.resting.rest import rests
from sbc_ros.certificate.certificate import Certificate, Piece
from sbc_ros.certificate.resting.design import RestingPart, Unproved
from sbc_ros.certificate.resting.innocence import prove_initial, prove_not_secret
from sbc_ros.certificate.resting.proof import verdicts
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Region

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
    pairing = cache(partial(_paired, problem, solver))
    for rest in rests(problem):
        try:
            return _about(rest, problem, pairing, tick)
        except SynthesisFailure as failure:
            failures.append(failure)
    raise failures[0] if failures else advice.no_rest()


def _about(
    rest: RestingPart,
    problem: Problem,
    pairing: Callable[[], Sequence[Piece]],
    tick: Callable[[], None],
) -> Found:
    failures = []
    for tightness in _TIGHTNESS:
        tick()
        try:
            part, designs = Designer(problem, rest, tightness, tick).design()
        except NoDesign as failure:
            failures.append(advice.no_design(problem, failure))
            break
        sets = RestingSets(problem, part)
        failed = next((v for v in verdicts(sets, pairing()) if v.objection), None)
        if failed is None:
            return Found(
                Certificate.of_resting_sets(problem, part, pairing()),
                min((design.coverage for design in designs), default=1.0),
            )
        failures.append(advice.unproved(sets, failed))
        if all(design.reach.settles for design in designs):
            break
    raise failures[0]


def _paired(problem: Problem, solver: Solver) -> Sequence[Piece]:
    if (opacity := problem.opacity) is None:
        return ()

    def is_innocent(piece: Piece) -> bool:
        try:
            prove_initial(problem, piece)
            prove_not_secret(problem, opacity, piece)
        except Unproved:
            return False
        return True

    secrets = tuple(_near_starts(problem, secret) for secret in opacity.initial_state_secret)
    try:
        return pair_starts(
            problem, replace(opacity, initial_state_secret=secrets), solver, is_innocent
        )
    except NoPairing as failure:
        raise explanation.no_pairing(problem, failure) from failure


def _near_starts(problem: Problem, region: Region) -> Region:
    """Give a region's angles in the turn of the starts, so that the search sees its faces."""
    start, bounds = problem.initial[0].box(problem.state_box).centre, list(region.bounds)
    for index in problem.angles:
        if bound := bounds[index]:
            turns = exact(math.tau) * round((start[index] - float(sum(bound)) / 2) / math.tau)
            bounds[index] = bound[0] + turns, bound[1] + turns
    return replace(region, bounds=tuple(bounds))
