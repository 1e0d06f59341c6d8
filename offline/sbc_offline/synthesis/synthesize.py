"""From a problem to a proved certificate: the order of the searches, and what survives a stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

from sbc_offline.sos.solver import DEFAULT_SOLVER, OutOfTime, Solver, SolverCrash
from sbc_offline.synthesis import explanation
from sbc_offline.synthesis.assembly import assemble
from sbc_offline.synthesis.ellipsoid import NoFirstSet
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.framing import Seed, opacity_seed, safety_seed
from sbc_offline.synthesis.impossibility import refuse_if_impossible
from sbc_offline.synthesis.ladder import Ladder
from sbc_offline.synthesis.pairing import NoPairing, pair_starts
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.size import refuse_if_too_large
from sbc_ros.certificate.certificate import Certificate, Piece
from sbc_ros.certificate.checker import require_proof
from sbc_ros.certificate.condition import AUGMENTED_BARRIER, BARRIER
from sbc_ros.model.problem import Problem

_SAFETY_SHARE = 0.5  # of a time limit, where the pair's search has yet to come
_OWN_POLICY_GAIN = 1.15  # the pair gets a policy of its own only for this much more room
_DEFAULT_GAIN_DEGREE = 2
_DEFAULTS = Settings()


def synthesize(
    problem: Problem,
    settings: Settings = _DEFAULTS,
    solver: str = DEFAULT_SOLVER,
    progress: Callable[[str], None] = lambda line: None,
) -> Certificate:
    """Return a certificate that has passed the exact checker, or raise `SynthesisFailure`.

    At the time limit, on Ctrl-C and on a solver's crash, that is the last one that was complete.
    """
    refuse_if_too_large(problem)
    search = _Search(problem, settings, Solver(solver), progress)
    refuse_if_impossible(problem)
    try:
        search.run()
    except (OutOfTime, SolverCrash, MemoryError, KeyboardInterrupt) as stop:
        reason, advice = _describe_stop(stop)
        if search.certificate is None:
            raise SynthesisFailure(
                "none so far", f"{reason} before the first proof.", advice
            ) from stop
        progress(f"{reason}: keeping the last proved certificate")
    if search.certificate is None:
        raise search.explain()
    require_proof(search.certificate)
    return search.certificate


class _Search:
    """Ellipsoids first, for a certificate within seconds; then the barrier grows, then the pair's."""

    def __init__(
        self, problem: Problem, settings: Settings, solver: Solver, progress: Callable[[str], None]
    ) -> None:
        self.problem, self.settings, self.solver, self.progress = (
            problem,
            settings,
            solver,
            progress,
        )
        self.certificate: Certificate | None = None
        self.explain: Callable[[], SynthesisFailure]
        self._rank = (0.0, 0.0)
        self._pairing: Sequence[Piece] = ()
        self._began = time.monotonic()
        self._allow(1.0)

    def run(self) -> None:
        problem = self.problem
        try:
            if problem.opacity:
                self._pairing = pair_starts(problem, problem.opacity, self.solver)
            degree = self.settings.policy_degree
            seed = safety_seed(problem, self.solver, degree - 1 if degree else _DEFAULT_GAIN_DEGREE)
        except NoPairing as failure:
            raise explanation.no_pairing(problem, failure) from failure
        except NoFirstSet as failure:
            raise explanation.no_first_set(problem, BARRIER, failure) from failure
        safety = self._started([seed])
        self._follow(safety.climb(until_proved=problem.opacity is not None), safety)
        if not safety.proved:
            raise explanation.unproved(safety)
        if problem.opacity:
            self._add_opacity(safety)

    def _add_opacity(self, safety: Ladder) -> None:
        early = copy(safety)
        pair = self._first_pair(early, explore=False)
        if self.settings.iterations == 0:
            return
        if self.settings.objective == "trace" and pair:
            both = self._started(
                [early.seeds[0], replace(pair.seeds[0], functions=pair.best.functions)]
            )
            self._follow(both.climb(), both)
            return
        try:
            self._allow(_SAFETY_SHARE)
            with suppress(OutOfTime):
                self._follow(safety.climb(), safety)
        except KeyboardInterrupt:
            self.progress("interrupted: pairing the last barrier (Ctrl-C again to skip this)")
            self._first_pair(safety, explore=False)
            raise
        finally:
            self._allow(1.0)
        # A barrier grown for itself may leave the pair no room; the early one is the second choice.
        for base in (safety, early) if safety.best is not early.best else (safety,):
            if pair := self._first_pair(base, explore=True):
                self._follow(pair.climb(slice(1, None)), base, pair)
                if pair.proved:
                    return

    def _first_pair(self, safety: Ladder, explore: bool) -> Ladder | None:
        """Return a quadratic pair under k(x), or under a policy of its own if that is much better."""
        if self.problem.opacity is None:
            return None
        base = replace(safety.seeds[0], functions=safety.best.functions)
        whole, best = safety.best.measurements[0].volume, None
        for own_policy in (False, True):
            try:
                seed = opacity_seed(
                    base, self.problem.opacity, self._pairing, own_policy, self.solver
                )
            except NoFirstSet as failure:
                if best is None:
                    self.explain = partial(
                        explanation.no_first_set, self.problem, AUGMENTED_BARRIER, failure
                    )
                continue
            pair = self._started([seed], safety)
            if explore:
                self._follow(pair.climb(slice(1)), safety, pair)
            if best is None or _prefer_own(pair, best):
                best = pair
            if best.proved and (not explore or best.volumes[0] * _OWN_POLICY_GAIN**2 > whole):
                break
        if best:
            self._record(safety, best, always=True)
        return best

    def _started(self, seeds: Sequence[Seed], safety: Ladder | None = None) -> Ladder:
        ladder = Ladder(seeds, self.settings, self.solver)
        self._show(ladder, "ellipsoid")
        self._record(*((safety, ladder) if safety else (ladder,)))
        return ladder

    def _follow(self, steps: Iterable[int], *ladders: Ladder) -> None:
        for degree in steps:
            self._record(*ladders)
            self._show(ladders[-1], f"degree {degree}")
        self._record(*ladders)

    def _record(self, *ladders: Ladder, always: bool = False) -> None:
        """Keep the certificate that the ladders make up, if it is whole, proved and no worse."""
        last = ladders[-1]
        if not last.proved:
            self.explain = partial(explanation.unproved, last)
        elif self.problem.opacity is None or last.seeds[-1].task.barrier == AUGMENTED_BARRIER:
            rank = (ladders[0].volumes[0], last.volumes[-1])
            if always or ladders[0] is last or rank > self._rank:
                self.certificate, self._rank = assemble(ladders, self._pairing), rank

    def _show(self, ladder: Ladder, step: str) -> None:
        names = ("safe set" if s.task.barrier == BARRIER else "with a shadow" for s in ladder.seeds)
        sizes = ", ".join(f"{n} {v:.5g}" for n, v in zip(names, ladder.volumes, strict=True))
        failing = [name for name, attempt in ladder.attempts.items() if not attempt.holds]
        verdict = f"not yet: {failing[0].partition('#')[0]}" if failing else "proved"
        self.progress(
            f"{time.monotonic() - self._began:6.1f} s  {step:<9}  volume: {sizes}  {verdict}"
        )

    def _allow(self, share: float) -> None:
        limit = self.settings.time_limit
        self.solver.deadline = None if limit is None else self._began + share * limit


def _prefer_own(own: Ladder, shared: Ladder) -> bool:
    if own.proved and shared.proved:
        return own.volumes[0] > _OWN_POLICY_GAIN * shared.volumes[0]
    return own.best.beats(shared.best)


def _describe_stop(stop: BaseException) -> tuple[str, str]:
    if isinstance(stop, OutOfTime):
        return "the time limit passed", "allow more time with --time-limit."
    if isinstance(stop, KeyboardInterrupt):
        return "the search was interrupted", "let it run longer."
    return str(stop) or "memory ran out", "try another --solver, or lower degrees."
