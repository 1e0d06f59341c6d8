"""The controller: from a state and a request to a certified command, a tick at a time."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control import arguments
from sbc_ros.control.barrier.planner import BarrierPlanner
from sbc_ros.control.qp import Budget
from sbc_ros.control.request import Planner, Request
from sbc_ros.control.resting.planner import RestingPlanner
from sbc_ros.control.result import FALLBACK, POLICY, RECOVERING, Result
from sbc_ros.errors import InputError
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.guard import Guard
from sbc_ros.guard.resting.rule import RestingRule
from sbc_ros.guard.resting.runs import Runner
from sbc_ros.guard.rule import Vector
from sbc_ros.guard.verdict import Verdict
from sbc_ros.model.numeric import Array

SetPoint = ArrayLike | Mapping[str, float]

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
        self._states, self._inputs = certificate.problem.states, certificate.problem.inputs
        self._guard, self._planner = assemble(certificate, self.horizon, self._budget)
        self._started = self._holding = False

    @property
    def cost(self) -> tuple[Array, Array]:
        """The weights of the state and of the input, as matrices, with the defaults filled in."""
        state, input = self._planner.weights
        return state.copy(), input.copy()

    @property
    def in_flight(self) -> Array:
        """The commands that are sent but have not acted yet, oldest first, one row each."""
        return np.array(self._guard.in_flight, dtype=float).reshape(-1, len(self._inputs))

    def set_cost(self, state: ArrayLike | None = None, input: ArrayLike | None = None) -> None:
        """Change the weights of a set point's cost, each a diagonal or a matrix. None keeps one."""
        self._planner.set_weights(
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
        problem = self.certificate.problem
        state = arguments.vector(x0, self._states, "the start")
        given = None if shadow is None else arguments.vector(shadow, self._states, "the shadow")
        if given and problem.opacity is None:
            raise InputError(f"{problem.name!r} has no opacity section, so it takes no shadow")
        commands = None
        if in_flight is not None:
            commands = arguments.vectors(in_flight, problem.input_delay, self._inputs, "in_flight")
        self._planner.forget()
        self._started = True
        beside = self._guard.begin(state, commands, claim_opacity, given, self._planner)
        return Verdict(self._guard.standing, np.array(state), np.array(beside) if beside else None)

    def step(
        self,
        x: ArrayLike,
        setpoint: SetPoint | None = None,
        nominal: ArrayLike | None = None,
        *,
        hold: bool = False,
    ) -> Result:
        """Decide the command for the measured state ``x``.

        It tracks ``setpoint``, which may map some states' names to values and leave the others
        free; or changes the ``nominal`` command least; or with ``hold`` comes to rest and stays
        there. With none of these it follows the certified policy.
        """
        state = arguments.vector(x, self._states, "the state")
        request = self._request(setpoint, nominal, hold)
        if not self._started:
            self.reset(state)
        self._budget.renew()
        self._guard.observe(state)
        return self._tick(state, request)

    def coast(
        self,
        setpoint: SetPoint | None = None,
        nominal: ArrayLike | None = None,
        *,
        hold: bool = False,
    ) -> Result:
        """Do as `step` does, on the model's prediction: no state came."""
        request = self._request(setpoint, nominal, hold)
        if not self._started:
            raise InputError("there is no prediction to coast on before the first state")
        self._budget.renew()
        return self._tick(self._guard.predict(), request)

    def interrupt(self, command: ArrayLike) -> None:
        """Say that the plant was sent ``command`` in place of the controller's own.

        Opacity is lost until a reset, and the next state is not compared with a prediction.
        """
        self._guard.interrupt(arguments.vector(command, self._inputs, "the command"))
        self._planner.release()

    def _request(self, setpoint: SetPoint | None, nominal: ArrayLike | None, hold: bool) -> Request:
        if setpoint is not None and nominal is not None:
            raise InputError("a step takes a set point or a nominal command; got both")
        if setpoint is None and nominal is None:
            return Request(None, None, bool(hold))
        if hold:
            raise InputError("a step that holds takes no set point and no nominal command")
        if nominal is not None:
            return Request(None, arguments.vector(nominal, self._inputs, "nominal"))
        return Request(arguments.set_point(setpoint, self._states))

    def _tick(self, state: Vector, request: Request) -> Result:
        guard, budget = self._guard, self._budget
        if request.hold and (guard.mismatch or not self._holding):
            self._planner.release()
        self._holding = request.hold
        decision = guard.decide(self._planner, request)
        status = RECOVERING if decision.astray else decision.status
        if guard.failure:
            kind, guard.failure, budget.failed = type(guard.failure).__name__, None, True
            # Its message could quote the state.
            warnings.warn(f"a planner raised {kind}; the guard went on without it", stacklevel=3)
        status = status or (FALLBACK if any(request) else POLICY)
        return Result(decision, status, state, budget.used, budget.failed)


def assemble(certificate: Certificate, horizon: int, budget: Budget) -> tuple[Guard, Planner]:
    """Return the guard and the planner for the certificate's kind of proved set."""
    if certificate.resting:
        runner = Runner(certificate.resting)
        rule = RestingRule(certificate.problem, runner)
        guard = Guard(certificate, rule, copy(rule) if certificate.opacity else None)
        return guard, RestingPlanner(certificate, runner, horizon, budget)
    alone = BarrierRule(certificate)
    paired = BarrierRule(certificate, certificate.opacity) if certificate.opacity else None
    planner = BarrierPlanner(certificate, alone, paired, horizon, budget)
    return Guard(certificate, alone, paired), planner
