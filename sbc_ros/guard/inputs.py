"""Taking inputs over from a planner: as the guard's own numbers, and only if they are in U."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sbc_ros.guard.rule import Inputs, Vector
from sbc_ros.model.problem import Problem

_SAMPLES = 4096


class InputCheck:
    """``resort`` is an input of U for when a planner gives none: the idle one, if that is in U."""

    def __init__(self, problem: Problem) -> None:
        box = problem.input_box
        self._bounds = list(zip(box.low.tolist(), box.high.tolist(), strict=True))
        self._region = problem.input_region if problem.input_constraints else None
        self.idle = self.resort = [float(u) for u in problem.idle_input]
        if self._region and not self.admits(self.idle):
            spots = np.random.default_rng(0).uniform(box.low, box.high, (_SAMPLES, len(box)))
            self.resort = spots[self._region.slack(spots).argmax()].tolist()

    def admits(self, values: Vector) -> bool:
        """Say whether these numbers are an input of U. NaN is not."""
        if len(values) != len(self._bounds):
            return False
        for value, (low, high) in zip(values, self._bounds):  # noqa: B905 (strict is slower)
            if not low <= value <= high:
                return False
        return self._region is None or bool(self._region.contains(values))

    def copy(self, values: Iterable[float] | None) -> Vector | None:
        own = [] if values is None else [*map(float, values)]
        return own if self.admits(own) else None

    def copies(self, inputs: Inputs, paired: bool) -> Inputs | None:
        command = self.copy(inputs[0])
        shadow_input = self.copy(inputs[1]) if paired else None
        return Inputs(command, shadow_input) if command and (shadow_input or not paired) else None
