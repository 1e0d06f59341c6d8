"""All conditions of a certificate of resting sets, each with its verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from sbc_ros.certificate.certificate import OpacityPart, Piece
from sbc_ros.certificate.condition import Condition
from sbc_ros.certificate.pairing_conditions import innocence_conditions
from sbc_ros.certificate.resting.derivation import prove_block, require_rest
from sbc_ros.certificate.resting.design import Block, Unproved
from sbc_ros.certificate.resting.innocence import with_plain_starts
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.certificate.resting.slopes import Slopes
from sbc_ros.certificate.resting.starts import prove_pairs, prove_starts
from sbc_ros.model.problem import Opacity, Problem


class Verdict(NamedTuple):
    """A condition holds unless there is an ``objection``."""

    name: str
    statement: str
    margin: float | None
    objection: Unproved | None


def verdicts(sets: RestingSets, pairing: Sequence[Piece]) -> Iterator[Verdict]:
    """Judge all but the innocence and cover of the pairing, which both kinds of set share.

    The starts are judged only if the sets that they are to be in are proved.
    """
    problem = sets.problem
    found = list(_about_blocks("", problem, sets))
    if problem.opacity:
        found += _about_blocks("shadow.", sets.shadow_problem, sets)
    yield from found
    if any(verdict.objection for verdict in found):
        return
    for number, region in enumerate(problem.initial, 1):
        statement = f"from every start in initial region {number}, the policy keeps the robot safe"
        yield _judged(f"initial.{number}", statement, partial(prove_starts, sets, region))
    if problem.opacity:
        statement = "from every start, the policies keep the shadow allowed and the secret deniable"
        yield _judged(
            "pairing.certified", statement, partial(_pairs, sets, problem.opacity, pairing)
        )


def innocence_of(problem: Problem, opacity: OpacityPart | None) -> list[Condition]:
    """Return the conditions that each shadow starts innocent. Without any, `verdicts` objects."""
    try:
        plain = with_plain_starts(problem)
    except Unproved:
        return []
    if plain.opacity is None or opacity is None:
        return []
    pieces = enumerate(opacity.pairing)
    return [c for i, piece in pieces for c in innocence_conditions(plain, plain.opacity, i, piece)]


def _about_blocks(prefix: str, problem: Problem, sets: RestingSets) -> Iterator[Verdict]:
    slopes, who = Slopes(problem, sets.part), "shadow" if prefix else "robot"
    statement = f"the {who} can rest anywhere along its drifting states, with allowed inputs"
    rest = _judged(f"{prefix}rest", statement, partial(require_rest, slopes))
    yield rest
    for number, block in enumerate(() if rest.objection else sets.part.blocks, 1):
        names = ", ".join(problem.states[i] for i in block.states)
        statement = f"the policy brings the {who}'s {names} to rest, or holds it near there"
        yield _judged(f"{prefix}block.{number}", statement, partial(_decay, slopes, block))


def _decay(slopes: Slopes, block: Block) -> float:
    return 1 - prove_block(slopes, block).reach.rate


def _pairs(sets: RestingSets, opacity: Opacity, pairing: Sequence[Piece]) -> float:
    with_plain_starts(sets.problem)  # or else `innocence_of` has nothing to show
    return min((prove_pairs(sets, opacity, piece) for piece in pairing), default=0.0)


def _judged(name: str, statement: str, prove: Callable[[], float | None]) -> Verdict:
    try:
        return Verdict(name, statement, prove(), None)
    except Unproved as objection:
        return Verdict(name, statement, None, objection)
