"""All conditions of a certificate of resting sets, each with its verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from sbc_ros.certificate.certificate import Piece
from sbc_ros.certificate.resting.derivation import prove_block, require_rest
from sbc_ros.certificate.resting.design import Block, Unproved
from sbc_ros.certificate.resting.innocence import prove_initial, prove_not_secret
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.certificate.resting.slopes import Slopes
from sbc_ros.certificate.resting.starts import prove_pairs, prove_starts
from sbc_ros.model.problem import Problem


class Verdict(NamedTuple):
    """A condition holds unless there is an ``objection``."""

    name: str
    statement: str
    margin: float | None
    objection: Unproved | None


def verdicts(sets: RestingSets, pairing: Sequence[Piece]) -> Iterator[Verdict]:
    """Judge all but the cover of the pairing, which both kinds of set share.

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
    if opacity := problem.opacity:
        for name, statement, prove in (
            ("initial", "every shadow starts in the initial set", partial(prove_initial, problem)),
            (
                "secret",
                "no shadow starts in the initial-state secret",
                partial(prove_not_secret, problem, opacity),
            ),
            (
                "certified",
                "from every start, the policies keep the shadow allowed and the secret deniable",
                partial(prove_pairs, sets, opacity),
            ),
        ):
            yield _judged(f"pairing.{name}", statement, partial(_of_all, prove, pairing))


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


def _of_all(prove: Callable[[Piece], float | None], pairing: Sequence[Piece]) -> float | None:
    margins = [prove(piece) for piece in pairing]
    return min((margin for margin in margins if margin is not None), default=None)


def _judged(name: str, statement: str, prove: Callable[[], float | None]) -> Verdict:
    try:
        return Verdict(name, statement, prove(), None)
    except Unproved as objection:
        return Verdict(name, statement, None, objection)
