"""The controller as a lifecycle node: the glue between ROS and the `Supervisor`."""

from __future__ import annotations

import os
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_msgs.msg import Bool
from std_srvs.srv import SetBool, Trigger

from sbc_ros.certificate.checker import require_proof
from sbc_ros.certificate.rounding import rounding_fault
from sbc_ros.control.controller import Controller
from sbc_ros.control.result import Result
from sbc_ros.errors import InputError, ProofError
from sbc_ros.nodes.declare import declare, read_certificate
from sbc_ros.nodes.diagnostics import Diagnostics
from sbc_ros.nodes.health import Health, Level, Status
from sbc_ros.nodes.intake import Intake
from sbc_ros.nodes.lockstep import controller_settings
from sbc_ros.nodes.parameters import CONTROLLER, Settings, resolve
from sbc_ros.nodes.private import PrivateTopics
from sbc_ros.nodes.supervisor import Supervisor, set_cost
from sbc_ros.nodes.topics import COMMAND, Output, create
from sbc_ros.simulation.scenario import read_scenario

_LIVE = tuple(row for row in CONTROLLER if row.live)
_HOLD_DEPTH = 10  # and reliable, since a hold may be sent only once


class ControllerNode(LifecycleNode):
    """Turns states and requests into certified commands."""

    exit_code: int | None = None

    def __init__(self) -> None:
        super().__init__("sbc_controller", automatically_declare_parameters_from_overrides=True)
        self._settings = declare(self, CONTROLLER, self._lockstep_defaults())
        self._diagnostics = Diagnostics(self, self._settings)
        # It outlives a cleanup, so that no lifecycle transition forgets a lost guarantee.
        self._supervisor: Supervisor | None = None
        self._intake: Intake | None = None
        self._held = False
        self._connections = ExitStack()
        self._failure: Exception | None = None
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(SetBool, "~/hold", self._on_hold)
        create(self.create_subscription, Bool, "hold", lambda on: self._hold(on.data), _HOLD_DEPTH)
        if self._settings["autostart"]:
            self.trigger_configure()
            if self._failure:
                raise self._failure
            self.trigger_activate()

    def close(self) -> None:
        """Send the last command and the last report."""
        if self._supervisor and self._supervisor.active:
            self._supervisor.stop()
            self.get_logger().info("stopped; the guarantees end here")
        self._diagnostics.look(quietly=True)
        self._disconnect()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self._connect(self._supervisor or self._make_supervisor())
        except Exception as error:  # rclpy would swallow it
            self._disconnect()
            self._failure = error
            self._diagnostics.unconfigured = Status(Level.ERROR, f"cannot configure: {error}")
            if not self._settings["autostart"]:
                expected = isinstance(error, InputError | ProofError)
                self.get_logger().error(str(error) if expected else traceback.format_exc())
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._supervisor:
            self._supervisor.start()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._supervisor:
            self._supervisor.stop()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._disconnect()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.close()
        return TransitionCallbackReturn.SUCCESS

    def _lockstep_defaults(self) -> Settings:
        path = self.get_parameter_or("lockstep_scenario").value
        if not (path and isinstance(path, str)):
            return {}
        scenario = read_scenario(os.path.expanduser(path), read_certificate(self).problem)
        return controller_settings(scenario, real_time_factor=1)

    def _make_supervisor(self) -> Supervisor:
        settings = self._settings
        certificate = read_certificate(self)
        require_proof(certificate)
        if fault := rounding_fault(certificate):
            self.get_logger().warning(fault)
        controller = Controller(
            certificate,
            settings["horizon"],
            max_iterations=settings["max_iterations"],
            time_budget=settings["time_budget"] or None,
        )
        set_cost(controller, settings)
        observe = self._observe if settings["publish_private"] else None
        if observe is None:  # when a planner fails follows the state
            warnings.filterwarnings("ignore", "a planner raised")
        return Supervisor(controller, settings, self._send, observe)

    def _connect(self, supervisor: Supervisor) -> None:
        settings, certificate = self._settings, supervisor.controller.certificate
        problem = certificate.problem
        self._command = Output(self, COMMAND, settings, problem)
        self._connections.callback(self._command.close)
        if settings["publish_private"]:
            self._private = PrivateTopics(self, certificate, settings, self._connections)
        clock, now = self._time_base()
        self._intake = Intake(self, settings, supervisor, now, self._connections)
        timer = self.create_timer(
            supervisor.poll_period, lambda: supervisor.poll(now()), clock=clock
        )
        self._connections.callback(self.destroy_timer, timer)
        self._diagnostics.watch((self._intake, self._command))
        if self._supervisor is None:
            self._adopt(supervisor)

    def _adopt(self, supervisor: Supervisor) -> None:
        controller, logger = supervisor.controller, self.get_logger()
        problem = controller.certificate.problem
        weights = zip(_LIVE, controller.cost, strict=True)
        self.set_parameters([Parameter(row.name, value=_flat(cost)) for row, cost in weights])
        self._supervisor = supervisor
        supervisor.requests.hold(self._held)
        self._diagnostics.health = Health(supervisor, self._settings["diagnostics_period"])
        logger.info(
            f"the proof of {problem.name!r} holds; ticking every {problem.dt:g} s "
            f"with horizon {controller.horizon}"
        )
        if controller.certificate.is_approximate:
            logger.warning(controller.certificate.subject)
        else:
            logger.info(controller.certificate.subject)
        if supervisor.last_resort is None:
            logger.info("last_resort is unset: if the state stops coming, commands will stop too")
        if self._settings["publish_private"]:
            logger.warning("publish_private is on: /diagnostics and ~/ topics reveal the state")

    def _disconnect(self) -> None:
        self._diagnostics.watch(None)
        self._intake = None
        self._connections.close()

    def _time_base(self) -> tuple[Clock, Callable[[], float]]:
        """Return simulated time if that is in use, and else a clock that nothing can set."""
        if self.get_parameter("use_sim_time").value:
            clock = self.get_clock()
            return clock, lambda: clock.now().nanoseconds / 1e9
        return Clock(clock_type=ClockType.STEADY_TIME), time.monotonic

    def _send(self, command: Sequence[float]) -> None:
        self._command.publish(command)

    def _observe(self, result: Result) -> None:
        self._private.publish(result)

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._supervisor is not None
        response.message = "the node is not configured"
        if self._intake:
            self._intake.reset()
        if self._supervisor:
            self._supervisor.reset()
            response.message = "the next state begins a new run; nothing is claimed of earlier ones"
            self.get_logger().info(f"reset: {response.message}")
        return response

    def _on_hold(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._hold(request.data)
        response.success = True
        response.message = "holding" if request.data else "released; waiting for a new request"
        return response

    def _hold(self, held: bool) -> None:
        self._held = held
        if self._supervisor:
            self._supervisor.requests.hold(held)

    def _on_set_parameters(self, parameters: Sequence[Parameter]) -> SetParametersResult:
        given = {parameter.name: parameter.value for parameter in parameters}
        simulated = self.get_parameter("use_sim_time").value
        try:
            if self._supervisor and given.get("use_sim_time", simulated) != simulated:
                raise InputError("use_sim_time can change only before the node is configured.")
            changes = resolve([row for row in _LIVE if row.name in given], given)
            if self._supervisor:
                set_cost(self._supervisor.controller, changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings.update(changes)
        return SetParametersResult(successful=True)


def _flat(weights: Any) -> list[float]:
    """Return a matrix as its parameter shows it: the diagonal alone, if there is no more to it."""
    diagonal = np.diag(weights)
    shown = diagonal if np.array_equal(weights, np.diag(diagonal)) else np.ravel(weights)
    return [float(weight) for weight in shown]
