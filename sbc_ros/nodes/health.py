"""The four diagnostic statuses, as plain data.

Diagnostics and logs often leave the robot. So levels, messages and public values say only which
guarantees hold and which faults occurred. All that follows the state is added by `private_values`.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from enum import IntEnum
from typing import NamedTuple

from sbc_ros.nodes.supervisor import Fault, Supervisor

PARTS = ("safety", "opacity", "solver", "inputs")
WAITING = "waiting for the first state"
NO_CLOCK = "waiting for /clock, since use_sim_time is set"
HELD = "held by the operator: requests are ignored until the hold is released"
INACTIVE = "not active"
STATE_PUBLISHERS = "state publishers"

_SAFETY_FAULTS = (Fault.UNCERTIFIED, Fault.MISMATCH)
_INPUT_WARNINGS = {
    Fault.BAD_STATE: "dropped a state",
    Fault.BAD_REQUEST: "dropped a request",
    Fault.MISSED_STATE: "a state did not come in time: coasted on the model's prediction",
    Fault.STALE_NOMINAL: "dropped a stale nominal command",
    Fault.CLOCK_JUMP: "the clock jumped",
}


class Level(IntEnum):
    """The levels of REP 107."""

    OK = 0
    WARN = 1
    ERROR = 2


class Status(NamedTuple):
    level: Level
    message: str


class Wiring(NamedTuple):
    """What the ROS side knows: where a state is awaited, and what is wrong with the topics."""

    awaited: str = ""
    notices: Sequence[str] = ()
    has_clock: bool = True


class Health:
    """Judges a supervisor. A passing fault stays in the statuses for ``hold`` seconds."""

    def __init__(self, supervisor: Supervisor, hold: float) -> None:
        self._supervisor = supervisor
        self._problem = supervisor.controller.certificate.problem
        self._hold = hold
        self._counts = supervisor.faults
        self._seen = dict(supervisor.faults)
        self._until = dict.fromkeys(Fault, -math.inf)

    def statuses(self, now: float, wiring: Wiring | None = None) -> dict[str, Status]:
        recent = self._recent(now)
        return {
            "safety": self._safety(recent),
            "opacity": self._opacity(),
            "solver": Status(Level.OK, "every command is checked apart from the solver"),
            "inputs": self._inputs(recent, wiring or Wiring()),
        }

    def public_values(self) -> dict[str, dict[str, object]]:
        faults = self._supervisor.faults
        return {
            "safety": {fault.value: faults[fault] for fault in _SAFETY_FAULTS},
            "opacity": {},
            "solver": {"horizon": self._supervisor.controller.horizon},
            "inputs": {fault.value: faults[fault] for fault in _INPUT_WARNINGS},
        }

    def private_values(self) -> dict[str, dict[str, object]]:
        supervisor, result = self._supervisor, self._supervisor.result
        if result is None:
            return {}
        verdict = result.verdict
        values: dict[str, dict[str, object]] = {
            "safety": {"state": result.state.tolist(), "barrier": verdict.barrier},
            "solver": {
                "status": result.status,
                "iterations": result.iterations,
                "tick seconds": supervisor.tick_seconds,
                "failures": supervisor.solver_failures,
                **{f"{status} ticks": count for status, count in supervisor.statuses.items()},
            },
            "inputs": {"seconds between ticks": supervisor.rate.period},
        }
        if self._problem.opacity is not None:
            values["opacity"] = {"in secret": verdict.in_secret}
            if result.shadow is not None:
                values["opacity"] |= {
                    "shadow": result.shadow.tolist(),
                    "shadow in secret": verdict.shadow_in_secret,
                    "gap": verdict.gap,
                    "delta": float(self._problem.opacity.delta),
                    "augmented barrier": verdict.augmented_barrier,
                }
        return values

    def _recent(self, now: float) -> set[Fault]:
        counts = self._supervisor.faults
        if counts is not self._counts:  # a reset has started the counts anew
            self._counts, self._seen = counts, dict.fromkeys(Fault, 0)
            self._until = dict.fromkeys(Fault, -math.inf)
        for fault, count in counts.items():
            if count > self._seen[fault]:
                self._seen[fault], self._until[fault] = count, now + self._hold
        return {fault for fault, until in self._until.items() if now < until}

    def _safety(self, recent: Collection[Fault]) -> Status:
        supervisor, result = self._supervisor, self._supervisor.result
        if supervisor.backfired:
            response = "sending the last resort until a reset"
            if supervisor.last_resort is None:
                response = "it goes on, since last_resort is unset"
            return Status(
                Level.ERROR,
                f"not guaranteed: steering back made things worse; {response}. Check that the "
                "plant follows its commands as the model does, in sign, order and frame",
            )
        if supervisor.gave_up:
            return Status(Level.ERROR, "not guaranteed: the state has stopped coming")
        if result is None or not supervisor.is_steering:
            return self._idle()
        verdict = result.verdict
        if not verdict.safe:
            return Status(Level.ERROR, "violated: the state is unsafe; steering back")
        if not verdict.safety_guaranteed:
            return Status(Level.ERROR, f"not guaranteed: {verdict.safety_reason}")
        if Fault.MISMATCH in recent:
            return Status(
                Level.ERROR, "the plant departs from the model beyond the declared bounds"
            )
        if Fault.UNCERTIFIED in recent:
            return Status(Level.ERROR, "guaranteed again, but it was not a moment ago")
        if not verdict.started_in_initial:
            return Status(Level.OK, "guaranteed, though the run began outside the initial set")
        if verdict.assumes_start:
            return Status(Level.OK, "guaranteed, provided that the run began in the initial set")
        return Status(Level.OK, "guaranteed")

    def _opacity(self) -> Status:
        result = self._supervisor.result
        if self._problem.opacity is None:
            return Status(Level.OK, "this certificate keeps no secret")
        if result is None:
            return self._idle()
        if not result.verdict.opacity_guaranteed:
            return Status(Level.ERROR, f"lost until a reset: {result.verdict.opacity_reason}")
        if self._supervisor.interrupted:
            return Status(Level.ERROR, "lost until a reset: the controller stopped steering")
        return Status(Level.OK, "guaranteed for this run; nothing is claimed of an earlier one")

    def _inputs(self, recent: Collection[Fault], wiring: Wiring) -> Status:
        supervisor = self._supervisor
        warnings = [*wiring.notices, *([HELD] if supervisor.requests.held else [])]
        for fault, text in _INPUT_WARNINGS.items():
            if fault in recent:
                warnings.append(f"{text} {supervisor.reasons.get(fault, '')}".strip())
        if complaint := supervisor.rate.complaint:
            expected = f"{1 / self._problem.dt:g} Hz"
            warnings.append(f"the state rate is {complaint} than the model's {expected}")
        if supervisor.gave_up:
            sending = "nothing" if supervisor.last_resort is None else "the last resort"
            return Status(Level.ERROR, "; ".join([f"no state: sending {sending}", *warnings]))
        if not supervisor.active:
            warnings.insert(0, INACTIVE)
        elif not wiring.has_clock:
            warnings.insert(0, NO_CLOCK)
        elif not (supervisor.is_steering or supervisor.backfired):
            warnings.insert(0, f"{WAITING} {wiring.awaited}".strip())
        if warnings:
            return Status(Level.WARN, "; ".join(warnings))
        return Status(Level.OK, "states are coming")

    def _idle(self) -> Status:
        return Status(Level.WARN, WAITING if self._supervisor.active else INACTIVE)
