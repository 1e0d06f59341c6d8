"""The run so far: the shadow, the commands in flight, and which guarantees still hold.

A guarantee is an induction. It holds at a tick if the requirements are met now and on the ticks of
the commands in flight, and the tick's decision is certified. That decision proves the first part
for the next tick, provided that the plant then agrees with the model. Where it does not, the
requirements are evaluated afresh.
"""

from __future__ import annotations

import math
from collections import deque
from enum import Enum
from operator import gt, sub

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.result import Standing
from sbc_ros.control.system import System, Vector, box_generators
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import MESSAGE_ROUNDING, REACH, SAME_STATE

UNCERTIFIED = "The state is outside the certified set; steering back."
MAY_BE_UNSAFE = "The state is unsafe, or may be so before the next command acts."
MISMATCH = "The plant disagrees with the model by more than the declared bounds."
BLIND = "No state has come, and the plant can drift from the prediction."

NOT_CLAIMED = "This run continues an earlier one, whose opacity it cannot vouch for."
NO_SHADOW = "No innocent start has a certified shadow for this start."
NOT_INNOCENT = "The given shadow is not a start in the initial set and outside the secret."
UNPAIRED = "The state and its shadow were outside the certified set."
LEAKED = "The shadow may have failed to explain the output."
INTERRUPTED = "The plant ran without the controller, and so without a shadow."


class _Finding(Enum):
    MET = "for every state that the measurement allows"
    OPEN = "for some of them, or not on a tick to come"
    BROKEN = "for none of them"


