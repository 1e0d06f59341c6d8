"""Timed runs for whichever sbc_ros is on the path: this tree's, or the first release's.

Each line of input names a run on the release's files. The answer is a line with each tick's time,
and whether it was idle. Only calls that both trees have are used.
"""

from __future__ import annotations

import dataclasses
import json
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

from sbc_ros import Controller, load_certificate
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import Request, Scenario, read_scenario

# The car with no secret, under gentle commands and then at full throttle.
FILTER = "car's safety limits"


@cache
def _prepared(release: Path, name: str, horizon: int) -> tuple[Controller, Scenario]:
    is_variant = name.startswith("car_")
    example = "car" if is_variant or name == FILTER else name
    stem = f"test/data/{name}" if is_variant else f"config/{example}"
    certificate = load_certificate(release / f"{stem}.certificate.yaml")
    scenario = read_scenario(release / f"config/{example}.scenario.yaml", certificate.problem)
    if name == FILTER:
        problem = dataclasses.replace(certificate.problem, opacity=None)
        certificate = dataclasses.replace(certificate, problem=problem, opacity=None)
        gentle = [Request(k, nominal=(np.cos(k / 5),)) for k in range(300)]
        hard = [Request(k, nominal=(4.0 if k % 200 else -4.0,)) for k in range(300, 900, 100)]
        scenario = Scenario((0.0, 0.0), 900, (*gentle, *hard))
    return Controller(certificate, horizon), scenario


def _run(controller: Controller, scenario: Scenario) -> list[tuple[float, bool]]:
    plant, ticks = Plant(controller.certificate, scenario.start), []
    x = plant.measure()
    controller.reset(x)
    for step in range(scenario.steps):
        request = scenario.request_at(step) or Request(0)
        before = time.perf_counter()
        result = controller.step(x, request.setpoint, request.nominal)
        ticks.append((time.perf_counter() - before, result.status == "unconstrained"))
        plant.apply(result.command)
        x = plant.measure()
    return ticks


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_run(*_prepared(Path(sys.argv[1]), *json.loads(line)))), flush=True)
