"""One run of the true equations that stays within the measurement error of a whole recording.

Each tick has one true state, which both its steps share, so an error cannot excuse a steady drift.
The run is found by a sequence of convex programs, and then put through the equations themselves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sbc_offline.fit import program
from sbc_offline.fit.steps import Steps, anchors, reaches
from sbc_offline.logs.progress import Progress
from sbc_ros.model.numeric import Array

# An equation is met if it misses by less than this share of what one step's error and declared
# disturbances can do. The margin on the bounds is hundreds of times as much.
_TOLERANCE = 1e-3
# Programs in a sequence, the first weight on the size of a change, and its growth.
_ROUNDS = 10
_DAMPING = 1e-4
_STIFFENING = 4
# Rounds of least squares before them, and programs in a row that may gain nothing.
_SMOOTHINGS = 2
_STALLS = 3
# Slack that no further program will make up: this much at first, or this share of the last.
_HOPELESS = 0.1
_SHRINKING = 0.7
# How many times its declared size a disturbance may be. One whose effect comes and goes with the
# motion, as slip does, could explain any jump by being absurdly large.
_STEADY_LIMIT = 1e4
_FADING_LIMIT = 10
_FADING = 0.1


@dataclass(frozen=True, eq=False)
class Explanation:
    """For each step: its disturbances, by part; the errors at its two ends; and by how much each
    equation is still missed, in the user's units and as a multiple of its tolerance."""

    disturbances: Array
    errors: Array
    misses: Array
    excess: Array

    @property
    def holds(self) -> bool:
        return bool((self.excess <= 1).all())

    def worst(self, suspects: Sequence[int]) -> tuple[int, int]:
        """Return the step and the equation that are missed by most, of the suspects if any is."""
        own = np.where(np.isin(np.arange(self.excess.shape[1]), suspects), self.excess, 0)
        excess = own if own.max() > 1 else self.excess
        step, equation = np.unravel_index(excess.argmax(), excess.shape)
        return int(step), int(equation)


