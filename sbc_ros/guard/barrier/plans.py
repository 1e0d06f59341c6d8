"""A plan as a way on: its check against the true constraints, and following it afterwards."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sbc_ros.guard.barrier.system import System
from sbc_ros.guard.barrier.tube import Tube, tube_along
from sbc_ros.model.bounds import box_generators, radii_of
from sbc_ros.model.numeric import Array, lift


class Plan(NamedTuple):
    """Columns of the lifted states 0 … N and of the inputs 0 … N − 1, with a feedback gain.

    At tick k it applies ``inputs[k]`` + ``gain`` · (estimate − ``states[k]``).
    """

    states: Array
    inputs: Array
    gain: Array

    def feedback(self, tick: int, y: Array) -> Array:
        return np.asarray(self.inputs[:, tick] + self.gain.dot(y[1:] - self.states[1:, tick]))


class Assessment(NamedTuple):
    """Upper bounds, over a plan's tube, on all that is to be negative. Ticks are columns.

    ``options`` are those of the requirements at the states 1 … N, ``limits`` the polynomial input
    constraints, and ``ending`` the certified set's polynomials at the last state. ``input_room``
    is how large each input may be. ``worst`` is negative if the plan meets everything, and the plan
    ``passes`` if that is so by the margin.
    """

    options: Array
    limits: Array
    ending: Array
    input_room: Array
    tube: Tube | None
    worst: float
    passes: bool

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.worst)


class PlanCheck:
    """Judges the plans of one `System`. Values may overflow; such a plan fails.

    Planners call `assess` too, for its bounds. It remembers its last answer by the bytes of the
    question, so that the plan which they then propose is not assessed twice.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._usual = radii_of(system.error) + system.rounding
        self._last: tuple[tuple[bytes, ...], bool] = (), False
        self._fixed: tuple[tuple[bytes, int], Tube] | None = None

    def passes(self, plan: Plan, doubt: Array) -> bool:
        """Say whether the plan is a run of the model that stays allowed and ends certified."""
        states, inputs, _ = plan
        system = self._system
        defects = system.advance(np.concatenate([states[:, :-1], inputs])) - states[:, 1:]
        if not (np.abs(defects).max() <= system.rounding and (states[0] == 1).all()):
            return False
        question, answer = self._last
        return answer if question == _question(plan, doubt) else self.assess(plan, doubt).passes

    def assess(self, plan: Plan, doubt: Array) -> Assessment:
        """Bound the constraints along a plan, for the generators ``doubt`` around its start."""
        found = self.within(plan, self.tube(plan, doubt))
        self._last = _question(plan, doubt), found.passes
        return found

    def tube(self, plan: Plan, doubt: Array) -> Tube | None:
        system, (states, inputs, gain) = self._system, plan
        if system.is_exact and not doubt.size:
            return None
        if not (system.is_linear and (radii_of(doubt) <= self._usual).all()):
            return tube_along(system, gain, states, inputs, doubt)
        # A linear plant has the same tube along every plan.
        key = gain.tobytes(), inputs.shape[1]
        if self._fixed is None or self._fixed[0] != key:
            self._fixed = key, tube_along(system, gain, states, inputs, box_generators(self._usual))
        return self._fixed[1]

    def within(self, plan: Plan, tube: Tube | None) -> Assessment:
        """Bound the constraints over a given tube. That proves nothing unless it is the plan's."""
        system, (states, inputs, _) = self._system, plan
        options = system.requirements.options.upper(states[:, 1:], tube and tube.states)
        ending = system.certified.upper(states[:, -1], tube and tube.states[-1])
        limits = inputs[:0]
        if system.input_limits.count:
            limits = system.input_limits.upper(lift(inputs), tube and tube.inputs)
        worst = np.concatenate([system.requirements.worst(options), ending, limits.ravel()]).max()
        room = 1 - tube.input_radii if tube else np.ones_like(inputs)
        if not (excess := (np.abs(inputs) - room).max()) <= 0:
            worst = np.maximum(worst, excess)
        passes = bool(worst <= -system.plan_margin)
        return Assessment(options, limits, ending, room, tube, float(worst), passes)


def _question(plan: Plan, doubt: Array) -> tuple[bytes, ...]:
    return plan.states.tobytes(), plan.inputs.tobytes(), plan.gain.tobytes(), doubt.tobytes()
