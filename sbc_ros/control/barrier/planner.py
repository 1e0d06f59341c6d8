"""The planner for global barriers: it turns a request into the offers of one step or look-ahead."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.barrier.hold import Hold
from sbc_ros.control.barrier.home import find_home
from sbc_ros.control.barrier.linearised import Linearised
from sbc_ros.control.barrier.look_ahead import LookAhead
from sbc_ros.control.barrier.objective import Objective
from sbc_ros.control.barrier.one_step import OneStep
from sbc_ros.control.barrier.recovery import Recovery
from sbc_ros.control.qp import Budget
from sbc_ros.control.request import Request
from sbc_ros.control.starts import innocent_starts
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.rule import Estimate, Proposal, Vector
from sbc_ros.model.numeric import Array


class BarrierPlanner:
    """A `Planner`. It reads the rules' systems and bounds, and has no say in their verdicts."""

    def __init__(
        self,
        certificate: Certificate,
        alone: BarrierRule,
        paired: BarrierRule | None,
        horizon: int,
        budget: Budget,
    ) -> None:
        def pilot(model: Linearised) -> OneStep | LookAhead:
            if horizon == 1 or model.system.between:  # no plan is certified for a divided tick
                return OneStep(model, budget)
            return LookAhead(model, find_home(certificate, model), horizon, budget)

        self._certificate = certificate
        self._robot = robot = Linearised(alone)
        self._pair = Linearised(paired) if paired else robot
        home = find_home(certificate, robot)
        self._objective = Objective(certificate, robot, home)
        self._hold = Hold(certificate, robot, home)
        self._recovery = Recovery(robot.system, home)
        self._alone = pilot(robot)
        self._together = pilot(self._pair) if paired else self._alone
        self.set_weights = self._objective.set_weights
        self.release = self._hold.release

    @property
    def weights(self) -> tuple[Array, Array]:
        return self._objective.weights

    def forget(self) -> None:
        self._alone.forget()
        self._together.forget()
        self._objective.forget()
        self._hold.release()

    def propose(self, estimate: Estimate, request: Request) -> Iterable[Proposal]:
        (setpoint, wanted, hold), tracking = request, None
        state = estimate.state
        if self._certificate.sampling and (setpoint or hold):
            state = self._certificate.modelled(state).tolist()
            setpoint = setpoint and self._certificate.modelled(setpoint).tolist()
        if setpoint is not None:
            wanted, tracking = self._objective.track(state, setpoint)
        elif hold:
            wanted = self._hold.command(state)
        pilot = self._together if estimate.shadow else self._alone
        return pilot.propose(estimate, wanted, tracking)

    def regroup(self, estimate: Estimate) -> Iterator[Proposal]:
        pair = self._pair.system
        wanted, _ = pair.user_inputs(pair.policy(pair.unit_state(estimate).clip(-1, 1)).tolist())
        return self._alone.propose(estimate._replace(shadow=None), wanted, None)

    def accompany(self, estimate: Estimate, command: Vector) -> Vector:
        z = self._robot.unit_command(self._pair.beside(estimate, command))
        return self._robot.system.user_inputs(self._recovery.admissible(z).tolist()).command

    def recover(self, estimate: Estimate) -> Vector:
        robot = self._robot.system
        return robot.user_inputs(self._recovery.steer(robot.unit_state(estimate)).tolist()).command

    def shadow_for(self, state: Vector) -> Vector | None:
        """Return the innocent start that is deepest in the certified set beside the state."""
        starts = innocent_starts(self._certificate, state)
        depths = self._certificate.augmented_barrier(state, starts)
        if not (np.min(depths, initial=1) <= 0 and self._certificate.barrier(state) <= 0):
            return None
        return list(starts[depths.argmin()].tolist())
