"""`sbc fit`: find a problem's delay, constants and disturbance bounds from a recording."""

import argparse
import os
import shlex
from pathlib import Path

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.cli.log_flags import add_log_arguments, layout_of, plot_kind, protect_inputs
from sbc_offline.fit.fitting import MARGIN, declared, fit
from sbc_offline.fit.plot import draw_fit
from sbc_offline.fit.recording import recording_of
from sbc_offline.fit.rewrite import moved, remarked
from sbc_offline.fit.summary import summary
from sbc_offline.logs.progress import PrintedProgress
from sbc_offline.logs.read import print_note, read_samples
from sbc_offline.report.run.style import render
from sbc_offline.spec import limits
from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.spec.text import read_text
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, or an example's name")
    parser.add_argument("log", metavar="LOG", help="a CSV file or a bag, with states and commands")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FITTED", help="where to write the fitted problem"
    )
    parser.add_argument(
        "--constants", default="", metavar="NAME,...", help="fit these constants of the problem too"
    )
    parser.add_argument(
        "--margin",
        type=float,
        default=MARGIN,
        metavar="SHARE",
        help=f"widen the bounds that the log needs by this share (default: {MARGIN})",
    )
    parser.add_argument("--delay", type=int, metavar="TICKS", help="take this as the input delay")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="where to draw the residuals: .png or .svg (default: FITTED.residuals.png)",
    )
    add_log_arguments(parser, commands=True)


def run(arguments: argparse.Namespace) -> int:
    source, target = examples.problem_path(arguments.problem), Path(arguments.output)
    _check(arguments)
    plot = arguments.plot or f"{os.path.splitext(target)[0]}.residuals.png"
    kind = plot_kind(plot)
    protect_inputs(arguments, {"-o": arguments.output, "--plot": plot})
    text = read_text(source, limits.PROBLEM.bytes)
    problem = parse_problem(text, str(source)).problem
    constants = [name.strip() for name in arguments.constants.split(",") if name.strip()]
    declared(text, str(source), constants)  # a misspelt name is found before a long log is read
    layout, progress = layout_of(arguments), PrintedProgress()
    samples = read_samples(arguments.log, problem, layout, progress=progress)
    recording = recording_of(samples, problem, layout.ticks)
    try:
        found = fit(
            text,
            str(source),
            recording,
            constants=constants,
            delay=arguments.delay,
            margin=arguments.margin,
            progress=progress,
        )
    except InputError as error:
        raise InputError(f"{arguments.log}: {error}") from error
    print(*summary(found), sep="\n")
    if samples.statuses and problem.input_delay and not found.response.delay:
        print_note(
            "a run.csv of `sbc simulate` or the plant node has each input as it acted, not as it "
            f"was sent, so it shows no delay. If this is one, put input_delay back to "
            f"{problem.input_delay}."
        )
    if found.text is not None:
        log = Path(os.path.abspath(arguments.log)).name
        write_atomically(target, remarked(moved(found.text, source, target), log, found.margin))
    write_atomically(plot, render(draw_fit(found), kind))
    if found.text is None:
        stale = f" {target} is not from this log." if target.exists() else ""
        print(f"wrote {plot}, and no problem file.{stale}")
        return exit_codes.FAILED
    print(f"wrote {target} and {plot}\nnext: sbc synth {shlex.quote(str(target))}")
    return exit_codes.OK


def _check(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.margin <= 10:
        raise InputError(f"--margin is {arguments.margin:g}. Give a share up to 10: 0.3 is 30%.")
    if not 0 <= (arguments.delay or 0) <= limits.INPUT_DELAY:
        raise InputError(f"--delay is {arguments.delay}. Give 0 to {limits.INPUT_DELAY} ticks.")
    if os.path.isdir(arguments.output or "."):
        raise InputError(f"-o: {arguments.output!r} is a folder. Give a file, such as fitted.yaml.")