class Monitor:
    """Follows one run at a time.

    ``assured`` says that the induction holds for this tick. ``shadow`` is empty if there is none,
    or if ``own_shadow`` says that the run is its own.
    """

    def __init__(self, certificate: Certificate, robot: System, pair: System | None) -> None:
        self._certificate, self._robot, self._pair = certificate, robot, pair
        self._problem = problem = certificate.problem
        self._n, self._m = robot.size, robot.inputs
        domain = certificate.safety.domain
        self._radius = domain.radius
        self._error = np.array(problem.measurement_error, dtype=float)
        self._noise = box_generators(self._error)
        size = np.abs(domain.centre) + domain.radius
        self._allowance = self._error + MESSAGE_ROUNDING * size
        sides = np.abs(pair.from_state if pair else robot.from_state).max()
        self._same = SAME_STATE / float(sides) if robot.is_exact else -1.0
        self.idle = [float(u) for u in problem.idle_input]
        self.begin([self.idle] * problem.input_delay, started_in_initial=False)

    def begin(self, commands: list[Vector], started_in_initial: bool) -> None:
        """Start a run with nothing proved and no shadow. ``commands`` are those in flight."""
        self.in_flight = deque(map(self._with_shadow_input, commands))
        self.expected: Vector = []
        self.shadow: Vector = []
        self.own_shadow = self.assured = self.blind = self._mismatch = False
        self._safe_meanwhile = self._interrupted = False
        self._doubt = self._drift = self._noise
        self._envelope: Vector = (self._allowance + self._error).tolist()
        self._started_in_initial = started_in_initial
        self._opacity_reason = ""
        self.standing = Standing(self._certificate, UNCERTIFIED, "", False, started_in_initial)

    def observe(self, state: Vector) -> Vector:
        """Take a measured state, and return it as the tick is to use it."""
        expected = self.expected
        if expected and self.assured and math.dist(state, expected) <= self._same:
            self._mismatch = False
            return state
        state = self._robot.near(state)
        differences = map(abs, map(sub, state, expected))
        self._mismatch = any(map(gt, differences, self._envelope)) and not self._interrupted
        if self._mismatch or self.blind or self._robot.is_exact:
            self.assured = False
        if self._mismatch and self.own_shadow:
            self.shadow, self.own_shadow = expected, False  # the model's run goes on as the shadow
        self.blind, self._interrupted, self._doubt = False, False, self._noise
        self._review(state)
        return state

    def predict(self) -> Vector:
        """Take the model's prediction in place of a state that did not come."""
        state = self._robot.near(self.expected)
        self._mismatch = False
        if self._interrupted or not self._robot.is_exact:
            self.blind, self.assured, self._doubt = True, False, self._drift
        if not self.assured:
            self._review(state)
        return state

    def ahead(self, state: Vector) -> tuple[Vector, Vector]:
        """Return the estimate and the shadow for the tick at which the next command acts."""
        shadow = self.shadow
        for inputs in self.in_flight:
            state = self._robot.near(self._problem.step(state, inputs[: self._m]).tolist())
            shadow = shadow and self._problem.step(shadow, inputs[self._m :]).tolist()
        return state, shadow

    def lose_opacity(self, reason: str, keep_shadow: bool = False) -> None:
        """Report opacity as lost for the rest of the run. The first reason stays."""
        self._opacity_reason = self._opacity_reason or reason
        if not keep_shadow:
            self.shadow, self.own_shadow = [], False

    def judge(self, certified: bool) -> None:
        """Update `standing`, given whether the robot has a certified way on."""
        if self._mismatch:
            reason = MISMATCH
        elif not certified:
            reason = UNCERTIFIED
        elif self.blind:
            reason = BLIND
        else:
            reason = "" if self._safe_meanwhile else MAY_BE_UNSAFE
        if self.own_shadow and not certified:
            self.lose_opacity(UNPAIRED)  # it may leave X, and then is no run of the model
        standing = self.standing
        if reason != standing.safety_reason or self._opacity_reason != standing.opacity_reason:
            self.standing = Standing(
                self._certificate,
                reason,
                self._opacity_reason,
                self._mismatch,
                self._started_in_initial,
            )

    def advance(self, state: Vector, inputs: Vector, successor: Vector, proved: bool) -> Vector:
        """Send ``inputs`` on their way and move to the next tick. Return those that act now.

        ``successor`` is the point that they lead to. ``proved`` says that they are certified.
        """
        self.assured = proved and not self.blind
        if self.in_flight:
            self.assured &= self._safe_meanwhile
            self.in_flight.append(inputs if self.shadow else inputs * 2)
            inputs = self.in_flight.popleft()
            system, point = self._system(state)
            successor = system.next_point(point, inputs[: system.inputs])
        self._safe_meanwhile = self.assured
        if self.shadow:
            self.expected, self.shadow = successor[: self._n], successor[self._n :]
        else:
            self.expected = successor
        if not self._robot.is_exact:
            self._drift = self._spread(state, inputs[: self._m], self._doubt)
            self._envelope = (np.abs(self._drift).sum(axis=1) + self._allowance).tolist()
        return inputs

    def interrupt(self, command: Vector) -> None:
        """Take note of a command that the controller did not decide."""
        if self.in_flight:
            self.in_flight.append(self._with_shadow_input(command))
            self.in_flight.popleft()
        self.assured, self._interrupted = False, True
        self.lose_opacity(INTERRUPTED)

    def _review(self, state: Vector) -> None:
        """Evaluate the requirements, since the last tick's proof may not cover this state."""
        if self._mismatch and not self.in_flight:
            self._safe_meanwhile = False  # the mismatch is reported, and no later tick needs more
        else:
            self._safe_meanwhile = self._find(self._robot, [1.0, *state]) is _Finding.MET
            self.assured &= self._safe_meanwhile
        if self._pair and self.shadow:
            finding = self._find(self._pair, [1.0, *state, *self.shadow])
            if finding is not _Finding.MET:
                self.assured = False
                self.lose_opacity(LEAKED, keep_shadow=finding is _Finding.OPEN)

    def _find(self, system: System, point: Vector) -> _Finding:
        """Judge a system's requirements now, and on the ticks of the commands in flight."""
        doubt = self._doubt
        least, most = self._worst(system, point, doubt)
        if least >= 0:
            return _Finding.BROKEN
        if self.assured:
            return _Finding.MET
        for inputs in self.in_flight:
            if most >= 0:
                break
            doubt = self._spread(point[1 : 1 + self._n], inputs[: self._m], doubt)
            point = [1.0, *system.next_point(point, inputs[: system.inputs])]
            _, most = self._worst(system, point, doubt)
        return _Finding.MET if most < 0 else _Finding.OPEN

    def _worst(self, system: System, point: Vector, doubt: Array) -> tuple[float, float]:
        """Bound the worst of a system's requirements over the states around ``point``."""
        y, requirements = system.unit_state(point), system.monitored
        values = requirements.options.values(y)
        if not doubt.size:
            worst = float(requirements.worst(values))
            return worst, worst
        change = requirements.options.variation(y, system.from_state @ doubt)
        return float(requirements.worst(values - change)), float(
            requirements.worst(values + change)
        )

    def _spread(self, state: Vector, command: Vector, doubt: Array) -> Array:
        """Carry generators around a state, in the user's units, over one tick."""
        robot = self._robot
        if doubt.shape[1] > 8 * self._n:
            doubt = box_generators(np.abs(doubt).sum(axis=1))
        y, z = robot.unit_state([1.0, *state]), robot.unit_command(command)
        unit = robot.spread(y, z, robot.from_state @ doubt).clip(-REACH, REACH)
        return np.asarray(unit * self._radius[:, None])

    def _system(self, state: Vector) -> tuple[System, Vector]:
        system = self._pair if self._pair and self.shadow else self._robot
        return system, [1.0, *state, *self.shadow]

    def _with_shadow_input(self, command: Vector) -> Vector:
        """Add the shadow's input to a command from elsewhere: the same one, if it is in U."""
        with np.errstate(all="ignore"):
            allowed = self._problem.input_region.contains(command)
        return command + (command if allowed else self.idle)
