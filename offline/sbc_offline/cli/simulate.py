"""`sbc simulate`: run a certificate's controller against a simulated plant."""

import argparse
import dataclasses
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.cli.progress import Progress
from sbc_offline.report.run.plot import draw_run, render
from sbc_offline.spec.problem_file import load_problem
from sbc_offline.spec.scenario_file import load_scenario
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.file import load_certificate
from sbc_ros.control import result
from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import MODES, Conditions, Plant
from sbc_ros.simulation.run_log import Run, write_run
from sbc_ros.simulation.scenario import MAX_STEPS, Request, Scenario, default_scenario, vector

_STATUSES = {
    result.UNCONSTRAINED: "the command was the one asked for, within the input's bounds",
    result.OPTIMAL: "the command was changed, as little as the guarantees allow",
    result.BACKED_OFF: "the command was changed by more than that, to pass the check",
    result.FALLBACK: "the solver gave no answer, and a certified command stood in",
    result.POLICY: "the command was the certificate's own",
    result.RECOVERING: "no command was certified, and the controller steered back",
}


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
    print(*_origin(arguments, scenario, certificate.problem), sep="\n", flush=True)
    with Progress(f"Running {scenario.steps:,} ticks."):
        made = simulate(controller, plant, scenario)
    return finish(made, scenario, arguments.out)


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


def _scenario_file(arguments: argparse.Namespace) -> Path | None:
    if arguments.scenario is None and not os.path.isfile(arguments.certificate):
        return examples.scenario_path(arguments.certificate)
    return Path(arguments.scenario) if arguments.scenario else None


def _origin(arguments: argparse.Namespace, scenario: Scenario, problem: Problem) -> list[str]:
    """Say where the scenario comes from, and all of it if it was made up."""

    def point(values: Sequence[float]) -> str:
        return ", ".join(f"{x} = {v:.10g}" for x, v in zip(problem.states, values, strict=True))

    if path := _scenario_file(arguments):
        flags = (arguments.x0, arguments.steps, arguments.setpoint, arguments.nominal)
        return [f"Scenario: {path}" + (", as your flags change it" if any(flags) else "")]
    if arguments.setpoint or arguments.nominal:
        whose = "as given" if arguments.x0 else "which was made up (--x0 sets it)"
        return [f"Scenario: your request, from the start {point(scenario.start)}, {whose}"]
    return [
        "No --scenario was given, so this one was made up. It pulls at the limits on purpose:",
        f"  start at {point(scenario.start)}",
        *(
            f"  from tick {request.step}, go to {point(request.setpoint)}"
            for request in scenario.requests
            if request.setpoint and request.step < scenario.steps
        ),
    ]


def _scenario(arguments: argparse.Namespace, certificate: Certificate) -> Scenario:
    problem, path = certificate.problem, _scenario_file(arguments)
    start = _numbers(arguments.x0, problem.states, "--x0")
    scenario = load_scenario(path, problem) if path else default_scenario(certificate, start)
    if start not in (None, scenario.start):  # the scenario's shadow goes with its own start
        scenario = dataclasses.replace(scenario, start=start or (), shadow_start=None)
    setpoint = _numbers(arguments.setpoint, problem.states, "--setpoint")
    nominal = _numbers(arguments.nominal, problem.inputs, "--nominal")
    if setpoint or nominal:
        scenario = dataclasses.replace(
            scenario, requests=(Request(0, setpoint, nominal),), tracked=()
        )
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
    lines = [f"{problem.name}: {len(run)} tick{'s' * (len(run) != 1)} of {problem.dt:g} s"]
    for status, count in counts:
        meaning = _STATUSES.get(status, "the status was")
        lines.append(f"  on {count} of them {meaning} ({status})")
    columns = np.hstack([run.states, run.inputs]).T
    for name, values in zip((*problem.states, *problem.inputs), columns, strict=True):
        lines.append(f"  {name} ranged from {values.min():.6g} to {values.max():.6g}")
    shadowed = ~np.isnan(run.shadows).any(axis=1)
    if opacity is not None and shadowed.any():
        gap = opacity.gap(run.states[shadowed], run.shadows[shadowed]).max()
        lines.append(
            f"  robot and shadow looked at most {gap:.6g} apart; the intruder cannot tell gaps up "
            f"to δ = {float(opacity.delta):g}"
        )
    if opacity is not None and in_union(opacity.initial_state_secret, run.states[0]):
        innocent = np.all(shadowed) and not in_union(opacity.initial_state_secret, run.shadows[0])
        denial = ", and its shadow did not" if innocent else ""
        lines.append(f"  the robot started in the secret{denial}")
    if opacity is not None and opacity.infinite_step_secret:
        inside = in_union(opacity.infinite_step_secret, run.states).sum()
        lines.append(f"  the robot was in the infinite-step secret on {inside} ticks")
    return lines
