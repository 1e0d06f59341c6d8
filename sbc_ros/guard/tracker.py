"""Where the model says that the robot can be, and whether each measurement agrees."""

from __future__ import annotations

import math
from enum import Enum
from operator import le, sub

import numpy as np

from sbc_ros.certificate.sampling.statement import Sampling
from sbc_ros.guard.rule import Estimate, Rule, Vector
from sbc_ros.model.bounds import box_generators, radii_of
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.rounding import rounding_of
from sbc_ros.tolerances import BRIEF_GAP, COARSEST_EXCUSE, EXCUSED, REACH, SMALL_DRIFT, SMALL_FAULT


class Agreement(Enum):
    """How far a measurement is from all that the model allows."""

    FULL = "within the rounding that the guard's margins cover"
    EXCUSED = "too little to report, but no earlier proof covers the state"
    MISMATCH = "beyond the declared bounds"
    GROSS = "so far beyond them that opacity ends, whatever the secret"


class Tracker:
    """Encloses the states that agree with the model and with every measurement of the run.

    Comparing with the last measurement alone would miss a steady push whose share of each tick
    hides in the measurement error.
    """

    def __init__(self, problem: Problem, rule: Rule, sampling: Sampling | None = None) -> None:
        self._predict, self._opacity, self._rule = problem.predict, problem.opacity, rule
        self._error = np.array(problem.measurement_error, dtype=float)
        self.noise = box_generators(self._error)
        self._rounding = rounding_of(problem)
        self._same: Vector = self._rounding.same.tolist()
        self._ranges = problem.state_box.radius
        self._centre: Vector = problem.state_box.centre.tolist()
        self._reach = REACH * float(self._ranges.min())
        reach = np.full(len(self._ranges), REACH)
        reach[[*problem.no_low, *problem.no_high]] = REACH**5
        self._farthest = self._centre - reach * self._ranges, self._centre + reach * self._ranges
        self._angles = list(problem.angles)
        self._turn = sampling.box.centre.tolist() if sampling else [0.0] * len(self._ranges)
        self._left_out = sampling.left_out if sampling else ()
        self._assumed = [
            (index, float(ends[0]) - slack, float(ends[1]) + slack)
            for index, slack in enumerate((self._error + self._rounding.same).tolist())
            if (ends := problem.assumptions.bounds[index])
        ]
        self.begin([])

    def near(self, state: Vector) -> Vector:
        """Return a state with its angles `turned`, cut off before its powers could overflow."""
        if self._angles:
            state = self.turned(state)
        if math.dist(state, self._centre) < self._reach:
            return state
        return list(np.clip(state, *self._farthest).tolist())

    def turned(self, state: Vector) -> Vector:
        """Return a state with each angle within π of zero, or of where a model has it."""
        state = state.copy()
        for index in self._angles:
            if abs(away := state[index] - self._turn[index]) > math.pi:
                state[index] = self._turn[index] + math.remainder(away, math.tau)
        return state

    def refutes_assumptions(self, state: Vector) -> bool:
        """Say whether a measurement shows an assumed state to be outside its range."""
        return any(not low <= state[index] <= high for index, low, high in self._assumed)

    @property
    def possible(self) -> Estimate:
        """The states that agree with the model and with all measurements so far."""
        return Estimate(self._state, self._doubt)

    def begin(self, state: Vector) -> None:
        """Forget all but this measurement."""
        self._state, self._doubt = state, self.noise  # the enclosure
        self._measured: Vector | None = state
        self._since: Vector | None = None
        self._unseen = 0  # ticks since that measurement
        self._next: tuple[Vector, Estimate] | None = None  # the enclosure under a command

    def measure(self, state: Vector, compare: bool) -> Agreement:
        """Narrow the enclosure by a measurement. One that disagrees replaces it."""
        expected, doubt = self._state, self._doubt
        self.begin(state)
        if not compare:
            return Agreement.EXCUSED
        if not doubt.size and all(map(le, map(abs, map(sub, state, expected)), self._same)):
            return Agreement.FULL
        for index in self._left_out:  # no guarantee rests on how these move
            expected = [*expected[:index], state[index], *expected[index + 1 :]]
        if not math.isfinite(sum(expected)):
            return Agreement.GROSS
        away, radii = np.subtract(expected, state), radii_of(doubt) + self._rounding.same
        for index in self._angles:
            away[index] = math.remainder(away[index], math.tau)
        low, high = np.maximum(away - radii, -self._error), np.minimum(away + radii, self._error)
        excess = ((low - high) / self._ranges).max()
        if not excess <= 0:
            if excess <= self.excuse(state):
                return Agreement.EXCUSED
            return Agreement.MISMATCH if excess <= SMALL_FAULT else Agreement.GROSS
        if self.noise.size:
            centre = (low + high) / 2 + state
            self._state, self._doubt = centre.tolist(), box_generators((high - low) / 2)
        return Agreement.FULL

    def predict(self) -> Estimate:
        """Return an enclosure in place of a measurement that did not come.

        It rests on the last measurement alone, so that its size does not depend on the run so far.
        """
        state, doubt = self._state, self._doubt
        if self._measured and self._since:
            state, doubt, _ = self.carried(Estimate(self._measured, self.noise), self._since)
        # Open loop, an unstable plant magnifies even rounding.
        self._state = self.near(state)
        self._doubt = np.hstack([doubt, np.diag(self._rounding.step)])
        self._measured = self._next = None
        self._unseen += 1
        return self.possible

    def is_negligible(self, doubt: Array) -> bool:
        """Say whether a doubt is so small that the guard's margins cover it."""
        return bool((radii_of(doubt) <= self._rounding.same).all())

    def has_strayed(self) -> bool:
        """Say whether, beyond the measurement error, the plant can have drifted too far."""
        drift = np.maximum(radii_of(self._doubt) - self._error, 0)
        if self._unseen > BRIEF_GAP and (drift > SMALL_FAULT * self._ranges).any():
            return True
        if self._opacity is None:
            return False
        with np.errstate(all="ignore"):
            gap = self._opacity.gap(self._state + np.diag(drift), self._state).sum()
        return not gap <= SMALL_DRIFT * float(self._opacity.delta)

    def advance(self, command: Vector) -> None:
        """Move to the next tick."""
        self._since = command
        if self._rule.is_exact and not self._doubt.size:  # as `carried` would, but sooner
            self._state = self._predict(self._state, command)
        else:
            self._state, self._doubt, _ = self.carried(self.possible, command)
            self._next = None

    def carried(self, estimate: Estimate, command: Vector) -> Estimate:
        """Return the robot's estimate one tick on."""
        state, doubt, _ = estimate
        if self._rule.is_exact and not doubt.size:
            return Estimate(self._predict(state, command), doubt)
        is_own = state is self._state and doubt is self._doubt
        if is_own and self._next and self._next[0] == command:
            return self._next[1]
        if doubt.shape[1] > 8 * len(state):
            doubt = box_generators(radii_of(doubt))
        state, doubt, _ = self._rule.carry(Estimate(self.near(state), doubt), command)
        carried = Estimate(self.near(state), doubt)
        if is_own:
            self._next = command, carried
        return carried

    def excuse(self, state: Vector) -> float:
        """Return the share of the ranges that is no fault: more if a field may have 32 bits."""
        values = np.array(state)
        with np.errstate(over="ignore"):
            short = values.astype(np.float32) == values
        size = (np.abs(values) / self._ranges)[short].max(initial=1.0)
        return min(EXCUSED * float(size), COARSEST_EXCUSE)
