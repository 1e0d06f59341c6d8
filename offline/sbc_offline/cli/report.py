"""`sbc report`: write an HTML page about a certificate and a run."""

import argparse
import os
from pathlib import Path

from sbc_offline import examples
from sbc_offline.audit.coverage import coverage
from sbc_offline.cli import exit_codes
from sbc_offline.cli.audit import audit_log, exit_code
from sbc_offline.cli.log_flags import add_log_arguments
from sbc_offline.report.page import report
from sbc_ros.certificate.checker import check
from sbc_ros.certificate.file import load_certificate
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="a certificate file, or an example's name"
    )
    parser.add_argument("--log", metavar="LOG", help="a run to draw and audit: CSV or a ROS 2 bag")
    parser.add_argument(
        "-o",
        "--output",
        default="report.html",
        metavar="FILE",
        help="where to write the page (default: report.html)",
    )
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    source = examples.certificate_path(arguments.certificate)
    _protect_inputs(arguments.output, [source, arguments.log, arguments.params])
    certificate = load_certificate(source, verify=False)
    log = None if arguments.log is None else audit_log(arguments, certificate.problem)
    outcomes = check(certificate)
    write_atomically(arguments.output, report(certificate, outcomes, log))
    failed = [outcome.name for outcome in outcomes if not outcome.holds]
    print(f"proof: fails at {', '.join(failed)}" if failed else "proof: holds")
    if log:
        print(f"log: {coverage(log[0]).statement}")
        print(f"audit: {log[1].verdict}")
    print(f"wrote {arguments.output}")
    if failed:
        return exit_codes.FAILED
    return exit_code(log[1]) if log else exit_codes.OK


def _protect_inputs(output: str, inputs: list[Path | str | None]) -> None:
    """Refuse to replace a file that is read, or one of a bag's files."""
    target = Path(os.path.realpath(output))
    read = {Path(os.path.realpath(path)) for path in inputs if path}
    if target in read or (target.parent in read and target.exists() and target.suffix != ".html"):
        raise InputError(f"-o: {output} is one of the files that are read. Choose another.")
