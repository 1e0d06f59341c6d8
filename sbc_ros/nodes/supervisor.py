"""What the controller node does about each event and each fault, apart from ROS."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from sbc_ros.control.controller import Controller
from sbc_ros.control.result import STATUSES, Result
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.backfire import Backfire
from sbc_ros.nodes.parameters import Settings, vector_setting
from sbc_ros.nodes.poses import turned
from sbc_ros.nodes.requests import Request, Requests, Setpoint
from sbc_ros.nodes.timing import RateCheck, Watchdog

# The watchdog looks this many times a tick, so a coasting command is at most that fraction late.
_LOOKS_A_TICK = 4
# A clock that moves on by more than both of these between two looks has jumped.
_JUMP_TICKS, _JUMP_SECONDS = 10, 1.0
_NO_NUMBERS = "that was NaN, infinite or of the wrong length"


class Fault(Enum):
    """The faults that are counted. None of them looks at the secret or at the shadow."""

    BAD_STATE = "dropped states"
    BAD_REQUEST = "dropped requests"
    MISSED_STATE = "missed states"
    STALE_NOMINAL = "stale nominal commands"
    CLOCK_JUMP = "clock jumps"
    UNCERTIFIED = "ticks without the safety guarantee"
    MISMATCH = "model mismatches"


class _Sample(NamedTuple):
    state: list[float]
    expires: float
    heading: float


class Supervisor:
    """Feeds a `Controller` from unreliable topics, and hands every command to ``send``.

    Events carry the time ``now`` in seconds. A vector of None is a message that could not be read.
    ``observe`` gets the result of each tick, after its command has gone out.

    Under `body_frame` the controller's inputs are in the state's frame. All commands that come in
    or go out here are in the base's, which is turned by the last state's heading.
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
        if settings["body_frame"] and len(problem.inputs) < 2:
            raise InputError(
                f"parameter body_frame needs two inputs to turn, and {problem.name!r} has one."
            )
        self.controller = controller
        self.requests = Requests(settings, problem.inputs)
        self.last_resort = _last_resort(settings, problem)
        self.rate = RateCheck(problem.dt, settings["rate_tolerance"])
        self.active = False
        self.result: Result | None = None
        self.interrupted = False
        self.backfired = False
        self.missed = 0
        self.tick_seconds = 0.0
        self._clear_counts()
        self._send = send
        self._observe = observe
        self._on_timer = settings["trigger"] == "timer"
        self._coast_ticks: int = settings["coast_ticks"]
        resting = self.last_resort or [float(u) for u in problem.idle_input]
        self._backfire = Backfire(problem, resting, settings["recovery_patience"])
        self._shadow_start = _shadow_start(settings, problem)
        self._claim_opacity: bool = settings["claim_opacity_at_start"]
        self._watchdog = Watchdog(problem.dt, settings["state_timeout"])
        self._dt = problem.dt
        self._run_begins = True
        self._steering = False
        self._sample: _Sample | None = None
        self._heading = 0.0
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
    def has_stopped_recovery(self) -> bool:
        """Whether the last resort has taken over from a recovery that made things worse."""
        return self.backfired and self.last_resort is not None

    @property
    def is_steering(self) -> bool:
        """Whether the last command came from the controller, with no break since."""
        return self._steering

    def receive_state(
        self, state: list[float] | None, now: float, expires: float = math.inf, heading: float = 0.0
    ) -> None:
        """Take a state, which must not be used after the time ``expires``."""
        if state is None or not _are_finite([*state, heading]):
            self.drop(Fault.BAD_STATE, _NO_NUMBERS)
        elif self._on_timer:
            self._sample = _Sample(state, expires, heading)
        elif self.active:
            self._tick(_Sample(state, expires, heading), now)

    def receive_setpoint(self, setpoint: Setpoint | None, now: float) -> None:
        numbers = setpoint.values() if isinstance(setpoint, Mapping) else setpoint
        self._receive(Request(setpoint=setpoint), numbers, now)

    def receive_nominal(self, nominal: list[float] | None, now: float) -> None:
        self._receive(Request(nominal=nominal), nominal, now)

    def drop(self, fault: Fault, reason: str) -> None:
        """Count a message that is not used. ``reason`` is public, so it quotes no number of it."""
        self.faults[fault] += 1
        self.reasons[fault] = reason

    def poll(self, now: float) -> None:
        """Do what is due by the clock."""
        self._notice_jump(now)
        sample, self._sample = self._sample, None
        if not self.active:
            return
        if sample is not None and now > sample.expires:
            self.drop(Fault.BAD_STATE, "that was older than state.max_age by the time of its tick")
            sample = None
        under_way = self._steering or self.missed or self.backfired
        if sample is not None:
            self._tick(sample, now)
        elif under_way and (self._on_timer or self._watchdog.is_due(now)):
            self._miss(now)

    def reset(self) -> None:
        """Let the next state begin a new run, which answers for its own opacity only."""
        self._run_begins = self._claim_opacity = True
        self.requests.end()
        self._clear_counts()

    def start(self) -> None:
        self.active = True

    def stop(self) -> None:
        """Send a last command, and no more until `start`. The request in force ends here."""
        if not self.active:
            return
        self.active = False
        if self.last_resort is None and self._steering:
            self._coast(self.requests.parting)
        self._let_go()
        self.requests.end()
        self.missed = 0
        self.rate.clear()

    def _receive(self, request: Request, numbers: Iterable[float] | None, now: float) -> None:
        if numbers is None or not _are_finite(numbers):
            self.drop(Fault.BAD_REQUEST, _NO_NUMBERS)
        elif self.active:  # or the robot would set off on activation, however much later
            self.requests.put(request, now)

    def _tick(self, sample: _Sample, now: float) -> None:
        began = time.perf_counter()
        self._heading = sample.heading
        if self._run_begins:
            self._begin_run(sample.state)
        self.faults[Fault.STALE_NOMINAL] += self.requests.drop_stale(now)
        self.backfired |= self._backfire.is_watching and self._backfire.judge(sample.state)
        if self.has_stopped_recovery:
            self._let_go()
        else:
            self._steer(sample.state, self._in_state_frame(self.requests.current))
        self.tick_seconds = time.perf_counter() - began
        self.missed = 0
        self._watchdog.feed(now)
        self.rate.record(now)

    def _steer(self, state: list[float], request: Request) -> None:
        result = self.controller.step(state, request.setpoint, request.nominal, hold=request.hold)
        if result.verdict.safety_guaranteed:
            self._backfire.clear()
            self.backfired = False
        elif not self._backfire.is_watching:
            self._backfire.judge(state)
        self._follow(result)

    def _begin_run(self, state: list[float]) -> None:
        self.controller.reset(
            state,
            self._shadow_start if self._claim_opacity else None,
            claim_opacity=self._claim_opacity,
            in_flight=None if self.result is None else self.controller.in_flight,
        )
        self._run_begins = self.interrupted = self.backfired = False
        self._backfire.clear()

    def _follow(self, result: Result) -> None:
        command = result.command.tolist()
        self._send(turned(command, -self._heading))
        self._backfire.follow(command)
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

    def _miss(self, now: float) -> None:
        self.missed += 1
        self.faults[Fault.MISSED_STATE] += 1
        self.faults[Fault.STALE_NOMINAL] += self.requests.drop_stale(now)
        if self.gave_up or self.has_stopped_recovery:
            self._let_go()
        elif self.last_resort is None and self.missed == self._coast_ticks:
            self._coast(self.requests.parting)
        else:
            self._coast(self.requests.current)

    def _coast(self, request: Request) -> None:
        setpoint, nominal, hold = self._in_state_frame(request)
        self._follow(self.controller.coast(setpoint, nominal, hold=hold))

    def _in_state_frame(self, request: Request) -> Request:
        if request.nominal is None or not self._heading:
            return request
        return request._replace(nominal=turned(request.nominal, self._heading))

    def _let_go(self) -> None:
        """Send the last resort, if any. From here on the plant holds a command with no proof."""
        if self.last_resort is not None:
            self._send(self.last_resort)
        self._steering = False
        self._backfire.clear()
        if self.result is not None:
            held = self.result.command.tolist()
            if self.last_resort is not None:
                held = turned(self.last_resort, self._heading)
            delay = self.controller.certificate.problem.input_delay
            for _ in range(1 if self.active else delay + 1):
                self.controller.interrupt(held)
            self.interrupted = True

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
        self.reasons: dict[Fault, str] = {}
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


def _are_finite(numbers: Iterable[float]) -> bool:
    """Say whether a vector's length is finite, so that it stays finite when it is turned."""
    return math.hypot(*numbers) < math.inf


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
