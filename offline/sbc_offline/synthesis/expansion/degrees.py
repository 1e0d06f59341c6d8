"""Climbing through degrees: which ones to try, and how many iterations each can afford.

The budget counts estimated seconds, never the clock, so the same input gives the same result.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

from sbc_offline.sos.prover import Attempt, prove
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.diagnosis.size import LARGEST_GRAM, degrees_too_high
from sbc_offline.synthesis.expansion.alternation import expand_sets
from sbc_offline.synthesis.expansion.candidate import Candidate
from sbc_offline.synthesis.expansion.moves import Stage
from sbc_offline.synthesis.expansion.unknowns import Degrees, Layout, Part
from sbc_offline.synthesis.first_set.domain import Seed
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.certificate import Iterate
from sbc_ros.certificate.condition import BARRIER, Expander, Functions

_BUDGET = 36.0  # estimated seconds for growing a proved set
_MENDING_BUDGET = 80.0  # and for getting to one
_ITERATIONS = 12  # of growth at each degree, at most
_MENDING_ITERATIONS = 20
_FEWEST_ITERATIONS = 3  # a higher degree that cannot afford this many is not begun
_FULL = 0.99
_SMALL_GRAM = 22  # up to this size, multipliers get two degrees more than they need

Rung = tuple[Degrees, ...]


class Ladder:
    """The expansion of one seed, or of the safety and the opacity seed together."""

    def __init__(self, seeds: Sequence[Seed], settings: Settings, solver: Solver) -> None:
        self.seeds, self.settings, self._solver = seeds, settings, solver
        self.history: list[Iterate] = []
        self._spent = {True: 0.0, False: 0.0}  # while proved, and while not
        rungs = zip(*(_degrees(seed.task, settings) for seed in seeds), strict=True)
        self._rungs: list[Rung] = list(dict.fromkeys(rungs))
        self._reached = 0
        self._start()

    def restated(self, seed: Seed) -> Ladder:
        """Return this ladder from a seed that has its best set in another box."""
        other = copy(self)
        other.seeds, other.history = [seed], []
        other._start()
        return other

    def _start(self) -> None:
        functions = self.seeds[-1].functions
        self._still = {
            condition.name: prove(condition, Expander(functions), self._solver)
            for seed in self.seeds
            for condition in seed.task.still_conditions
        }
        self._keep(self._stage(self._rungs[self._reached], functions).find_multipliers(functions))

    @property
    def attempts(self) -> dict[str, Attempt]:
        return {**self._still, **self.best.attempts}

    @property
    def proved(self) -> bool:
        return all(attempt.holds for attempt in self.attempts.values())

    @property
    def volumes(self) -> list[float]:
        return [measurement.volume for measurement in self.best.measurements]

    @property
    def quadratic_rungs(self) -> int:
        """How many of the first rungs have ellipsoids and affine policies."""
        return 1 + self._rungs[0][-1].lean

    def climb(self, rungs: slice = slice(None), grow: bool = True) -> Iterator[int]:
        """Mend the candidate, then ``grow`` it, at each affordable degree from the one reached.

        Yield the last barrier's degree after each iteration.
        """
        most = _ITERATIONS if self.settings.iterations is None else self.settings.iterations
        for index, rung in list(enumerate(self._rungs))[rungs]:
            left = {True: most if grow else 0, False: _MENDING_ITERATIONS}
            if index < self._reached or not left[self.proved] or self._is_full(rung):
                continue
            if (stage := self._affordable_stage(rung)) is None:
                continue
            self._reached, seconds = index, stage.layout.seconds
            start = stage.find_multipliers(self.best.functions)
            thrifty = self.settings.iterations is None
            for candidate in expand_sets(stage, start, thrifty, self.proved):
                left[self.proved] -= 1
                self._spent = {**self._spent, self.proved: self._spent[self.proved] + seconds}
                if candidate.beats(self.best):
                    self._keep(candidate)
                yield rung[-1].barrier
                unlimited = self._is_asked_for(rung) or (self.proved and self.settings.iterations)
                affordable = unlimited or seconds <= self._budget()
                if not (left[self.proved] and affordable) or self._is_full(rung):
                    break

    def _keep(self, candidate: Candidate) -> None:
        self.best = candidate
        pairs = zip((seed.task.barrier for seed in self.seeds), self.volumes, strict=True)
        iterates = (Iterate(name, volume, candidate.functions[name]) for name, volume in pairs)
        self.history = [*self.history, *iterates]  # not in place: a copy stays where it was

    def _is_full(self, rung: Rung) -> bool:
        """Say whether the proved sets have next to no room left to grow into."""
        full = all(m.volume >= _FULL * m.ceiling for m in self.best.measurements)
        return self.proved and full and not self._is_asked_for(rung)

    def _budget(self) -> float:
        whole = _BUDGET if self.proved else _MENDING_BUDGET
        return len(self.seeds) * whole - self._spent[self.proved]

    def _is_asked_for(self, rung: Rung) -> bool:
        """Say whether the user's settings need this rung, whatever it costs."""
        wishes = (_wishes(seed.task, self.settings) for seed in self.seeds)
        return any(
            (barrier == degrees.barrier and degrees.policy == 1) or policy == degrees.policy > 1
            for (barrier, policy), degrees in zip(wishes, rung, strict=True)
        )

    def _affordable_stage(self, rung: Rung) -> Stage | None:
        asked, functions = self._is_asked_for(rung), self.best.functions
        if self.proved and not asked and any(degrees.policy > 1 for degrees in rung):
            return (
                None  # once a set is proved, linear policies grow it about as well and far faster
            )
        first = rung in self._rungs[: self.quadratic_rungs]
        rows = max(part.barrier_gram for part in self._parts(rung))
        if rows <= LARGEST_GRAM:
            stage = self._stage(rung, functions)
            rows = stage.layout.largest_gram
            if not first and rows <= _SMALL_GRAM:
                richer = self._stage(tuple(replace(d, extra=1) for d in rung), functions)
                stage = richer if richer.layout.largest_gram <= _SMALL_GRAM else stage
            fewest = 1 if first else _FEWEST_ITERATIONS
            if rows <= LARGEST_GRAM and (asked or fewest * stage.layout.seconds <= self._budget()):
                return stage
        if asked:
            raise degrees_too_high(rows)
        return None

    def _parts(self, rung: Rung) -> list[Part]:
        weights = [1.0, self.settings.trace_weight]
        parts = zip(self.seeds, rung, weights, strict=False)
        return [Part(seed.task, degrees, seed.gauge, weight) for seed, degrees, weight in parts]

    def _stage(self, rung: Rung, functions: Functions) -> Stage:
        objective = self.settings.objective
        return Stage(Layout(self._parts(rung), functions, objective), self._solver, objective)


def _wishes(task: Task, settings: Settings) -> tuple[int | None, int | None]:
    if task.barrier == BARRIER:
        return settings.barrier_degree, settings.policy_degree
    return settings.augmented_barrier_degree, settings.shadow_policy_degree


def _degrees(task: Task, settings: Settings) -> list[Degrees]:
    """Return a task's rungs. A set degree caps the early ones and holds for the last."""
    barrier, policy = _wishes(task, settings)
    top = barrier or (6 if task.barrier == BARRIER else 4)
    return [
        Degrees(2, 1, lean=task.has_large_fixed_barrier),
        Degrees(2, 1),
        Degrees(min(4, top), policy or 1),
        Degrees(top, policy or 1),
        Degrees(top, policy or 3),
    ]
