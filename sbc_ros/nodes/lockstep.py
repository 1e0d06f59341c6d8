"""The parameters with which the demo and the launch files pair the controller with the plant."""

from __future__ import annotations

from typing import Any

from sbc_ros.simulation.scenario import Scenario

# Far enough for the shipped examples to brake from full speed. The launch files have it too.
LOOK_AHEAD = 25


def controller_settings(scenario: Scenario, real_time_factor: float) -> dict[str, Any]:
    """The plant waits for each command, so nothing is ever late, and only real time has a rate."""
    settings: dict[str, Any] = {"state_timeout": 0.0, "state.max_age": 0.0}
    if any(request.nominal for request in scenario.requests):
        settings["nominal_timeout"] = 0.0
    if scenario.tracked:
        settings["setpoint.states"] = list(scenario.tracked)
    if real_time_factor != 1:
        settings["rate_tolerance"] = 0.0
    if scenario.shadow_start is not None:
        settings["shadow_start"] = list(scenario.shadow_start)
    return settings
