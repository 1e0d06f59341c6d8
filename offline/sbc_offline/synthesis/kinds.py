"""The choice between the two kinds of proved set: global barriers, and sets at resting places.

Resting sets go first where a plant has room to go around things, that is, where it can rest
anywhere along two or more states. Global barriers go first elsewhere: they fit a plant's limits
more closely, and need no way on at a tick. Each kind is the other's second chance.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from sbc_offline.sos.solver import OutOfTime, Solver, SolverCrash
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.resting.rest import can_be_steadied, places, rests
from sbc_offline.synthesis.resting.search import Found, find_resting_sets
from sbc_offline.synthesis.resting.share import certified_share
from sbc_offline.synthesis.settings import GLOBAL, RESTING, Settings
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import require_proof
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem

# Resting sets that give less than this of the resting places, or of a speed's range, are kept
# only if no global barrier is found.
_ENOUGH_PLACES = 0.7
_ENOUGH_SPEED = 0.15


def of_the_better_kind(
    problem: Problem,
    settings: Settings,
    solver: str,
    progress: Callable[[str], None],
    keep: Callable[[Certificate], None],
    global_barriers: Callable[[Settings], Certificate],
) -> Certificate:
    """Return a checked certificate, or raise the failure of the kind that suits the problem."""
    if settings.sets == GLOBAL:
        if problem.map is not None:
            raise InputError(
                "synthesis.sets: a global barrier cannot follow a `map`. Leave this key out."
            )
        return global_barriers(settings)
    resting = _RestingSearch(problem, settings, solver, progress)
    rest = next(rests(problem), None)
    roaming = len(places(problem, rest)) if rest else 0
    no_other = problem.map is not None or (rest and roaming and not can_be_steadied(problem, rest))
    if settings.sets == RESTING or no_other:
        return resting.run().certificate

    first = roaming >= 2 and not _asks_for_barriers(settings)
    reserve: Found | SynthesisFailure | None = None
    if first:
        try:
            reserve = resting.run()
            if resting.share >= _ENOUGH_PLACES and reserve.coverage >= _ENOUGH_SPEED:
                return reserve.certificate
            keep(reserve.certificate)
        except SynthesisFailure as failure:
            if failure.impossible or resting.stopped:
                raise
            reserve = failure
        progress("resting sets give no proof, or little room: trying global barriers")
    try:
        return global_barriers(replace(settings, time_limit=resting.seconds_left()))
    except (SynthesisFailure, InputError) as failure:
        if isinstance(reserve, Found):
            progress("no global barrier was found: keeping the resting sets")
            return reserve.certificate
        if reserve is not None and isinstance(failure, InputError):
            raise reserve from failure
        stopped = isinstance(failure.__cause__, KeyboardInterrupt)
        hopeless = stopped or (isinstance(failure, SynthesisFailure) and failure.impossible)
        if roaming and not (first or hopeless or _asks_for_barriers(settings)):
            with suppress(SynthesisFailure):
                return resting.run().certificate
        raise


def _asks_for_barriers(settings: Settings) -> bool:
    """Say whether a setting is given that only global barriers have."""
    return replace(settings, sets=Settings.sets, iterations=None, time_limit=None) != Settings()


class _RestingSearch:
    def __init__(
        self, problem: Problem, settings: Settings, solver: str, progress: Callable[[str], None]
    ) -> None:
        self.problem, self.progress = problem, progress
        self.share, self.stopped = 0.0, False
        self._began = time.monotonic()
        limit = settings.time_limit
        self._solver = Solver(solver, None if limit is None else self._began + limit)

    def run(self) -> Found:
        try:
            found = find_resting_sets(self.problem, self._solver, self._tick)
        except (OutOfTime, SolverCrash, KeyboardInterrupt) as stop:
            self.stopped = True
            reason = (
                "the time limit passed" if isinstance(stop, OutOfTime) else "the search stopped"
            )
            raise SynthesisFailure(
                "none so far",
                f"{reason} before the first proof.",
                "let it run longer, or allow more time with --time-limit.",
            ) from stop
        require_proof(found.certificate)
        assert found.certificate.resting is not None
        self.share = certified_share(found.certificate.resting) or 0.0
        news = f"{self.share:.1%} of the safe resting places: proved"
        self.progress(f"{time.monotonic() - self._began:6.1f} s  at rest    {news}")
        return found

    def seconds_left(self) -> float | None:
        deadline = self._solver.deadline
        return None if deadline is None else deadline - time.monotonic()

    def _tick(self) -> None:
        if (left := self.seconds_left()) is not None and left <= 0:
            raise OutOfTime
