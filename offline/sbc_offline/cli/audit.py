"""`sbc audit`: play the intruder on a log."""

import argparse
import dataclasses
import math
import os
from pathlib import Path

from sbc_offline import examples
from sbc_offline.audit.verdict import Audit, Verdict, audit
from sbc_offline.audit.witness_file import write_witnesses
from sbc_offline.cli import exit_codes
from sbc_offline.logs.node_parameters import read_node_parameters
from sbc_offline.logs.read import read_log
from sbc_offline.logs.timing import TICK_RULES
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.run_log import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, or an example's name")
    parser.add_argument("log", metavar="LOG", help="a CSV file, or a ROS 2 bag")
    parser.add_argument("--witness", metavar="FILE", help="write the innocent runs to this CSV")
    parser.add_argument("--plot", metavar="FILE", help="draw the log and its audit: .png or .svg")
    parser.add_argument(
        "--delta", type=float, metavar="D", help="the intruder's precision (default: the problem's)"
    )
    add_log_arguments(parser)


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to read a log."""
    group = parser.add_argument_group("reading the log")
    group.add_argument("--topic", help="the bag's topic with the states (default: state)")
    group.add_argument(
        "--fields",
        metavar="PATH,...",
        help="the states' field paths in its messages, as in the node (default: data)",
    )
    group.add_argument(
        "--params", metavar="FILE", help="the node's parameter file, for state.fields and trigger"
    )
    group.add_argument(
        "--ticks",
        choices=TICK_RULES,
        help="where samples are not dt apart: each sample is one tick, or take the nearest in time",
    )


def load_log(arguments: argparse.Namespace, problem: Problem) -> Run:
    """Read ``arguments.log`` as the flags of `add_log_arguments` say."""
    fields, ticks = read_node_parameters(arguments.params) if arguments.params else (None, None)
    if arguments.fields:
        fields = [path.strip() for path in arguments.fields.split(",")]
    return read_log(
        arguments.log, problem, topic=arguments.topic, fields=fields, ticks=arguments.ticks or ticks
    )


def run(arguments: argparse.Namespace) -> int:
    source = examples.problem_path(arguments.problem)
    problem = _with_delta(load_problem(source), arguments.delta)
    log = load_log(arguments, problem)
    _check_outputs(arguments, source)
    try:
        result = audit(log)
    except InputError as error:
        raise InputError(f"{arguments.log}: {error}") from error
    sight = f", seen to within δ = {float(problem.opacity.delta):g}" if problem.opacity else ""
    print(f"{problem.name}: {len(log)} tick{'s' * (len(log) != 1)}{sight}")
    for finding in result.findings:
        print(f"{finding.name}: {finding.verdict}. {finding.statement}")
    if arguments.witness and result.witnesses:
        write_witnesses(problem, result.witnesses, arguments.witness)
        count = len(result.witnesses)
        print(f"wrote {count} innocent run{'s' * (count != 1)} to {arguments.witness}")
    elif arguments.witness:
        print(f"no opacity holds, so nothing was written to {arguments.witness}")
    if arguments.plot:
        from sbc_offline.report.run.plot import draw_run, render  # Matplotlib is slow to load

        figure = draw_run(log, audit=result)
        write_atomically(arguments.plot, render(figure, Path(arguments.plot).suffix[1:].lower()))
        print(f"wrote {arguments.plot}")
    return exit_code(result)


def exit_code(result: Audit) -> int:
    """A log that the model does not explain leaves opacity undecided."""
    codes = {Verdict.HOLDS: exit_codes.OK, Verdict.VIOLATED: exit_codes.FAILED}
    return codes.get(result.verdict, exit_codes.UNDECIDED)


def _with_delta(problem: Problem, delta: float | None) -> Problem:
    if delta is None:
        return problem
    if problem.opacity is None:
        raise InputError(f"--delta: {problem.name} has no opacity section. Leave the flag out.")
    if not (math.isfinite(delta) and 1e-100 < delta < 1e100):
        raise InputError(f"--delta is {delta:g}. Give a positive number, in the output's units.")
    opacity = dataclasses.replace(problem.opacity, delta=exact(delta))
    return dataclasses.replace(problem, opacity=opacity)


def _check_outputs(arguments: argparse.Namespace, problem_file: Path) -> None:
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".svg"):
        raise InputError(f"--plot: {arguments.plot} must end in .png or .svg.")
    log = Path(arguments.log)
    inputs = [problem_file, log, *filter(None, [arguments.params])]
    for pattern in ("run.csv", "metadata.yaml", "*.mcap", "*.db3") if log.is_dir() else ():
        inputs += log.glob(pattern)
    kept = {os.path.realpath(path) for path in inputs}
    if arguments.witness and os.path.realpath(arguments.witness) in kept:
        raise InputError(f"--witness: {arguments.witness} is being audited. Choose another file.")
