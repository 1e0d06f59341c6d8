"""Turning a solver's plan into a true run of the model, and checking that run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sbc_offline.audit.intruder.evidence import Evidence, Start
from sbc_offline.audit.intruder.stage_map import ROUNDING, Flags
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Region, nearest_turn

# Tracking counts for more than the effort it takes, since the errors to remove are tiny.
_EFFORT = 1e-2
# The gain of a linear plant is that of a horizon this long.
_SETTLING_TICKS = 300
# The usual error of one tick of a nonlinear ODE, whose integrator aims at ten times this.
_INTEGRATION = 1e-10


class Roller:
    """Rolls plans out. A *run* has one row a tick: state, input, disturbance, in the user's units.

    Each state of a run is what `Problem.step` gives for the row before. The controls are the plan's
    plus a linear-quadratic correction, without which an unstable plant would leave any long plan.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._limits: dict[int, Region] = {}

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
                wanted = planned[n:] - gain @ evidence.difference(state, planned[:n])
                np.minimum(np.maximum(wanted, low), high, out=row[n:])
                if tick < problem.input_delay:
                    row[n : n + m] = problem.idle_input
                state = problem.step(state, row[n : n + m], row[n + m :])
        return run

    def onto(self, start: Start, stage: Array) -> Array:
        """Return the state of a stage, moved by the solver's small error into an initial region."""
        evidence, n = self._evidence, self._evidence.n
        stage = stage.copy()
        for _ in range(3 * bool(len(start.equations))):
            slopes = start.equations.jacobian(stage)[:, :n] * (start.box.radius > 0)
            stage[:n] -= np.linalg.pinv(slopes) @ start.equations(stage)
        state, box, angles = evidence.from_unit(stage)[:n], start.box, evidence.angles
        bounded = [index for index in angles if np.isfinite(start.low[index])]
        state[bounded] = nearest_turn(state[bounded], box.centre[bounded])
        return np.asarray(np.clip(state, box.low, box.high))

    def explains(self, run: Array, first: int) -> bool:
        """Check a run against the problem itself, with no tolerance. Regions to avoid are apart."""
        evidence, problem = self._evidence, self._evidence.problem
        n, m = evidence.n, len(problem.inputs)
        ticks = np.arange(first, first + len(run))
        states, seen = run[:, :n], evidence.seen[ticks]
        controls = problem.input_box * problem.disturbance_box
        if not (np.isfinite(states).all() and controls.contains(run[:, n:]).all()):
            return False
        misses = evidence.opacity.observe(states[seen]) - evidence.outputs[ticks[seen]]
        return bool(
            (
                first > 0
                or any(self._begins_in(start, run[0]) for start in range(len(problem.initial)))
            )
            and evidence.allowed.contains(states).all()
            and problem.input_region.contains(run[ticks >= problem.input_delay, n : n + m]).all()
            and (np.linalg.norm(misses, axis=1) <= float(evidence.opacity.delta)).all()
            and (evidence.map is None or evidence.map.is_safe(states).all())
        )

    def innocent(self, run: Array, secret: Sequence[Region]) -> Flags:
        """Say for each tick of a run from tick 0 whether it is outside ``secret`` by more than all
        the rounding before it can account for."""
        if self._evidence.dynamics.curved.any():
            drift = self._drift(run)
        else:
            drift = self._steady_drift[: len(run)]
        with np.errstate(all="ignore"):
            return ~self._evidence.touches(secret, run[:, : self._evidence.n], drift)

    def _drift(self, run: Array) -> Array:
        """Bound, to first order, how far the run is from one in exact arithmetic under the same
        feedback: k errors of size ρ, each carried on by its Φ, sum to at most √(k Σ Φ ρ² Φᵀ)."""
        evidence, n = self._evidence, self._evidence.n
        error, curved = evidence.rounding[:n], evidence.dynamics.curved
        if evidence.problem.continuous:
            error = error + _INTEGRATION * curved
        slopes = evidence.dynamics.jacobian(evidence.to_unit(run))
        gains = _riccati(slopes) if curved.any() else self._steady_gain
        closed, added = slopes[:, :, :n] - slopes[:, :, n:] @ gains, n * np.diag(error**2)
        spread, squares = (
            n * np.diag((evidence.rounding[:n] + ROUNDING) ** 2),
            np.empty((len(run), n)),
        )
        for tick, carry in enumerate(closed):
            squares[tick] = spread.diagonal()
            spread = (carry @ spread @ carry.T + added).clip(-1e100, 1e100)
        return np.asarray(np.sqrt(np.abs(squares) * np.arange(1, len(run) + 1)[:, None]))

    @cached_property
    def _steady_drift(self) -> Array:
        return self._drift(np.tile(self._evidence.box.centre, (len(self._evidence.outputs), 1)))

    def _begins_in(self, index: int, row: Array) -> bool:
        """An equation among the region's inequalities can be met only to within rounding."""
        evidence = self._evidence
        region, start = evidence.problem.initial[index], evidence.starts[index]
        if index not in self._limits:
            unequal = tuple(g for g in region.where if -g not in region.where)
            self._limits[index] = replace(region, where=unequal)
        limits, stage = self._limits[index], evidence.to_unit(row)
        allowed = ROUNDING + np.abs(start.equations.jacobian(stage)) @ evidence.rounding
        on_equations = (np.abs(start.equations(stage)) <= allowed).all()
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
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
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
