"""Turning a solver's plan into a true run of the model, and checking that run."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sbc_offline.audit.intruder.evidence import ROUNDING, Evidence, Start
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Region

# Tracking counts for more than the effort it takes, since the errors to remove are tiny.
_EFFORT = 1e-2
# The gain of a linear plant is that of a horizon this long.
_SETTLING_TICKS = 300


class Roller:
    """Rolls plans out. A *run* has one row a tick: state, input, disturbance, in the user's units.

    Each state of a run is what `Problem.step` gives for the row before. The controls are the plan's
    plus a linear-quadratic correction, without which an unstable plant would leave any long plan.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    def roll_out(self, plan: Array, first: int, start: Array) -> Array:
        """Follow ``plan``, rows like a run's, from the state ``start`` at tick ``first``."""
        evidence, problem = self._evidence, self._evidence.problem
        n, m, box = evidence.n, len(problem.inputs), evidence.box
        low, high = box.low[n:], box.high[n:]
        run, state = np.empty_like(plan), start
        with np.errstate(all="ignore"):  # a run that overflows fails its check
            gains = self._gains(plan) * box.radius[n:, None] / box.radius[:n]
            for tick, (row, planned, gain) in enumerate(zip(run, plan, gains, strict=True), first):
                row[:n] = state
                wanted = planned[n:] - gain @ (state - planned[:n])
                np.minimum(np.maximum(wanted, low), high, out=row[n:])
                if tick < problem.input_delay:
                    row[n : n + m] = problem.idle_input
                state = problem.step(state, row[n : n + m], row[n + m :])
        return run

    def onto(self, start: Start, stage: Array) -> Array:
        """Return the state of a stage, moved by the solver's small error into an initial region."""
        evidence, n = self._evidence, self._evidence.n
        stage = stage.copy()
        for _ in range(3 * bool(start.equations.polynomials)):
            slopes = start.equations.jacobian(stage)[:, :n] * (start.box.radius > 0)
            stage[:n] -= np.linalg.pinv(slopes) @ start.equations(stage)
        return np.asarray(np.clip(evidence.from_unit(stage)[:n], start.box.low, start.box.high))

    def explains(self, run: Array, first: int) -> bool:
        """Check a run against the problem itself, with no tolerance. Regions to avoid are apart."""
        evidence, problem = self._evidence, self._evidence.problem
        n, m = evidence.n, len(problem.inputs)
        ticks = np.arange(first, first + len(run))
        if not evidence.box.contains(run).all():
            return False
        states, seen = run[:, :n], evidence.seen[ticks]
        misses = evidence.opacity.observe(states[seen]) - evidence.outputs[ticks[seen]]
        return bool(
            (
                first > 0
                or any(self._begins_in(start, run[0]) for start in range(len(problem.initial)))
            )
            and evidence.allowed.contains(states).all()
            and problem.input_region.contains(run[ticks >= problem.input_delay, n : n + m]).all()
            and (np.linalg.norm(misses, axis=1) <= float(evidence.opacity.delta)).all()
        )

    def _begins_in(self, index: int, row: Array) -> bool:
        """An equation among the region's inequalities can be met only to within rounding."""
        evidence = self._evidence
        region, start = evidence.problem.initial[index], evidence.starts[index]
        limits = Region(region.bounds, tuple(g for g in region.where if -g not in region.where))
        on_equations = (np.abs(start.equations(evidence.to_unit(row))) <= ROUNDING).all()
        return bool(limits.contains(row[: evidence.n]) and on_equations)

    def _gains(self, plan: Array) -> Array:
        dynamics = self._evidence.dynamics
        if dynamics.curved.any():
            return _riccati(dynamics.jacobian(self._evidence.to_unit(plan)))
        return np.broadcast_to(self._steady_gain, (len(plan), *self._steady_gain.shape))

    @cached_property
    def _steady_gain(self) -> Array:
        stages = np.zeros((_SETTLING_TICKS, self._evidence.size))
        return np.asarray(_riccati(self._evidence.dynamics.jacobian(stages))[0])


def _riccati(slopes: Array) -> Array:
    """Return the gains of the time-varying regulator for the Jacobians [A B] of each tick."""
    ticks, n, size = slopes.shape
    gains = np.zeros((ticks, size - n, n))
    identity, effort = np.eye(n), _EFFORT * np.eye(size - n)
    cost = identity
    for tick in reversed(range(ticks)):
        joint = slopes[tick].T @ cost @ slopes[tick]
        try:
            gains[tick] = np.linalg.solve(joint[n:, n:] + effort, joint[n:, :n])
            cost = identity + joint[:n, :n] - joint[:n, n:] @ gains[tick]
            cost = (cost + cost.T) / 2
        except np.linalg.LinAlgError:  # a mode that nothing steers has swamped the cost
            cost = identity
    return gains
