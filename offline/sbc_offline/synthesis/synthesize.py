"""From a problem to a proved certificate: the order of the searches, and what survives a stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import partial

from sbc_offline.sos.cores import available_cores, sharing_cores
from sbc_offline.sos.solver import DEFAULT_SOLVER, OutOfTime, Solver, SolverCrash
from sbc_offline.synthesis.assembly import assemble
from sbc_offline.synthesis.diagnosis import explanation
from sbc_offline.synthesis.diagnosis.size import refuse_if_too_large
from sbc_offline.synthesis.expansion.degrees import Ladder
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.first_set.domain import Seed, opacity_seed, safety_seed, snug_seed
from sbc_offline.synthesis.first_set.ellipsoid import NoFirstSet
from sbc_offline.synthesis.kinds import of_the_better_kind
from sbc_offline.synthesis.modelling.search import GlobalSearch, Keep
from sbc_offline.synthesis.pairing.cells import NoPairing, pair_starts
from sbc_offline.synthesis.settings import RESTING, Settings
from sbc_ros.certificate.certificate import Certificate, Piece
from sbc_ros.certificate.condition import AUGMENTED_BARRIER, BARRIER
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem

_SAFETY_SHARE = 0.5  # of a time limit, where the pair's search has yet to come
# A policy of the pair's own is tried if less than this share of the safe set has a shadow, and is
# taken if it gives this many times the room.
_ROOM_ENOUGH = 0.55
_OWN_POLICY_GAIN = 1.15
_DEFAULT_GAIN_DEGREE = 2
_DEFAULTS = Settings()
_GROWING_SAFETY = "Growing the safe set, where the robot may go:"
_GROWING_PAIR = "Growing the share of it in which a shadow can keep the secret:"
_GROWING_BOTH = "Growing the safe set, and the share of it in which a shadow can keep the secret:"


def synthesize(
    problem: Problem,
    settings: Settings = _DEFAULTS,
    solver: str = DEFAULT_SOLVER,
    progress: Callable[[str], None] = lambda line: None,
    keep: Callable[[Certificate], None] = lambda certificate: None,
) -> Certificate:
    """Return a certificate that has passed the exact checker, or raise `SynthesisFailure`.

    At the time limit, on Ctrl-C and on a solver's crash, that is the last one that was complete.
    Each better one goes to ``keep`` as soon as it is proved, in case the process is killed.
    """
    plain = partial(_plain_barriers, solver, progress)
    barriers = GlobalSearch(problem, solver, progress, keep, plain)
    began = time.monotonic()
    try:
        return of_the_better_kind(problem, settings, solver, progress, keep, barriers)
    except (SynthesisFailure, InputError) as failure:
        left = settings.time_limit and settings.time_limit - (time.monotonic() - began)
        if settings.sets != RESTING and (
            found := barriers.approximately(replace(settings, time_limit=left), failure)
        ):
            return found
        if isinstance(failure, SynthesisFailure):
            raise explanation.restated(problem, failure) from failure.__cause__
        raise


def _plain_barriers(
    solver: str, progress: Callable[[str], None], problem: Problem, settings: Settings, keep: Keep
) -> Certificate:
    refuse_if_too_large(problem, settings)
    search = _Search(problem, settings, Solver(solver), progress, keep)
    try:
        with sharing_cores(available_cores() if search.solver.is_thread_safe else 1):
            search.run()
    except (OutOfTime, SolverCrash, MemoryError, KeyboardInterrupt) as stop:
        if search.certificate is None:
            raise explanation.stopped(stop, search.failing) from stop
        progress(f"{explanation.describe_stop(stop)[0]}: keeping the last proved certificate")
    if search.certificate is None:
        raise search.explain()
    return search.certificate


class _Search:
    """Ellipsoids first, for an early certificate; then the barrier grows, then the pair's."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        solver: Solver,
        progress: Callable[[str], None],
        keep: Callable[[Certificate], None],
    ) -> None:
        self.problem, self.settings = problem, settings
        self.solver, self.progress, self.keep = solver, progress, keep
        self.certificate: Certificate | None = None
        self.explain: Callable[[], SynthesisFailure]
        self.failing = ""  # the condition that is furthest from holding, once there is a set
        self._rank = (0.0, 0.0)
        self._shown = self._heading = ""
        self._pairing: Sequence[Piece] = ()
        self._began = time.monotonic()
        if settings.time_limit is not None:
            solver.deadline = self._began + settings.time_limit

    def run(self) -> None:
        problem = self.problem
        try:
            if problem.opacity:
                self.failing = "pairing, every start has an innocent shadow"
                self._pairing = pair_starts(problem, problem.opacity, self.solver)
                self.failing = ""
            degree = self.settings.policy_degree
            seed = safety_seed(problem, self.solver, degree - 1 if degree else _DEFAULT_GAIN_DEGREE)
        except NoPairing as failure:
            raise explanation.no_pairing(problem, failure) from failure
        except NoFirstSet as failure:
            raise explanation.no_first_set(problem, BARRIER, failure) from failure
        safety = self._started([seed])
        self._follow(safety.climb(grow=False), safety)
        if not safety.proved:
            raise explanation.unproved(safety)
        if problem.opacity:
            self._add_opacity(safety)
        else:
            self._heading = _GROWING_SAFETY
            safety = self._snug(safety)
            self._follow(safety.climb(), safety)

    def _snug(self, safety: Ladder) -> Ladder:
        """Return the ladder in a box that its set may fill, if the set is proved there too."""
        seed = None
        if self.settings.iterations != 0 and self.settings.objective != "trace":
            seed = snug_seed(replace(safety.seeds[0], functions=safety.best.functions))
        return snug if seed and (snug := safety.restated(seed)).proved else safety

    def _add_opacity(self, safety: Ladder) -> None:
        early, self.failing = copy(safety), "pair.invariance, for which no first set had been found"
        pair = self._quadratic_pair(early, grow=False)
        if self.certificate and self.settings.iterations == 0:
            return
        if self.settings.objective == "trace" and pair:
            self._heading = _GROWING_BOTH
            both = self._started(
                [early.seeds[0], replace(pair.seeds[0], functions=pair.best.functions)]
            )
            self._follow(both.climb(), both)
            return
        self._heading = _GROWING_SAFETY
        if not (pair and pair.seeds[0].task.is_costly):  # an ellipsoid has more room in a wide box
            safety = self._snug(safety)
        self._grow_alone(safety)
        self._heading = _GROWING_PAIR
        # A barrier grown for itself may leave the pair no room; the early one is the second choice.
        grown = self._quadratic_pair(safety, grow=True) if safety.best is not early.best else None
        if grown:
            self._follow(grown.climb(slice(grown.quadratic_rungs, None)), safety, grown)
        if pair and (not grown or (pair.proved and not grown.proved)):
            self._follow(pair.climb(), early, pair)

    def _grow_alone(self, safety: Ladder) -> None:
        """Grow the barrier, leaving time for the pair. If stopped, pair the last barrier first."""
        before = safety.best
        try:
            with suppress(OutOfTime), self._time_share(_SAFETY_SHARE):
                self._follow(safety.climb(), safety)
        except (KeyboardInterrupt, SolverCrash):
            if safety.best is not before:
                self._heading = ""
                self.progress("stopping: pairing the last barrier (Ctrl-C skips this)")
                self._quadratic_pair(safety, grow=False)
            raise

    def _quadratic_pair(self, safety: Ladder, grow: bool) -> Ladder | None:
        """Return a quadratic pair under k(x), or under its own policy if that is much better."""
        if self.problem.opacity is None:
            return None
        base, best = replace(safety.seeds[0], functions=safety.best.functions), None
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
            self._follow(pair.climb(slice(pair.quadratic_rungs), grow), safety, pair)
            if best is None or _prefer_own(pair, best):
                best = pair
            is_roomy = best.volumes[0] > _ROOM_ENOUGH * safety.volumes[0]
            if best.proved and (not grow or is_roomy or seed.task.is_costly):
                break
        if best:
            self._record(safety, best, always=True)
        return best

    def _started(self, seeds: Sequence[Seed], safety: Ladder | None = None) -> Ladder:
        ladder = Ladder(seeds, self.settings, self.solver)
        ladders = (safety, ladder) if safety else (ladder,)
        self._record(*ladders)
        self._show("ellipsoid", *ladders)
        return ladder

    def _follow(self, steps: Iterable[int], *ladders: Ladder) -> None:
        for degree in steps:
            self._record(*ladders)
            self._show(f"degree {degree}", *ladders)
        self._record(*ladders)

    def _record(self, *ladders: Ladder, always: bool = False) -> None:
        """Keep the certificate that the ladders make up, if it is whole, proved and no worse."""
        last = ladders[-1]
        if not last.proved:
            self.explain = partial(explanation.unproved, last)
            self.failing = explanation.failing(last)
        elif self.problem.opacity is None or last.seeds[-1].task.barrier == AUGMENTED_BARRIER:
            rank = (ladders[0].volumes[0], last.volumes[-1])
            if always or ladders[0] is last or rank > self._rank:
                earlier, self._rank = self.certificate, rank
                self.certificate = assemble(ladders, self._pairing)
                if self.certificate != earlier:
                    self.keep(self.certificate)

    def _show(self, step: str, *ladders: Ladder) -> None:
        """Tell of a step, unless it changed nothing."""
        safe, *paired = (volume for ladder in ladders for volume in ladder.volumes)
        news = f"safe set of volume {float(f'{safe:.4g}'):g}"
        if paired and safe:
            news += f", {min(paired[-1] / safe, 1):.1%} of it with a shadow"
        failing = [name for name, attempt in ladders[-1].attempts.items() if not attempt.holds]
        news += f": not yet proved ({failing[0].partition('#')[0]})" if failing else ": proved"
        if news != self._shown:
            heading, self._shown, self._heading = self._heading, news, ""
            if heading:
                self.progress(heading)
            self.progress(f"{time.monotonic() - self._began:6.1f} s  {step:<9}  {news}")

    @contextmanager
    def _time_share(self, share: float) -> Iterator[None]:
        deadline = self.solver.deadline
        if deadline is not None:
            self.solver.deadline = self._began + share * (deadline - self._began)
        try:
            yield
        finally:
            self.solver.deadline = deadline


def _prefer_own(own: Ladder, shared: Ladder) -> bool:
    if own.proved and shared.proved:
        return own.volumes[0] > _OWN_POLICY_GAIN * shared.volumes[0]
    return own.best.beats(shared.best)
