"""What the controller node does about each event and each fault, apart from ROS."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np

from sbc_ros.control.controller import Controller
from sbc_ros.control.result import STATUSES, Result
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.parameters import Settings, vector_setting
from sbc_ros.nodes.timing import RateCheck, Watchdog

# The watchdog looks this many times a tick, so a coasting command is at most that fraction late.
_LOOKS_A_TICK = 4
# A clock that moves on by more than both of these between two looks has jumped.
_JUMP_TICKS, _JUMP_SECONDS = 10, 1.0


class Fault(Enum):
    """The faults that are counted. None of them happens more in a secret run than in another."""

    BAD_STATE = "dropped states"
    BAD_REQUEST = "dropped requests"
    MISSED_STATE = "missed states"
    STALE_NOMINAL = "stale nominal commands"
    CLOCK_JUMP = "clock jumps"
    UNCERTIFIED = "ticks without the safety guarantee"
    MISMATCH = "model mismatches"


class Supervisor:
    """Feeds a `Controller` from unreliable topics, and hands every command to ``send``.

    Events carry the time ``now`` in seconds. A vector of None is a message that could not be read.
    ``observe`` gets the result of each tick, after its command has gone out.
    """

    def __init__(
        self,
        controller: Controller,
        settings: Settings,
        send: Callable[[Sequence[float]], None],
        observe: Callable[[Result], None] | None = None,
    ) -> None:
        problem = controller.certificate.problem
        if 0 < settings["state_timeout"] <= 1:
            raise InputError(
                f"parameter state_timeout is {settings['state_timeout']} ticks, so every state "
                "would be late. Give more than 1, or 0 to wait for ever."
            )
        self.controller = controller
        self.last_resort = _last_resort(settings, problem)
        self.rate = RateCheck(problem.dt, settings["rate_tolerance"])
        self.active = False
        self.result: Result | None = None
        self.interrupted = False
        self.missed = 0
        self.tick_seconds = 0.0
        self._clear_counts()
        self._send = send
        self._observe = observe
        self._on_timer = settings["trigger"] == "timer"
        self._coast_ticks: int = settings["coast_ticks"]
        self._nominal_timeout = settings["nominal_timeout"] or math.inf
        self._idle_command = vector_setting(settings, "idle_command", problem.inputs)
        self._shadow_start = _shadow_start(settings, problem)
        self._claim_opacity: bool = settings["claim_opacity_at_start"]
        self._watchdog = Watchdog(problem.dt, settings["state_timeout"])
        self._dt = problem.dt
        self._run_begins = True
        self._steering = False
        self._sample: list[float] | None = None
        self._setpoint: list[float] | None = None
        self._nominal: list[float] | None = None
        self._nominal_time = 0.0
        self._polled: float | None = None

    @property
    def poll_period(self) -> float:
        """The time between calls of `poll`."""
        return self._dt if self._on_timer else self._dt / _LOOKS_A_TICK

    @property
    def gave_up(self) -> bool:
        """Whether the state has been missing for longer than coasting lasts."""
        return self.missed > self._coast_ticks

    @property
    def is_steering(self) -> bool:
        """Whether the last command came from the controller, with no break since."""
        return self._steering

    def receive_state(self, state: list[float] | None, now: float) -> None:
        if state is None or not all(map(math.isfinite, state)):
            self.faults[Fault.BAD_STATE] += 1
        elif self._on_timer:
            self._sample = state
        elif self.active:
            self._tick(state, now)

    def receive_setpoint(self, setpoint: list[float] | None, now: float) -> None:
        if self._is_usable(setpoint):
            self._setpoint, self._nominal = setpoint, None

    def receive_nominal(self, nominal: list[float] | None, now: float) -> None:
        if self._is_usable(nominal):
            self._setpoint, self._nominal, self._nominal_time = None, nominal, now

    def poll(self, now: float) -> None:
        """Do what is due by the clock."""
        self._notice_jump(now)
        sample, self._sample = self._sample, None
        if not self.active:
            return
        if sample is not None:
            self._tick(sample, now)
        elif (self._steering or self.missed) and (self._on_timer or self._watchdog.is_due(now)):
            self._miss()

    def reset(self) -> None:
        """Let the next state begin a new run, which answers for its own opacity only."""
        self._run_begins = self._claim_opacity = True
        self._clear_counts()

    def start(self) -> None:
        self.active = True

    def stop(self) -> None:
        """Send a last command, and no more until `start`."""
        if not self.active:
            return
        self.active = False
        if self.last_resort is None and self._steering:
            self._coast()
        self._let_go()
        self.missed = 0
        self.rate.clear()

    def _tick(self, state: list[float], now: float) -> None:
        began = time.perf_counter()
        if self._run_begins:
            self._begin_run(state)
        nominal = self._nominal
        if nominal is not None and not 0 <= now - self._nominal_time <= self._nominal_timeout:
            nominal = self._nominal = None
            self.faults[Fault.STALE_NOMINAL] += 1
        if nominal is None and self._setpoint is None:
            nominal = self._idle_command
        self._follow(self.controller.step(state, self._setpoint, nominal))
        self.tick_seconds = time.perf_counter() - began
        self.missed = 0
        self._watchdog.feed(now)
        self.rate.record(now)

    def _begin_run(self, state: list[float]) -> None:
        self.controller.reset(
            state,
            self._shadow_start if self._claim_opacity else None,
            claim_opacity=self._claim_opacity,
            in_flight=None if self.result is None else self.controller.in_flight,
        )
        self._run_begins = self.interrupted = False

    def _follow(self, result: Result) -> None:
        self._send(result.command.tolist())
        self.result, self._steering = result, True
        self.statuses[result.status] += 1
        self.solver_failures += result.solver_failed
        verdict = result.verdict
        if not verdict.safety_guaranteed:
            self.faults[Fault.UNCERTIFIED] += 1
        if verdict.model_mismatch:
            self.faults[Fault.MISMATCH] += 1
        if self._observe:
            self._observe(result)

    def _miss(self) -> None:
        self.missed += 1
        self.faults[Fault.MISSED_STATE] += 1
        if self.gave_up:
            self._let_go()
        else:
            self._coast()

    def _coast(self) -> None:
        self._follow(self.controller.coast())

    def _let_go(self) -> None:
        """Send the last resort, if any. From here on the plant holds a command with no proof."""
        if self.last_resort is not None:
            self._send(self.last_resort)
        self._steering = False
        if self.result is not None:
            held = self.result.command if self.last_resort is None else self.last_resort
            for _ in range(
                1 if self.active else self.controller.certificate.problem.input_delay + 1
            ):
                self.controller.interrupt(held)
            self.interrupted = True

    def _is_usable(self, request: list[float] | None) -> bool:
        usable = request is not None and all(map(math.isfinite, request))
        self.faults[Fault.BAD_REQUEST] += not usable
        return usable

    def _notice_jump(self, now: float) -> None:
        # Simulated time stands at zero until the first clock message.
        if self._polled and not 0 <= now - self._polled <= max(
            _JUMP_TICKS * self._dt, _JUMP_SECONDS
        ):
            self.faults[Fault.CLOCK_JUMP] += 1
            self.rate.clear()
        self._polled = now

    def _clear_counts(self) -> None:
        self.faults = dict.fromkeys(Fault, 0)
        self.statuses = dict.fromkeys(STATUSES, 0)
        self.solver_failures = 0


def set_cost(controller: Controller, settings: Settings) -> None:
    """Apply those of `cost.state` and `cost.input` that are set, or neither if one is bad."""
    problem = controller.certificate.problem
    weights = {}
    for part, names in (("state", problem.states), ("input", problem.inputs)):
        values, size = settings.get(f"cost.{part}"), len(names)
        if values is None:
            continue
        if len(values) not in (size, size * size):
            raise InputError(
                f"parameter cost.{part} is {values}. Give one weight each for "
                f"{', '.join(names)}, or their {size} by {size} matrix row by row."
            )
        weights[part] = np.diag(values) if len(values) == size else np.reshape(values, (size, size))
    if weights:
        controller.set_cost(**weights)


def _last_resort(settings: Settings, problem: Problem) -> list[float] | None:
    command = vector_setting(settings, "last_resort", problem.inputs)
    if command is not None and not problem.input_region.contains(command):
        raise InputError(
            f"parameter last_resort is {command}, outside the input limits of {problem.name!r}. "
            "Give a command that the plant accepts."
        )
    return command


def _shadow_start(settings: Settings, problem: Problem) -> list[float] | None:
    shadow = vector_setting(settings, "shadow_start", problem.states)
    if shadow is not None and problem.opacity is None:
        raise InputError(f"{problem.name!r} has no shadow. Remove the parameter shadow_start.")
    return shadow
