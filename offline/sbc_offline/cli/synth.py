"""`sbc synth`: from a problem file to a proved certificate."""

import argparse
import math
import os
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.cli.claims import describe
from sbc_offline.cli.progress import Progress
from sbc_offline.spec.comparison import differences
from sbc_offline.spec.problem_file import read_problem_file
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.settings import Settings
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.condition import AUGMENTED_BARRIER, BARRIER
from sbc_ros.certificate.file import certificate_text, read_certificates, save_certificate
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically
from sbc_ros.model.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, or an example's name")
    parser.add_argument(
        "-o",
        "--output",
        metavar="CERTIFICATE",
        help="the file to write (default: the problem file's name with .certificate.yaml)",
    )
    parser.add_argument(
        "--solver", default="clarabel", metavar="NAME", help="clarabel (default), scs or mosek"
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="S",
        help="stop after S seconds and write the last proved certificate",
    )
    parser.add_argument(
        "--iterations",
        type=int,
        metavar="N",
        help="steps of growth at each degree; 0 stops at the first proved certificate",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> int:
    path = examples.problem_path(arguments.problem)
    read = read_problem_file(path)
    settings = _with_flags(read.settings, arguments)
    output = Path(arguments.output or f"{path.stem}.certificate.yaml")
    _refuse_unusable(output, path)

    # The search takes a second to load, which bad input should not wait for.
    from sbc_offline.sos.solver import Solver
    from sbc_offline.synthesis.synthesize import synthesize

    solver, draft = Solver(arguments.solver).name, _Draft(output, read.problem)
    heading = f"Searching for a certificate of {read.problem.name!r}. Ctrl-C keeps the best so far."
    with Progress(heading, arguments.quiet) as show:
        try:
            with _terminate_as_interrupt():
                certificate = synthesize(read.problem, settings, solver, show, draft.keep)
        except SynthesisFailure as failure:
            print(f"{path}: {failure}\n{draft.what_is_left()}".strip(), file=sys.stderr)
            return exit_codes.FAILED
        except InputError as error:
            raise InputError(f"{path}: {error} {draft.what_is_left()}".strip()) from error
        save_certificate(certificate, output)
        summary = [_summary(certificate), *describe(certificate)]
    print(f"Wrote {output}:", "\n".join(summary))
    print(f"Next, watch it run: sbc simulate {shlex.quote(str(output))} --out run")
    return exit_codes.OK


class _Draft:
    """The output file during the search: the best certificate so far, or what was there before."""

    def __init__(self, path: Path, problem: Problem) -> None:
        self._path, self._problem, self._written = path, problem, False

    def keep(self, certificate: Certificate) -> None:
        """Write a certificate whose every condition the exact checker has just passed."""
        if self._path.is_file() or not self._path.exists():  # a pipe takes only the last
            write_atomically(self._path, certificate_text(certificate))
            self._written = True

    def what_is_left(self) -> str:
        """Name the file that a failed search leaves, lest it be taken for the result."""
        path = self._path
        if self._written:
            return f"{path} holds the last certificate that was proved before this."
        if not path.is_file():
            return ""
        try:
            found = read_certificates(path).values()
        except InputError:
            return f"{path} was not written: it is an earlier file, and no certificate."
        differing = [phrase for c in found for phrase in differences(c.problem, self._problem)]
        if not differing:
            return f"{path} was not written: it is an earlier certificate of this same problem."
        more = f" (and {len(differing) - 1} more)" if len(differing) > 1 else ""
        return (
            f"{path} is stale: it was not written, and is still the certificate of another "
            f"problem. Do not use it for this one: {differing[0]}{more}."
        )


def _with_flags(settings: Settings, arguments: argparse.Namespace) -> Settings:
    if (limit := arguments.time_limit) is not None:
        if not 0 < limit < math.inf:
            raise InputError(f"--time-limit is {limit:g}; give a positive number of seconds.")
        settings = replace(settings, time_limit=limit)
    if (iterations := arguments.iterations) is not None:
        if iterations < 0:
            raise InputError(f"--iterations is {iterations}; give 0 or more.")
        settings = replace(settings, iterations=iterations)
    return settings


def _refuse_unusable(output: Path, problem: Path) -> None:
    """Fail before the search, not after it."""
    if os.path.isdir(output):
        raise InputError(f"{output}: this is a folder. Give -o a file's name.")
    if os.path.exists(output) and output.samefile(problem):
        raise InputError(f"{output}: this is the problem file. Give -o another name.")
    folder = next(parent for parent in output.absolute().parents if os.path.exists(parent))
    if not (folder.is_dir() and (os.access(folder, os.W_OK) or os.access(output, os.W_OK))):
        raise InputError(f"{output}: cannot write into {folder}. Give -o another path.")


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _summary(certificate: Certificate) -> str:
    if certificate.resting:
        from sbc_offline.synthesis.resting.share import describe_room

        return describe_room(certificate.resting)
    volumes = {iterate.stage: iterate.volume for iterate in certificate.history}
    size = volumes[BARRIER]
    rounded = float(f"{size:.4g}")
    text = f"proved in exact arithmetic. The certified safe set has a volume of about {rounded:g}"
    if certificate.opacity and size:
        share = min(volumes[AUGMENTED_BARRIER] / size, 1)
        text += f", and a shadow can keep the secret in about {share:.0%} of it"
    return f"{text}."
