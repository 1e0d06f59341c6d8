"""Putting the results of the searches together as a certificate."""

from collections.abc import Sequence
from dataclasses import replace

from sbc_offline.sos.monomials import to_terms
from sbc_offline.synthesis.expansion.degrees import Ladder
from sbc_offline.synthesis.rounding import short_polynomial
from sbc_ros.certificate.certificate import Certificate, Iterate, OpacityPart, Piece, SafetyPart
from sbc_ros.certificate.condition import (
    AUGMENTED_BARRIER,
    BARRIER,
    PAIR_POLICY,
    POLICY,
    SHADOW_POLICY,
    component,
)
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

# Iterates are kept to draw the sets' growth, for which few digits and a few of them are enough.
_HISTORY_SCALE = 1e6
_HISTORY_LENGTH = 16


def assemble(ladders: Sequence[Ladder], pairing: Sequence[Piece]) -> Certificate:
    """Return the certificate made of the ladders' best candidates, the safety ladder first."""
    tasks = [seed.task for ladder in ladders for seed in ladder.seeds]
    problem, functions = tasks[0].problem, ladders[-1].best.functions

    def policy(name: str) -> tuple[Polynomial, ...]:
        return tuple(functions[component(name, index)] for index in range(len(problem.inputs)))

    opacity = None
    if problem.opacity:
        opacity = OpacityPart(
            Box(tasks[-1].box.intervals[len(problem.states) :]),
            functions[AUGMENTED_BARRIER],
            policy(SHADOW_POLICY),
            policy(PAIR_POLICY) if PAIR_POLICY in tasks[-1].policies else None,
            tuple(pairing),
        )
    attempts = {name: attempt for ladder in ladders for name, attempt in ladder.attempts.items()}
    iterates = [iterate for ladder in ladders for iterate in ladder.history]
    return Certificate(
        problem,
        SafetyPart(tasks[0].box, functions[BARRIER], policy(POLICY)),
        opacity,
        {name: attempt.witness for name, attempt in attempts.items() if attempt.witness},
        (*_thinned(iterates, BARRIER), *_thinned(iterates, AUGMENTED_BARRIER)),
    )


def _thinned(iterates: Sequence[Iterate], stage: str) -> list[Iterate]:
    own = [iterate for iterate in iterates if iterate.stage == stage]
    count = min(len(own), _HISTORY_LENGTH)
    kept = [own[round(step * (len(own) - 1) / max(count - 1, 1))] for step in range(count)]
    return [
        replace(i, barrier=short_polynomial(i.barrier.size, to_terms(i.barrier), _HISTORY_SCALE))
        for i in kept
    ]
