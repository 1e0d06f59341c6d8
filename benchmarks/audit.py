"""How long the audit takes, on 900 ticks and on ten times as many."""

import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import certificate_of, print_table, safety_only, scenario_of
from sbc_offline import examples
from sbc_offline.audit.verdict import audit
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.control.controller import Controller
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.run_log import Run, Tick
from sbc_ros.simulation.scenario import Request, Scenario

SHORT, LONG = 900, 9000
# A quick audit is repeated for this much processor time, and the mean is taken.
_LEAST_SECONDS = 2.0


def main() -> None:
    header = ["Log", "Verdict", "Innocent runs", f"{SHORT} ticks", f"{LONG:,} ticks", "Ratio"]
    print_table(header, (_row(name, run) for name, run in _logs()))
    rover()


def rover() -> None:
    """A nonlinear ODE on a map, from logs that hold less and less."""
    certificate = certificate_of("rover")
    whole = _drive(certificate, scenario_of("rover", certificate.problem), 25)
    states = dataclasses.replace(
        whole, shadows=whole.shadows * np.nan, inputs=whole.inputs * np.nan
    )
    positions = dataclasses.replace(states, states=whole.states * [1, 1, np.nan, np.nan, np.nan])
    rows = []
    for name, run in (("states, inputs, shadow", whole), ("states", states), ("x, y", positions)):
        began, result = time.process_time(), audit(run)
        seconds = time.process_time() - began
        rows.append([name, result.verdict, len(result.witnesses), f"{seconds:.1f} s"])
    print_table(["The rover's log has", "Verdict", "Innocent runs", f"{len(whole)} ticks"], rows)


def _row(name: str, run: Run) -> list[object]:
    seconds = []
    for ticks in (SHORT, LONG):
        began, count = time.process_time(), 0
        while (spent := time.process_time() - began) < _LEAST_SECONDS:
            result = audit(dataclasses.replace(run, states=run.states[:ticks]))
            count += 1
        seconds.append(spent / count)
    times = [f"{value:.2f} s" for value in seconds]
    return [name, result.verdict, len(result.witnesses), *times, f"{seconds[1] / seconds[0]:.1f}"]


def _logs() -> Iterator[tuple[str, Run]]:
    for name in ("car", "satellite", "van_der_pol", "two_rooms"):
        certificate = certificate_of(name)
        scenario = _repeated(scenario_of(name, certificate.problem))
        for horizon in (1, 25):
            yield f"{name} scenario, horizon {horizon}", _drive(certificate, scenario, horizon)
    car = certificate_of("car")
    held = _drive(safety_only(car), Scenario((3, 0), LONG, (Request(100, (6.53, 0)),)), 1)
    yield "safety-only car held at 6.53 m", dataclasses.replace(held, problem=car.problem)
    for speed in (1.5, 2.7):
        yield f"car at rest, where any speed up to {speed} m/s is secret", _at_rest(speed)


def _repeated(scenario: Scenario) -> Scenario:
    requests = tuple(
        dataclasses.replace(request, step=request.step + lap)
        for lap in range(0, LONG, scenario.steps)
        for request in scenario.requests
    )
    return dataclasses.replace(scenario, steps=LONG, requests=requests)


def _drive(certificate: Certificate, scenario: Scenario, horizon: int) -> Run:
    return simulate(Controller(certificate, horizon), Plant(certificate, scenario.start), scenario)


def _at_rest(speed: float) -> Run:
    """The hard case: every tick is secret, and an innocent run can serve only a few at a time."""
    text = examples.problem_path("car").read_text()
    text = text.replace("{x1: [5.57, 7.5], x2: [-5, 5]}", f"{{x2: [-{speed}, {speed}]}}")
    text = text.replace("{x1: [2.7, 3.3], x2: 0}", "{x1: [1, 5], x2: [-3, 3]}")
    return Run.from_ticks(parse_problem(text).problem, [Tick([3, 0], np.zeros(1))] * LONG)
