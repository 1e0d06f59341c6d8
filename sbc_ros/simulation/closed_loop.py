"""The controller and the plant in one process."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from sbc_ros.control.controller import Controller
from sbc_ros.control.result import Verdict
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.run_log import Run, Tick, Violation
from sbc_ros.simulation.scenario import Request, Scenario

# A run ends when a state is this many half-widths of X from its centre, before floats overflow.
_DIVERGED = 1e6


def simulate(controller: Controller, plant: Plant, scenario: Scenario) -> Run:
    """Reset the controller at the plant's present state, and run the scenario's requests."""
    problem = controller.certificate.problem
    box, endless = problem.state_box, [*problem.no_low, *problem.no_high, *problem.angles]
    farthest = _DIVERGED * box.radius
    farthest[endless] *= _DIVERGED
    ticks: list[Tick] = []
    lost: dict[str, list[int]] = {}
    measured = plant.measure(scenario.shadow_start)
    controller.reset(measured, shadow=scenario.shadow_start)
    for step in range(scenario.steps):
        request = scenario.request_at(step) or Request(0)
        result = controller.step(measured, setpoint=scenario.goal(request), nominal=request.nominal)
        next_shadow = None
        if result.shadow is not None and result.shadow_input is not None:
            next_shadow = problem.step(result.shadow, result.shadow_input)
        state = plant.state
        applied = plant.apply(result.command, next_shadow)
        shadow = result.shadow, result.shadow_input
        ticks.append(Tick(state, applied, *shadow, result.status, plant.between))
        for loss in _losses(result.verdict):
            lost.setdefault(loss, []).append(step)
        if not (np.abs(plant.state - box.centre) < farthest).all():
            lost["the plant diverged and the run ended"] = [step]
            break
        measured = plant.measure(next_shadow)
    losses = tuple(Violation(loss, steps[0], len(steps)) for loss, steps in lost.items())
    return dataclasses.replace(Run.from_ticks(problem, ticks), lost=losses)


def _losses(verdict: Verdict) -> Iterator[str]:
    if not verdict.safety_guaranteed:
        yield f"safety is not guaranteed ({verdict.safety_reason.rstrip('.')})"
    if verdict.opacity_guaranteed is False:
        yield f"opacity is not guaranteed ({verdict.opacity_reason.rstrip('.')})"
    if verdict.model_mismatch:
        yield "the plant departs from the model by more than the declared bounds"
