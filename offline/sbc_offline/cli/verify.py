"""`sbc verify`: check a certificate's proof, and look for counterexamples where it fails."""

import argparse
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.cli.claims import describe
from sbc_offline.spec.comparison import differences
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import (
    Outcome,
    check,
    functions_of,
    refuse_if_cut_short,
    work_limit,
)
from sbc_ros.certificate.condition import Expander
from sbc_ros.certificate.file import distinct, naming, read_certificates
from sbc_ros.model.problem import Problem
from sbc_ros.model.work import TooMuchWork, limited

_NOT_REFUTED = (
    "no counterexample found: the condition may be true, but this witness does not prove it"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="a certificate file, or an example's name"
    )
    parser.add_argument(
        "--problem", metavar="FILE", help="exit with 1 if the certificate is for another problem"
    )


def run(arguments: argparse.Namespace) -> int:
    path = examples.certificate_path(arguments.certificate)
    wanted = None
    if arguments.problem is not None:
        problem_path = examples.problem_path(arguments.problem)
        wanted = (problem_path, load_problem(problem_path))
    found = distinct(read_certificates(path), str(path))
    reports = [_examine(certificate, source, wanted) for certificate, source in found]
    failed = sum(not good for good, _ in reports)
    if len(reports) > 1:
        verdict = f"NOT verified. {failed} of" if failed else "verified. All of"
        print(
            f"{path}: {verdict} its {len(reports)} certificates {'fail' if failed else 'hold'}.\n"
        )
    print("\n\n".join("\n".join(lines) for _, lines in reports))
    return exit_codes.FAILED if failed else exit_codes.OK


def _examine(
    certificate: Certificate, source: str, wanted: tuple[Path, Problem] | None
) -> tuple[bool, list[str]]:
    """Return the verdict on one certificate, and the lines that give it."""
    with naming(source):
        outcomes = check(certificate)
        refuted = _counterexamples(certificate, outcomes)
        if not refuted:
            refuse_if_cut_short(certificate, outcomes)
    failed = sum(not outcome.holds for outcome in outcomes)
    differing = differences(certificate.problem, wanted[1]) if wanted else []
    if failed:
        lines = [
            f"{source}: NOT verified. {failed} of {len(outcomes)} conditions fail.",
            "It guarantees nothing, and the node refuses it. Write it again with `sbc synth`.",
        ]
    elif differing:
        lines = [f"{source}: NOT verified. Its proof holds, but for another problem."]
    else:
        lines = [f"{source}: verified. All {len(outcomes)} conditions hold in exact arithmetic."]
        lines += [f"It is for the problem in {wanted[0]}."] if wanted else []
        lines += describe(certificate)
    if wanted and differing:
        lines += [f"It is not for the problem in {wanted[0]}:", *(f"  - {d}" for d in differing)]
        lines.append(f"For a certificate of that one: sbc synth {shlex.quote(str(wanted[0]))}")
    if failed or not differing:
        lines += ["", *_table(outcomes, refuted)]
    return not (failed or differing), lines


def _table(outcomes: Sequence[Outcome], refuted: Mapping[str, str]) -> list[str]:
    width = max(len(outcome.name) for outcome in outcomes)
    lines = [
        "The conditions of the proof. A margin is the room to spare, in scaled units.",
        f"{'':6}{'condition':<{width}}  {'margin':>9}",
    ]
    for outcome in outcomes:
        margin = "" if outcome.margin is None else f"{outcome.margin:.2e}"
        verdict = "ok" if outcome.holds else "FAIL"
        lines.append(f"{verdict:6}{outcome.name:<{width}}  {margin:>9}  {outcome.statement}")
        if outcome.failures:
            lines.append(f"{'':8}{refuted.get(outcome.name, _NOT_REFUTED)}")
        elif outcome.reason:
            lines.append(f"{'':8}{outcome.reason}")
    return lines


def _counterexamples(certificate: Certificate, outcomes: Sequence[Outcome]) -> dict[str, str]:
    """Return a counterexample for each failed statement that has one within the work limit."""
    if all(outcome.holds for outcome in outcomes):
        return {}
    # The search needs scipy's optimisers, which a good certificate should not wait for.
    from sbc_offline.synthesis.diagnosis.counterexample import (
        describe_counterexample,
        find_counterexample,
    )

    expand, refuted = Expander(functions_of(certificate)), {}
    with suppress(TooMuchWork), limited(work_limit(certificate)):
        for outcome in outcomes:
            for condition in outcome.failures:
                if found := find_counterexample(condition, expand):
                    words = describe_counterexample(certificate.problem, found)
                    refuted[outcome.name] = f"counterexample: {words}"
                    break
    return refuted
