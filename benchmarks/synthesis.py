"""Synthesis with default settings: time, memory and volume, for the examples and for chains."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from benchmarks import hostile
from benchmarks.common import UNCERTAIN_CARS, print_table
from sbc_offline import examples
from sbc_ros import Certificate, Controller, load_certificate

CHAIN_STATES = (2, 4, 6, 8, 12)
_SAMPLES = 4_000_000
# The process reads its own peak memory: the one that `wait4` gives includes its parent's.
_MEASURED_SBC = """
from sbc_offline.cli.main import main
code = main()
print(open("/proc/self/status").read())
raise SystemExit(code)
"""


def chain(states: int) -> dict[str, object]:
    """Return a row of masses on springs, tied to a wall, with a force on every other mass."""
    masses = range(states // 2)
    names = [f"{kind}{i}" for i in masses for kind in "pv"]
    dynamics: dict[str, str] = {}
    for i in masses:
        force = (f"p{i - 1} - p{i}" if i else "-p0") + f" - 0.2*v{i}"
        force += f" + p{i + 1} - p{i}" if i + 1 in masses else ""
        force += "" if i % 2 else f" + f{i}"
        dynamics |= {f"p{i}": f"p{i} + dt*v{i}", f"v{i}": f"v{i} + dt*({force})"}
    return {
        "name": f"chain_{states}",
        "dt": 0.1,
        "states": {name: [-3, 3] for name in names},
        "inputs": {f"f{i}": [-2, 2] for i in masses[::2]},
        "dynamics": dynamics,
        "initial": {name: [-0.2, 0.2] if name[0] == "p" else [-0.05, 0.05] for name in names},
        "safe": {name: [-2, 2] for name in names},
        "opacity": {
            "output": ["p0"],
            "delta": 0.5,
            "initial_state_secret": {"p0": [0.1, 0.2]},
            "infinite_step_secret": {"p0": [1.5, 2]},
        },
    }


def run_sbc(*words: object) -> tuple[float, float]:
    """Run `sbc` in a process of its own; return its wall time in s and its peak memory in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED_SBC, *map(str, words)]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return time.perf_counter() - began, int(output.rpartition("VmHWM:")[2].split()[0]) / 1024


def volume(certificate: Certificate) -> float:
    """Count uniform samples in the certified set, apart from the synthesiser's own estimate."""
    box = certificate.problem.safe_box
    points = np.random.default_rng(0).uniform(box.low, box.high, (_SAMPLES, len(box)))
    return float((certificate.barrier(points) <= 0).mean() * np.prod(2 * box.radius))


def median_tick(certificate: Certificate) -> float:
    """Return the median time of a one-step tick under hostile requests, in µs."""
    problem, controller, times = certificate.problem, Controller(certificate), []
    random = np.random.default_rng(0)
    x = hostile.starts(problem, 1, random)[0]
    controller.reset(x)
    for request in hostile.requests(problem, 3000, random):
        for _ in range(20):
            began = time.perf_counter()
            result = controller.step(x, setpoint=request.setpoint, nominal=request.nominal)
            times.append(time.perf_counter() - began)
            x = problem.step(x, result.command)
    return float(np.median(times)) * 1e6


def example_rows(folder: Path) -> Iterator[list[object]]:
    data = Path(__file__).parents[1] / "test/data"
    problems = {name: examples.problem_path(name) for name in examples.names()}
    for name, problem in (
        problems | {n: data / f"{n}.problem.yaml" for n in UNCERTAIN_CARS}
    ).items():
        first, final = folder / "first.yaml", folder / f"{name}.certificate.yaml"
        first_seconds, _ = run_sbc("synth", problem, "-o", first, "--iterations", 0)
        seconds, memory = run_sbc("synth", problem, "-o", final)
        certificate = load_certificate(final)
        parts = (certificate.safety, certificate.opacity)
        yield [
            name,
            f"{first_seconds:.1f} s",
            f"{volume(load_certificate(first)):.4g}",
            f"{seconds:.0f} s",
            f"{volume(certificate):.5g}",
            ", ".join(str(part.barrier.degree()) for part in parts if part),
            f"{memory:.0f} MB",
            f"{run_sbc('verify', final)[0]:.2f} s",
        ]


def trace_rows(folder: Path) -> Iterator[list[object]]:
    problem, output = folder / "trace.yaml", folder / "trace.certificate.yaml"
    for name in ("car", "obstacle", "windy_cart"):
        text = examples.problem_path(name).read_text(encoding="utf-8")
        problem.write_text(text + "synthesis: {objective: trace}\n", encoding="utf-8")
        seconds, _ = run_sbc("synth", problem, "-o", output)
        yield [name, f"{seconds:.0f} s", f"{volume(load_certificate(output)):.5g}"]


def chain_rows(folder: Path) -> Iterator[list[object]]:
    problem, output = folder / "chain.yaml", folder / "chain.certificate.yaml"
    for states in CHAIN_STATES:
        problem.write_text(yaml.safe_dump(chain(states), sort_keys=False))
        seconds, memory = run_sbc("synth", problem, "-o", output)
        checking, _ = run_sbc("verify", output)
        tick = median_tick(load_certificate(output))
        yield [
            states,
            f"{seconds:.0f} s",
            f"{memory:.0f} MB",
            f"{checking:.2f} s",
            f"{tick:.0f} µs",
        ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["Problem", "First proof", "Its volume", "Default", "Its volume", "Degrees"]
        print_table([*header, "Peak memory", "`sbc verify`"], example_rows(Path(folder)))
        print_table(["Problem", "`objective: trace`", "Its volume"], trace_rows(Path(folder)))
        header = ["States", "`sbc synth`", "Peak memory", "`sbc verify`", "Median tick"]
        print_table(header, chain_rows(Path(folder)))
