"""A simulated plant for any certificate. It waits for each command, so no load can upset a run."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import String

from sbc_ros.errors import InputError
from sbc_ros.nodes import diagnostics, private
from sbc_ros.nodes.declare import declare, read_certificate
from sbc_ros.nodes.health import INACTIVE, STATE_PUBLISHERS
from sbc_ros.nodes.parameters import PLANT, vector_setting
from sbc_ros.nodes.sources import state_sources
from sbc_ros.nodes.topics import Input, Output
from sbc_ros.simulation.plant import Conditions, Plant
from sbc_ros.simulation.run_log import Run, Tick, write_run
from sbc_ros.simulation.scenario import default_scenario, read_scenario

_LOOK_SECONDS = 0.05
_REMINDER_SECONDS = 10.0
_PROGRESS_REPORTS = 10


class PlantNode(Node):
    """Publishes a state, waits for the command, applies it, and waits for the next tick's time."""

    exit_code: int | None = None

    def __init__(self) -> None:
        super().__init__("sbc_plant", automatically_declare_parameters_from_overrides=True)
        self._settings = settings = declare(self, PLANT)
        certificate = read_certificate(self)
        self._problem = problem = certificate.problem
        path, settings["log"] = map(os.path.expanduser, (settings["scenario"], settings["log"]))
        self._scenario = read_scenario(path, problem) if path else default_scenario(certificate)
        if self._scenario.tracked and not settings["setpoint.states"]:
            settings["setpoint.states"] = list(self._scenario.tracked)
        start = vector_setting(settings, "start", problem.states) or self._scenario.start
        names = (field.name for field in dataclasses.fields(Conditions))
        self._plant = Plant(certificate, start, Conditions(**{n: settings[n] for n in names}))
        if settings["log"]:
            _require_writable(settings["log"])
        self._ticks: list[Tick] = []
        self._step = 0
        self._lost: set[str] = set()
        self._shadow: Any = self._scenario.shadow_start
        self._command: list[float] | None = None
        self._trace: dict[str, Any] | None = None
        self._asked: float | None = None  # when the state went out that is still unanswered
        self._started = self._controller_ready = self._may_tick = False
        self._reminder = time.monotonic() + _REMINDER_SECONDS
        self._connect()

    def close(self) -> None:
        if self._settings["log"] and self._ticks:
            write_run(Run.from_ticks(self._problem, self._ticks), self._settings["log"])
            self.get_logger().info(f"wrote {len(self._ticks)} ticks to {self._settings['log']}")

    def _connect(self) -> None:
        """Create the topics in an order that lets no first message get lost.

        DDS announces a node's publishers in order, and its subscriptions too. A controller that has
        found the last publisher (state) and the last subscription (diagnostics) has found them all.
        """
        settings, problem = self._settings, self._problem
        played = ("setpoint", "nominal_command") if settings["play_requests"] else ()
        self._sensors = [source.role for source in state_sources(settings, problem.states)][::-1]
        roles = (*played, *self._sensors)
        self._outputs = {role: Output(self, role, settings, problem) for role in roles}
        self._commands = Input(self, "command", settings, problem, self._on_command, time.monotonic)
        self._controller = self.resolve_topic_name(settings["controller"], only_expand=True)
        self._traces = None
        if settings["follow_shadow"]:
            topic = f"{self._controller}/{private.TRACE}"
            self._traces = self.create_subscription(String, topic, self._on_trace, private.DEPTH)
        self.create_subscription(
            DiagnosticArray, diagnostics.TOPIC, self._on_diagnostics, diagnostics.DEPTH
        )
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_LOOK_SECONDS, self._look, clock=self._steady)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == diagnostics.status_name(self._controller, "inputs"):
                values = {pair.key: pair.value for pair in status.values}
                hears_us = values.get(STATE_PUBLISHERS, "0") != "0"
                self._controller_ready = hears_us and not status.message.startswith(INACTIVE)

    def _look(self) -> None:
        now = time.monotonic()
        if self._started:
            if self._asked is not None and now - self._asked > self._settings["command_timeout"]:
                self._fail(f"{self._controller} did not answer the state of tick {self._step}")
        elif self._is_connected():
            self._start()
        elif now > self._reminder:
            self._reminder = now + _REMINDER_SECONDS
            needs = " with publish_private" if self._traces else ""
            self.get_logger().warning(f"waiting for an active {self._controller}{needs}")

    def _is_connected(self) -> bool:
        return (
            self._controller_ready
            and self._commands.publishers > 0
            and all(output.subscribers for output in self._outputs.values())
            and (self._traces is None or self._traces.get_publisher_count() > 0)
        )

    def _start(self) -> None:
        self._started = True
        factor = self._settings["real_time_factor"]
        if factor:
            self.create_timer(self._problem.dt / factor, self._on_pace, clock=self._steady)
        self._ask()

    def _on_pace(self) -> None:
        self._may_tick = True
        if self._asked is None:
            self._ask()

    def _ask(self) -> None:
        if self.exit_code is not None:
            return
        request = self._scenario.request_at(self._step) if self._settings["play_requests"] else None
        if request is not None and request.nominal is not None:
            self._outputs["nominal_command"].publish(request.nominal)
        elif request is not None and request.setpoint is not None and request.step == self._step:
            states = self._problem.states
            goal = dict(zip(self._scenario.tracked or states, request.setpoint, strict=True))
            self._outputs["setpoint"].publish([goal.get(name, math.nan) for name in states])
        self._command = self._trace = None
        self._may_tick = not self._settings["real_time_factor"]
        self._asked = time.monotonic()
        measured = self._plant.measure(self._shadow).tolist()
        for role in self._sensors:
            self._outputs[role].publish(measured)

    def _on_command(self, command: list[float] | None, now: float) -> None:
        if command is not None and all(map(math.isfinite, command)):
            self._command = command
            self._advance()

    def _on_trace(self, message: String) -> None:
        self._trace = json.loads(message.data)
        self._advance()

    def _advance(self) -> None:
        if self._asked is None or self._command is None or (self._traces and not self._trace):
            return
        self._asked = None
        trace: Any = self._trace or {}
        shadow, shadow_input = trace.get("shadow"), trace.get("shadow_input")
        self._shadow = None if shadow is None else self._problem.step(shadow, shadow_input)
        state = self._plant.state
        applied = self._plant.apply(self._command, self._shadow)
        if self._settings["log"]:
            self._ticks.append(Tick(state, applied, shadow, shadow_input, trace.get("status", "")))
        lost, between = set(trace.get("lost", ())), self._plant.between
        if between is not None and not self._problem.is_safe(between).all():  # no log holds this
            lost.add("the state is unsafe between ticks")
        for reason in lost - self._lost:
            self._lost.add(reason)
            self.get_logger().error(f"a guarantee was lost at tick {self._step}: {reason}")
        self._step += 1
        self._report_progress()
        if self._step == self._settings["steps"]:
            self.exit_code = int(bool(self._lost))
        elif self._may_tick:
            self._ask()

    def _report_progress(self) -> None:
        steps = self._settings["steps"]
        if steps and self._step * _PROGRESS_REPORTS % steps < _PROGRESS_REPORTS:
            self.get_logger().info(f"tick {self._step} of {steps}")

    def _fail(self, reason: str) -> None:
        self.get_logger().error(reason)
        self.exit_code = 1


def _require_writable(path: str) -> None:
    """Refuse now, and not after the run, a log that cannot be written."""
    target = Path(path).absolute()
    nearest = next(place for place in (target, *target.parents) if os.path.exists(place))
    if nearest.is_dir() == (nearest == target) or not os.access(nearest, os.W_OK):
        raise InputError(
            f"parameter log is {path!r}, where no file can be written. Choose another."
        )
