"""`sbc simulate`: run a certificate's controller against a simulated plant."""

import argparse
import dataclasses
import os
from collections import Counter
from pathlib import Path

import numpy as np

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.report.run.plot import draw_run, render
from sbc_offline.spec.problem_file import load_problem
from sbc_offline.spec.scenario_file import load_scenario
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.file import load_certificate
from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import MODES, Conditions, Plant
from sbc_ros.simulation.run_log import Run, write_run
from sbc_ros.simulation.scenario import MAX_STEPS, Request, Scenario, default_scenario, vector


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("certificate", metavar="CERTIFICATE", help="a certificate file, or an example's name")
    add("--out", required=True, metavar="DIR", help="the folder for run.csv and run.png")
    add("--scenario", metavar="FILE", help="default: the example's, or one that tests the limits")
    add("--x0", metavar="X,...", help="the start (default: the scenario's)")
    add("--steps", type=int, metavar="N", help="ticks to run (default: the scenario's)")
    add("--horizon", type=int, default=1, metavar="N", help="ticks to plan ahead (default: 1)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--setpoint", metavar="X,...", help="one set point, in place of the scenario's requests")
    add("--nominal", metavar="U,...", help="one nominal command, likewise")
    add = parser.add_argument_group("the plant").add_argument
    for name, meaning in (
        ("disturbance", "how the problem's disturbances act"),
        ("measurement_error", "how its measurement error acts"),
        ("input_delay", "how its input delay acts; a certificate covers only the whole delay"),
    ):
        default = getattr(Conditions, name)
        flag = f"--{name.replace('_', '-')}"
        add(flag, choices=MODES, default=default, help=f"{meaning} (default: {default})")
    add("--seed", type=int, default=0, metavar="N", help="seed of the random choices (default: 0)")
    add(
        "--model-error",
        type=float,
        default=0.0,
        metavar="E",
        help="scale each tick's change of state by 1 + E, unknown to the controller",
    )
    add("--plant", metavar="PROBLEM", help="take the plant from this problem file instead")


def run(arguments: argparse.Namespace) -> int:
    names = (field.name for field in dataclasses.fields(Conditions))
    conditions = Conditions(**{name: getattr(arguments, name) for name in names})
    if os.path.exists(arguments.out) and not os.path.isdir(arguments.out):
        raise InputError(f"--out: {arguments.out} is a file. Give a folder.")
    certificate = load_certificate(examples.certificate_path(arguments.certificate))
    scenario = _scenario(arguments, certificate)
    model = load_problem(examples.problem_path(arguments.plant)) if arguments.plant else None
    plant = Plant(certificate, scenario.start, conditions, model)
    controller = Controller(certificate, horizon=arguments.horizon)
    return finish(simulate(controller, plant, scenario), scenario, arguments.out)


def finish(run: Run, scenario: Scenario | None, out: str | os.PathLike[str]) -> int:
    """Write run.csv and run.png, say how the run went, and return the exit code."""
    table, picture = Path(out) / "run.csv", Path(out) / "run.png"
    write_run(run, table)
    write_atomically(picture, render(draw_run(run, scenario)))
    violations = judge(run)
    print("\n".join(_summary(run)))
    for violation in violations:
        print(f"VIOLATED: {violation}")
    for loss in run.lost:
        print(f"LOST: {loss}")
    if not violations and not run.lost:
        shadowed = run.problem.opacity is not None and not np.isnan(run.shadows).any()
        print(f"The run is {'safe and opaque' if shadowed else 'safe'}.")
    print(f"wrote {table} and {picture}")
    return exit_codes.FAILED if violations or run.lost else exit_codes.OK


def _scenario(arguments: argparse.Namespace, certificate: Certificate) -> Scenario:
    problem, path = certificate.problem, arguments.scenario
    if path is None and not os.path.isfile(arguments.certificate):
        path = examples.scenario_path(arguments.certificate)
    start = _numbers(arguments.x0, problem.states, "--x0")
    scenario = load_scenario(path, problem) if path else default_scenario(certificate, start)
    if start not in (None, scenario.start):  # the scenario's shadow goes with its own start
        scenario = dataclasses.replace(scenario, start=start or (), shadow_start=None)
    setpoint = _numbers(arguments.setpoint, problem.states, "--setpoint")
    nominal = _numbers(arguments.nominal, problem.inputs, "--nominal")
    if setpoint or nominal:
        scenario = dataclasses.replace(scenario, requests=(Request(0, setpoint, nominal),))
    if arguments.steps is None:
        return scenario
    if not 1 <= arguments.steps <= MAX_STEPS:
        raise InputError(f"--steps is {arguments.steps}. Give a number from 1 to {MAX_STEPS:,}.")
    return dataclasses.replace(scenario, steps=arguments.steps)


def _numbers(text: str | None, names: tuple[str, ...], flag: str) -> tuple[float, ...] | None:
    return None if text is None else vector(text.strip("[] ").split(","), names, flag)


def _summary(run: Run) -> list[str]:
    problem, opacity = run.problem, run.problem.opacity
    counts = Counter(filter(None, run.statuses)).most_common()
    statuses = ", ".join(f"{count} {status}" for status, count in counts)
    lines = [
        f"{problem.name}: {len(run)} tick{'s' * (len(run) != 1)}"
        + (f" ({statuses})" if statuses else "")
    ]
    columns = np.hstack([run.states, run.inputs]).T
    for name, values in zip((*problem.states, *problem.inputs), columns, strict=True):
        lines.append(f"  {name} from {values.min():.6g} to {values.max():.6g}")
    shadowed = ~np.isnan(run.shadows).any(axis=1)
    if opacity is not None and shadowed.any():
        gap = opacity.gap(run.states[shadowed], run.shadows[shadowed]).max()
        lines.append(f"  output gap at most {gap:.6g}, against δ = {float(opacity.delta):g}")
    if opacity is not None and opacity.infinite_step_secret:
        inside = in_union(opacity.infinite_step_secret, run.states).sum()
        lines.append(f"  in the secret on {inside} ticks")
    return lines
