"""Climbing through degrees: which ones to try, and how many iterations each can afford.

The budget counts estimated seconds, never the clock, so the same input gives the same result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sbc_offline.sos.prover import Attempt, prove
from sbc_offline.sos.solver import Solver
from sbc_offline.synthesis.expansion import expand_sets
from sbc_offline.synthesis.framing import Seed
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.size import LARGEST_GRAM
from sbc_offline.synthesis.stage import Candidate, Degrees, Part, Stage
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.certificate import Iterate
from sbc_ros.certificate.condition import BARRIER, Expander, Functions
from sbc_ros.errors import InputError

_BUDGET = 45.0  # estimated seconds for growing a proved set
_MENDING_BUDGET = 150.0  # and for getting to one
_ITERATIONS = {2: 10, 4: 25}  # at most, by the barrier's degree
_HIGH_DEGREE_ITERATIONS = 8
_MENDING_ITERATIONS = 25
_FEWEST_ITERATIONS = 6  # a degree that cannot afford this many is not begun
_SMALL_GRAM = 30  # up to this size, multipliers get a degree more than they need


class Ladder:
    """The expansion of one seed, or of the safety and the opacity seed together."""

    def __init__(self, seeds: Sequence[Seed], settings: Settings, solver: Solver) -> None:
        self.seeds, self.settings, self._solver = seeds, settings, solver
        self.history: list[Iterate] = []
        self._spent = 0.0
        rungs = zip(*(_degrees(seed.task, settings) for seed in seeds), strict=True)
        self._rungs = list(dict.fromkeys(rungs))
        functions = seeds[-1].functions
        self._still = {
            condition.name: prove(condition, Expander(functions), solver)
            for seed in seeds
            for condition in seed.task.still_conditions
        }
        self._keep(self._stage(self._rungs[0], functions).find_multipliers(functions))

    @property
    def attempts(self) -> dict[str, Attempt]:
        return {**self._still, **self.best.attempts}

    @property
    def proved(self) -> bool:
        return all(attempt.holds for attempt in self.attempts.values())

    @property
    def volumes(self) -> list[float]:
        return [measurement.volume for measurement in self.best.measurements]

    def climb(self, rungs: slice = slice(None), until_proved: bool = False) -> Iterator[int]:
        """Expand at each affordable degree. Yield the last barrier's degree after each iteration."""
        for degrees in self._rungs[rungs]:
            if (until_proved and self.proved) or self.settings.iterations == 0:
                return
            stage = self._affordable_stage(degrees)
            if stage is None:
                continue
            for count, candidate in enumerate(expand_sets(stage, self.best.functions)):
                self._spent += stage.seconds
                if candidate.beats(self.best):
                    self._keep(candidate)
                yield degrees[-1].barrier
                if count >= self._iterations(degrees) or (until_proved and self.proved):
                    break
                if self._left() < stage.seconds and not self._is_asked_for(degrees):
                    break

    def _keep(self, candidate: Candidate) -> None:
        self.best = candidate
        names = (seed.task.barrier for seed in self.seeds)
        self.history = self.history + [  # a new list: copies of a ladder stay where they were
            Iterate(name, volume, candidate.functions[name])
            for name, volume in zip(names, self.volumes, strict=True)
        ]

    def _left(self) -> float:
        return len(self.seeds) * (_BUDGET if self.proved else _MENDING_BUDGET) - self._spent

    def _iterations(self, degrees: Sequence[Degrees]) -> int:
        if self.settings.iterations is not None:
            return self.settings.iterations
        usual = _ITERATIONS.get(degrees[0].barrier, _HIGH_DEGREE_ITERATIONS)
        return usual if self.proved else _MENDING_ITERATIONS

    def _is_asked_for(self, degrees: Sequence[Degrees]) -> bool:
        """Say whether the user's settings need this rung, whatever it costs."""
        pairs = zip(self.seeds, degrees, strict=True)
        return any(
            _wishes(seed.task, self.settings)[0] == d.barrier
            or _wishes(seed.task, self.settings)[1] == d.policy > 1
            for seed, d in pairs
        )

    def _affordable_stage(self, degrees: Sequence[Degrees]) -> Stage | None:
        asked = self._is_asked_for(degrees)
        if self.proved and not asked and any(d.policy > 1 for d in degrees):
            return None  # once a set is proved, linear policies grow it as well and far faster
        pairs = list(zip(self.seeds, degrees, strict=True))
        rows = max(math.comb(s.task.size + d.barrier // 2, s.task.size) for s, d in pairs)
        if rows <= LARGEST_GRAM:
            stage = self._stage(degrees, self.best.functions)
            rows = stage.largest_gram
            if degrees[0].barrier > 2 and rows <= _SMALL_GRAM:
                richer = self._stage([replace(d, extra=1) for d in degrees], self.best.functions)
                stage = richer if richer.largest_gram <= _SMALL_GRAM else stage
            fewest = 2 if degrees[0].barrier == 2 else _FEWEST_ITERATIONS
            if rows <= LARGEST_GRAM and (asked or fewest * stage.seconds <= self._left()):
                return stage
        if asked:
            raise InputError(
                f"synthesis: these degrees need a Gram matrix of an estimated {rows}×{rows}, and the "
                f"limit is {LARGEST_GRAM}×{LARGEST_GRAM}. Lower them, or leave them out."
            )
        return None

    def _stage(self, degrees: Sequence[Degrees], functions: Functions) -> Stage:
        weights = [1.0, self.settings.trace_weight]
        parts = [
            Part(s.task, d, s.gauge, w)
            for s, d, w in zip(self.seeds, degrees, weights, strict=False)
        ]
        return Stage(parts, functions, self._solver, self.settings.objective)


def _wishes(task: Task, settings: Settings) -> tuple[int | None, int | None]:
    if task.barrier == BARRIER:
        return settings.barrier_degree, settings.policy_degree
    return settings.augmented_barrier_degree, settings.shadow_policy_degree


def _degrees(task: Task, settings: Settings) -> list[Degrees]:
    """Return a task's rungs. A set degree is a ceiling for the early ones and holds for the last."""
    barrier, policy = _wishes(task, settings)
    top = barrier or (6 if task.barrier == BARRIER else 4)
    return [
        Degrees(2, 1),
        Degrees(min(4, top), policy or 1),
        Degrees(top, policy or 1),
        Degrees(top, policy or 3),
    ]
