"""`sbc audit`: play the intruder on a log."""

import argparse
import dataclasses
import math

import numpy as np

from sbc_offline import examples
from sbc_offline.audit.coverage import coverage
from sbc_offline.audit.findings import COVERAGE
from sbc_offline.audit.noise import averaging
from sbc_offline.audit.verdict import Audit, Verdict, audit
from sbc_offline.audit.witness_file import write_witnesses
from sbc_offline.audit.wording import counted
from sbc_offline.cli import exit_codes
from sbc_offline.cli.log_flags import add_log_arguments, layout_of, plot_kind, protect_inputs
from sbc_offline.logs.progress import PrintedProgress
from sbc_offline.logs.read import print_note, read_samples
from sbc_offline.logs.timing import to_run
from sbc_offline.report.run.outputs import needed_states
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.run_log import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, or an example's name")
    parser.add_argument("log", metavar="LOG", help="a CSV file, or a ROS bag")
    parser.add_argument("--witness", metavar="FILE", help="write the innocent runs to this CSV")
    parser.add_argument("--plot", metavar="FILE", help="draw the log and its audit: .png or .svg")
    parser.add_argument(
        "--delta",
        type=float,
        metavar="D",
        help="outputs this near look the same to the intruder (default: the problem's δ)",
    )
    parser.add_argument(
        "--sensor-noise",
        type=float,
        metavar="SIGMA",
        help="also rate an intruder who averages a sensor with Gaussian noise of this size",
    )
    add_log_arguments(parser)


def audit_log(arguments: argparse.Namespace, problem: Problem) -> tuple[Run, Audit]:
    """Read ``arguments.log`` as the flags of `add_log_arguments` say, and audit it."""
    layout, progress = layout_of(arguments), PrintedProgress()
    samples = read_samples(arguments.log, problem, layout, progress=progress)
    log = to_run(samples, problem, layout.ticks, print_note)
    try:
        return log, audit(log, any_start=arguments.any_start, progress=progress)
    except InputError as error:
        raise InputError(f"{arguments.log}: {error}") from error


def run(arguments: argparse.Namespace) -> int:
    source = examples.problem_path(arguments.problem)
    problem = load_problem(source)
    for flag, size in (("--delta", arguments.delta), ("--sensor-noise", arguments.sensor_noise)):
        _check_size(flag, size, problem)
    if problem.opacity and arguments.delta:
        opacity = dataclasses.replace(problem.opacity, delta=exact(arguments.delta))
        problem = dataclasses.replace(problem, opacity=opacity)
    kind = arguments.plot and plot_kind(arguments.plot)
    protect_inputs(arguments, {"--witness": arguments.witness, "--plot": arguments.plot}, [source])
    log, result = audit_log(arguments, problem)
    _print_findings(log, result)
    if result.leak and not arguments.delta:
        _mention_measurement_error(log, result.leak.tick or 0)
    if arguments.sensor_noise:
        _print_averaging(log, result, arguments.sensor_noise)
    if arguments.witness and result.witnesses:
        write_witnesses(problem, result.witnesses, arguments.witness)
        print(f"wrote {counted(len(result.witnesses), 'innocent run')} to {arguments.witness}")
    elif arguments.witness:
        print(f"no opacity holds, so nothing was written to {arguments.witness}")
    if kind:
        from sbc_offline.audit.plot import draw_audit  # Matplotlib is slow to load
        from sbc_offline.report.run.style import render

        write_atomically(arguments.plot, render(draw_audit(log, result), kind))
        print(f"wrote {arguments.plot}")
    return exit_code(result)


def exit_code(result: Audit) -> int:
    """A log that the model does not explain leaves opacity undecided."""
    codes = {Verdict.HOLDS: exit_codes.OK, Verdict.VIOLATED: exit_codes.FAILED}
    return codes.get(result.verdict, exit_codes.UNDECIDED)


def _check_size(flag: str, size: float | None, problem: Problem) -> None:
    if size is not None and problem.opacity is None:
        raise InputError(f"{flag}: {problem.name} has no opacity section. Leave the flag out.")
    if size is not None and not (math.isfinite(size) and 1e-100 < size < 1e100):
        raise InputError(f"{flag} is {size:g}. Give a positive number, in the output's units.")


def _print_findings(log: Run, result: Audit) -> None:
    opacity = log.problem.opacity
    sight = f", seen to within δ = {float(opacity.delta):g}" if opacity else ""
    print(f"{log.problem.name}: {counted(len(log))}{sight}")
    if all(finding.name != COVERAGE for finding in result.findings):
        print(f"log: {coverage(log).statement}")
    for finding in result.findings:
        print(f"{finding.name}: {finding.verdict}. {finding.statement}")


def _mention_measurement_error(log: Run, tick: int) -> None:
    problem, needed = log.problem, needed_states(log.problem)
    error = np.array(problem.measurement_error, dtype=float)
    if problem.opacity and error[needed].any():
        state = np.where(np.isnan(log.states[tick]), problem.state_box.centre, log.states[tick])
        shifts = problem.opacity.observe(state + np.diag(error)) - problem.opacity.observe(state)
        wider = float(problem.opacity.delta) + float(np.linalg.norm(np.abs(shifts).sum(axis=0)))
        print(
            "The log is taken as the true run. If it holds measurements, allow for the declared "
            f"measurement error with --delta {wider:.4g}."
        )


def _print_averaging(log: Run, result: Audit, sigma: float) -> None:
    found = averaging(log, result, sigma)
    for each in found:
        print(f"sensor noise {sigma:g}, {each.name}: {each.statement(log.problem)}")
    if not found:
        print(f"sensor noise {sigma:g}: no opacity holds, so there is no innocent run to test.")
