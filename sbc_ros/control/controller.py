"""The controller: from a state and a request to a certified command, a tick at a time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control import arguments, start
from sbc_ros.control.home import find_home
from sbc_ros.control.look_ahead import LookAhead
from sbc_ros.control.monitor import NO_SHADOW, NOT_CLAIMED, NOT_INNOCENT, UNPAIRED, Monitor
from sbc_ros.control.objective import Objective
from sbc_ros.control.one_step import OneStep
from sbc_ros.control.qp import Budget
from sbc_ros.control.recovery import Recovery
from sbc_ros.control.result import RECOVERING, Result, Verdict
from sbc_ros.control.system import Decision, System, Vector
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.tolerances import MESSAGE_ROUNDING

DEFAULT_ITERATIONS = 600
MAX_HORIZON = 200
_MAX_ITERATIONS = 2**31 - 1


class Controller:
    """Keeps a plant safe and its secrets deniable, as near to each request as that allows.

    ``horizon`` is the number of ticks planned. ``max_iterations`` caps OSQP's iterations in one
    tick, and ``time_budget`` the seconds after which a tick solves no more; running out costs
    optimality only.

    Bad arguments raise `InputError` and change nothing. One thread at a time may use an instance.
    """

    def __init__(
        self,
        certificate: Certificate,
        horizon: int = 1,
        *,
        max_iterations: int = DEFAULT_ITERATIONS,
        time_budget: float | None = None,
    ) -> None:
        if not isinstance(certificate, Certificate):
            raise InputError(
                f"a controller needs a certificate from load_certificate(); got {certificate!r:.80}"
            )
        self.certificate = certificate
        self.horizon = arguments.whole_number(horizon, MAX_HORIZON, "horizon")
        self._budget = Budget(
            arguments.whole_number(max_iterations, _MAX_ITERATIONS, "max_iterations"),
            arguments.duration(time_budget, "time_budget"),
        )
        self._problem = problem = certificate.problem
        self._states, self._inputs, self._m = problem.states, problem.inputs, len(problem.inputs)
        self._robot = robot = System(certificate)
        self._pair = pair = (
            System(certificate, certificate.opacity) if certificate.opacity else None
        )
        home = find_home(certificate, robot)
        self._objective = Objective(certificate, robot, home)
        self._recovery = Recovery(robot, home)
        self._monitor = Monitor(certificate, robot, pair)
        self._alone = self._pilot(robot)
        self._together = self._pilot(pair) if pair else None
        self._started = False

    @property
    def cost(self) -> tuple[Array, Array]:
        """The weights of the state and of the input, as matrices, with the defaults filled in."""
        state, input = self._objective.weights
        return state.copy(), input.copy()

    @property
    def in_flight(self) -> Array:
        """The commands that are sent but have not acted yet, oldest first, one row each."""
        commands = [inputs[: self._m] for inputs in self._monitor.in_flight]
        return np.array(commands, dtype=float).reshape(-1, self._m)

    def set_cost(self, state: ArrayLike | None = None, input: ArrayLike | None = None) -> None:
        """Change the weights of a set point's cost, each a diagonal or a matrix. None keeps one."""
        self._objective.set_weights(
            None if state is None else arguments.weights(state, self._states, "the state's cost"),
            None if input is None else arguments.weights(input, self._inputs, "the input's cost"),
        )

    def reset(
        self,
        x0: ArrayLike,
        shadow: ArrayLike | None = None,
        *,
        claim_opacity: bool = True,
        in_flight: ArrayLike | None = None,
    ) -> Verdict:
        """Start a run at ``x0``, which the first `step` is then given too.

        ``shadow`` overrides the shadow's start. Without ``claim_opacity`` the run is for safety
        only. ``in_flight`` holds the commands that will act before the first one decided here; by
        default the plant idles.
        """
        problem, monitor = self._problem, self._monitor
        state = arguments.vector(x0, self._states, "the start")
        given = [] if shadow is None else arguments.vector(shadow, self._states, "the shadow")
        if given and not self._pair:
            raise InputError(f"{problem.name!r} has no opacity section, so it takes no shadow")
        commands = idle = [monitor.idle] * problem.input_delay
        if in_flight is not None:
            commands = arguments.vectors(in_flight, len(idle), self._inputs, "in_flight")

        near, self._started = self._robot.near(state), True
        monitor.begin(commands, start.may_be_initial(problem, near, MESSAGE_ROUNDING))
        proved = commands == idle and start.may_be_initial(problem, near)
        if not claim_opacity:
            monitor.lose_opacity(NOT_CLAIMED)
        elif self._pair:
            proved &= self._start_shadow(self._pair, near, given)
        for pilot in filter(None, (self._alone, self._together)):
            pilot.forget()
        monitor.assured = proved
        x, ahead = monitor.ahead(monitor.observe(near))
        if self._pair and ahead and not (proved or self._is_certified(self._pair, x + ahead)):
            monitor.lose_opacity(UNPAIRED, keep_shadow=True)
        monitor.judge(proved or self._is_certified(self._robot, x))
        monitor.expected = near
        beside = state if monitor.own_shadow else monitor.shadow
        return Verdict(monitor.standing, np.array(state), np.array(beside) if beside else None)

    def step(
        self, x: ArrayLike, setpoint: ArrayLike | None = None, nominal: ArrayLike | None = None
    ) -> Result:
        """Decide the command for the measured state ``x``.

        It tracks ``setpoint``, or changes the ``nominal`` command least, or with neither follows
        the certified policy.
        """
        state = arguments.vector(x, self._states, "the state")
        if setpoint is not None and nominal is not None:
            raise InputError("a step takes a set point or a nominal command; got both")
        wanted = None if nominal is None else arguments.vector(nominal, self._inputs, "nominal")
        target = None if setpoint is None else arguments.vector(setpoint, self._states, "setpoint")
        if not self._started:
            self.reset(state)
        self._budget.renew()
        return self._tick(state, self._monitor.observe(state), target, wanted)

    def coast(self) -> Result:
        """Follow the certified policy for one tick on the model's prediction: no state came."""
        if not self._started:
            raise InputError("there is no prediction to coast on before the first state")
        self._budget.renew()
        state = self._monitor.predict()
        return self._tick(state, state, None, None)

    def interrupt(self, command: ArrayLike) -> None:
        """Say that the plant was sent ``command`` in place of the controller's own.

        Opacity is lost until a reset, and the next state is not compared with a prediction.
        """
        self._monitor.interrupt(arguments.vector(command, self._inputs, "the command"))

    def _tick(
        self, given: Vector, state: Vector, setpoint: Vector | None, wanted: Vector | None
    ) -> Result:
        monitor, budget, m = self._monitor, self._budget, self._m
        x, shadow = monitor.ahead(state) if monitor.in_flight else (state, monitor.shadow)
        point, tracking = [1.0, *x], None
        if setpoint is not None:
            wanted, tracking = self._objective.track(point, setpoint)
        assured = monitor.assured or monitor.blind
        if shadow and self._together:
            decision = self._together.decide(point + shadow, wanted, tracking, assured)
        else:
            decision = self._alone.decide(point, wanted, tracking, assured)
        safe = proved = decision is not None
        if decision is None:
            decision, safe = self._steer_back(point, shadow)
        inputs, status, successor = decision

        monitor.judge(safe)
        beside = state if monitor.own_shadow else monitor.shadow
        acting = monitor.advance(state, inputs, successor, proved)
        return Result(
            inputs[:m],
            status,
            given,
            beside,
            acting[-m:],
            monitor.standing,
            budget.used,
            budget.failed,
        )

    def _steer_back(self, point: Vector, shadow: Vector) -> tuple[Decision, bool]:
        """Decide with no certified way on. Say whether the robot by itself is still certified."""
        robot, pair, recovery = self._robot, self._pair, self._recovery
        decision = None
        if pair and shadow:
            self._monitor.lose_opacity(UNPAIRED, keep_shadow=True)
            policy = pair.policy(pair.unit_state(point + shadow).clip(-1, 1))
            decision = self._alone.decide(point, robot.user_inputs(policy), None, False)
        command, _, _ = decision or robot.decision(
            point, recovery.steer(robot.unit_state(point)), RECOVERING
        )
        system, inputs = robot, command
        if pair and shadow:
            following = robot.unit_command(pair.accompanied(point + shadow, command)[self._m :])
            system, inputs = pair, command + robot.user_inputs(recovery.admissible(following))
        successor = system.next_point(point + shadow, inputs)
        return (inputs, RECOVERING, successor), decision is not None

    def _start_shadow(self, pair: System, x: Vector, given: Vector) -> bool:
        """Give the monitor the shadow's start. Say whether the certificate's proof covers it."""
        problem, monitor = self._problem, self._monitor
        if given:
            monitor.shadow = given
            if not start.is_innocent(problem, np.array(self._robot.near(given))):
                monitor.lose_opacity(NOT_INNOCENT)
            return False
        if start.is_own_shadow(problem, x):
            monitor.own_shadow = True
            return True
        paired = self.certificate.shadow_start(x)
        if paired is not None and start.is_innocent(problem, paired):
            monitor.shadow = paired.tolist()
            return True
        monitor.shadow = start.nearest_shadow(self.certificate, pair, x)
        if not monitor.shadow:
            monitor.lose_opacity(NO_SHADOW)
        return False

    @staticmethod
    def _is_certified(system: System, point: Vector) -> bool:
        return system.surely_certified(system.unit_state([1.0, *point]))

    def _pilot(self, system: System) -> OneStep | LookAhead:
        if self.horizon == 1:
            return OneStep(system, self._budget)
        return LookAhead(system, find_home(self.certificate, system), self.horizon, self._budget)
