"""`sbc verify`: check a certificate's proof, and look for counterexamples where it fails."""

import argparse

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import Outcome, check, functions_of
from sbc_ros.certificate.condition import Expander
from sbc_ros.certificate.file import load_certificate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="a certificate file, or an example's name"
    )


def run(arguments: argparse.Namespace) -> int:
    path = examples.certificate_path(arguments.certificate)
    certificate = load_certificate(path, verify=False)
    outcomes = check(certificate)
    expand = Expander(functions_of(certificate))
    width = max(len(outcome.name) for outcome in outcomes)
    print(f"{'':6}{'condition':<{width}}  {'margin':>9}")
    for outcome in outcomes:
        margin = "" if outcome.margin is None else f"{outcome.margin:.2e}"
        verdict = "ok" if outcome.holds else "FAIL"
        print(f"{verdict:6}{outcome.name:<{width}}  {margin:>9}  {outcome.statement}")
        if outcome.failures:
            print(f"{'':8}{_refutation(certificate, outcome, expand)}")
    failed = sum(not outcome.holds for outcome in outcomes)
    if failed:
        print(f"{path}: NOT verified. {failed} of {len(outcomes)} conditions fail.")
        return exit_codes.FAILED
    print(f"{path}: verified. All {len(outcomes)} conditions hold in exact arithmetic.")
    note_discretisation(certificate)
    return exit_codes.OK


def note_discretisation(certificate: Certificate) -> None:
    if method := certificate.problem.discretisation:
        print(f"The proof is about the discrete model, not the ODE. Discretisation: {method}")


def _refutation(certificate: Certificate, outcome: Outcome, expand: Expander) -> str:
    # The search needs scipy's optimisers, which a good certificate should not wait for.
    from sbc_offline.synthesis.diagnosis.counterexample import (
        describe_counterexample,
        find_counterexample,
    )

    for condition in outcome.failures:
        if found := find_counterexample(condition, expand):
            return f"counterexample: {describe_counterexample(certificate.problem, found)}"
    return "no counterexample found: the condition may be true, but this witness does not prove it"