class Explainer:
    """``error`` is what a logged state may be off by, and ``limits`` the largest disturbances."""

    def __init__(self, steps: Steps, progress: Progress) -> None:
        self._steps, self._progress = steps, progress
        problem, recording = steps.problem, steps.recording
        self.error = np.array(problem.measurement_error, dtype=float) + recording.rounding
        self._reach = reaches(problem)
        self.effects = steps.effects() * self._reach
        self._scale = self.error + self.effects.sum(axis=2).max(axis=0)
        sway = (self.effects / problem.state_box.radius[:, None]).max(axis=1)
        fading = sway.min(axis=0) <= _FADING * sway.max(axis=0)
        self.limits = self._reach * np.where(fading, _FADING_LIMIT, _STEADY_LIMIT)
        ticks = np.union1d(steps.ticks, steps.ticks + 1)
        self._logged, self._first = recording.states[ticks], np.searchsorted(ticks, steps.ticks)

    def least_disturbances(self) -> Explanation:
        """Explain the recording within its measurement error, by the smallest disturbances."""
        error, most = self.error / self._scale, np.tile(self.limits / self._reach, 2)
        return self._explain(np.append(error, 0 * most), np.append(error, most))

    def least_errors(self) -> Explanation:
        """Explain it within the declared disturbances, by the smallest measurement errors."""
        problem, middle = self._steps.problem, anchors(self._steps.problem)
        box, widest = problem.disturbance_box, 2 * problem.state_box.radius + self.error
        declared = np.append(middle - box.low, box.high - middle) / np.tile(self._reach, 2)
        return self._explain(*(np.append(e / self._scale, declared) for e in (self.error, widest)))

    def _explain(self, least: Array, most: Array) -> Explanation:
        """Return a run that holds, or else the attempt that says best what is wrong.

        Slack is the last resort. Much of it at the first try, where the equations are linearised
        about the likeliest run, is final, and so is slack that does not shrink.
        """
        widths = self._widths(least, most)
        variables, found = self._likeliest(widths)
        best, size, stalls, broken = found, np.inf, 0, np.inf
        for round_ in range(_ROUNDS):
            self._progress("explaining the steps, round", round_ + 1, _ROUNDS)
            if not np.isfinite(found.misses).all() or stalls == _STALLS:
                break
            matrix, damping = self._matrix(variables), _DAMPING * _STIFFENING**round_
            values = matrix @ variables + (found.misses / self._scale).ravel()
            given = (matrix, values, widths, variables, damping)
            better = program.solve(*given, slack=False)
            if better is None and (better := program.solve(*given, slack=True)) is None:
                break
            slack = (values - matrix @ better).reshape(found.misses.shape)
            before, broken = broken, np.abs(slack).max()
            stuck = broken > _SHRINKING * before > _TOLERANCE if round_ else broken > _HOPELESS
            if stuck and not best.holds:
                return replace(found, misses=slack * self._scale, excess=np.abs(slack) / _TOLERANCE)
            variables, found = self._towards(variables, better)
            stalls = stalls + 1 if round_ and found.excess.max() > max(best.excess.max(), 1) else 0
            best = found if found.holds or not round_ or not stalls else best
            earlier, size = size, np.abs(variables[self._logged.size :]).max(initial=0)
            came_true = np.abs(found.misses / self._scale - slack).max() < _TOLERANCE / 100
            if came_true or (found.holds and abs(size - earlier) <= 0.05 * size):
                break
        return best

    def _likeliest(self, widths: program.Widths) -> tuple[Array, Explanation]:
        """Return the run with the least squares of errors and disturbances, each by its size.

        Noise in the log itself would make a disturbance seem to act where it does not.
        """
        variables = np.zeros(len(widths.below))
        sizes = np.ones(len(variables))
        sizes[: self._logged.size] = np.tile(self.error / self._scale, len(self._logged))
        low, high = -widths.most[widths.below], widths.most[widths.above]
        found, weights = self._judged(variables), sparse.diags(sizes**2)
        for _ in range(_SMOOTHINGS):
            if not np.isfinite(found.misses).all():
                break
            matrix = self._matrix(variables)
            values = matrix @ variables + (found.misses / self._scale).ravel()
            normal = matrix @ weights @ matrix.T + _TOLERANCE**2 * sparse.identity(len(values))
            better = weights @ (matrix.T @ spsolve(normal.tocsc(), values))
            variables, found = self._towards(variables, np.clip(np.nan_to_num(better), low, high))
        return variables, found

    def _towards(self, old: Array, new: Array) -> tuple[Array, Explanation]:
        """Go to the new variables, or as far as the equations are defined."""
        for _ in range(20):
            if np.isfinite((found := self._judged(new)).misses).all():
                break
            new = (new + old) / 2
        return new, found

    def _widths(self, least: Array, most: Array) -> program.Widths:
        """The widths are each state's error, each disturbance's reach down, and its reach up.

        A range that is declared even about zero stays so, by having one width for both.
        """
        n, q, box = len(self.error), len(self._reach), self._steps.problem.disturbance_box
        down, even = n + np.arange(q), box.low == -box.high
        errors = np.tile(np.arange(n), len(self._logged))
        count = len(self._steps) * self._steps.commands.shape[1]
        below, above = (
            np.append(errors, np.tile(side, count)) for side in (down, down + q * ~even)
        )
        return program.Widths(below, above, least, most)

    def _unpacked(self, variables: Array) -> tuple[Array, Array]:
        errors, pushes = np.split(variables, [self._logged.size])
        calm = self._steps.calm
        return errors.reshape(self._logged.shape) * self._scale, calm + pushes.reshape(
            calm.shape
        ) * self._reach

    def _judged(self, variables: Array) -> Explanation:
        errors, disturbances = self._unpacked(variables)
        states, first = self._logged + errors, self._first
        misses = states[first + 1] - self._steps.ends(states[first], disturbances)
        excess = np.nan_to_num(np.abs(misses) / (_TOLERANCE * self._scale), nan=np.inf)
        return Explanation(
            disturbances, np.stack([errors[first], errors[first + 1]], 1), misses, excess
        )

    def _matrix(self, variables: Array) -> sparse.csr_matrix:
        """Return the slopes of each step's end less the next state, in scaled variables."""
        errors, disturbances = self._unpacked(variables)
        slopes = self._steps.slopes((self._logged + errors)[self._first], disturbances)
        count, n = len(self._steps), len(self.error)
        pushes = (slopes.by_disturbance * self._reach).reshape(count, n, disturbances[0].size)
        following = np.broadcast_to(-np.diag(self._scale), (count, n, n))
        block = np.concatenate([slopes.by_state * self._scale, following, pushes], axis=2)
        block /= self._scale[:, None]
        step, row, column = np.nonzero(np.abs(block) > 1e-9)
        own = self._logged.size + step * pushes.shape[2] + column - 2 * n
        columns = np.where(column < 2 * n, self._first[step] * n + column, own)
        entries = block[step, row, column], (step * n + row, columns)
        return sparse.csr_matrix(entries, shape=(count * n, len(variables)))
