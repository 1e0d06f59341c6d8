"""What the sections share: certificates and tables."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

from sbc_offline import examples
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.file import load_certificate
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.scenario import Scenario, read_scenario

# The car under a disturbance, and under measurement error with input delay.
UNCERTAIN_CARS = ("car_windy", "car_noisy_delayed")


def certificate_of(name: str) -> Certificate:
    """Load a shipped example's certificate, or one of `UNCERTAIN_CARS`."""
    if name in UNCERTAIN_CARS:
        return load_certificate(Path(__file__).parents[1] / f"test/data/{name}.certificate.yaml")
    return load_certificate(examples.certificate_path(name))


def scenario_of(name: str, problem: Problem) -> Scenario:
    """Return an example's scenario. The uncertain cars take the car's."""
    path = examples.scenario_path("car" if name in UNCERTAIN_CARS else name)
    if path is None:
        raise SystemExit(f"the example {name} has no scenario")
    return read_scenario(path, problem)


def safety_only(certificate: Certificate) -> Certificate:
    """Return the certificate of the same plant and safe set, with no secret."""
    problem = dataclasses.replace(certificate.problem, opacity=None)
    return dataclasses.replace(certificate, problem=problem, opacity=None)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
