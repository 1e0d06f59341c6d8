"""Synthesis: first proofs, the paper's objective, chains of rising size, and ODEs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from scipy.stats import qmc

from benchmarks import hostile
from benchmarks.common import UNCERTAIN_CARS, print_table
from sbc_offline import examples
from sbc_offline.synthesis.expansion.volume import best_shadows
from sbc_ros import Certificate, Controller, load_certificate
from sbc_ros.model.numeric import PolynomialMap
from sbc_ros.simulation.plant import Plant

CHECKOUT = Path(__file__).parents[1]
EXAMPLES = ("car", "satellite", "two_rooms", "van_der_pol", "windy_cart")  # with global barriers
EQUATIONS = ("cartpole", "quadrotor", "spring", "following")
CHAIN_STATES = (2, 4, 6, 8, 12)
_SAMPLES, _ROOM_SAMPLES = 4_000_000, 2**19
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


class Run(NamedTuple):
    """Wall time and processor time in s, and peak memory in MB."""

    seconds: float
    processor: float
    memory: float


def run_sbc(*words: object, tree: Path = CHECKOUT) -> Run:
    """Run `sbc` from a source tree, in a process of its own."""
    paths = {"PYTHONPATH": os.pathsep.join([str(tree), str(tree / "offline")])}
    command = [sys.executable, "-c", _MEASURED_SBC, *map(str, words)]
    began, before = time.perf_counter(), sum(os.times()[2:4])
    output = subprocess.check_output(command, cwd=tree, env=os.environ | paths, text=True)
    memory = int(output.rpartition("VmHWM:")[2].split()[0]) / 1024
    return Run(time.perf_counter() - began, sum(os.times()[2:4]) - before, memory)


def degrees(certificate: Certificate) -> str:
    parts = (certificate.safety, certificate.opacity)
    return ", ".join(str(part.barrier.degree()) for part in parts if part)


def volume(certificate: Certificate) -> float:
    """Count uniform samples in the certified set, apart from the synthesiser's own estimate."""
    box = certificate.problem.safe_box
    points = np.random.default_rng(0).uniform(box.low, box.high, (_SAMPLES, len(box)))
    return float((certificate.barrier(points) <= 0).mean() * np.prod(2 * box.radius))


def room(certificate: Certificate) -> float:
    """Count the certified states for which a search from x̂ = x finds a certified shadow."""
    assert certificate.opacity
    box, barrier = certificate.problem.safe_box, certificate.opacity.barrier
    spots = qmc.Sobol(len(box), seed=0).random(_ROOM_SAMPLES)
    x = box.low + 2 * box.radius * spots
    x = x[certificate.barrier(x) <= 0]
    pairs, values = certificate.unit_pair(x, x), PolynomialMap(barrier.size, [barrier])
    for _ in range(3):
        pairs = best_shadows(values, pairs)
    offsets = certificate.opacity.offset_domain
    shadows = x - offsets.centre - (1 - 1e-9) * offsets.radius * pairs[:, len(box) :]
    count = (certificate.augmented_barrier(x, shadows) <= 0).sum()
    return float(count / _ROOM_SAMPLES * np.prod(2 * box.radius))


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


def first_rows(folder: Path) -> Iterator[list[object]]:
    problems = {name: examples.problem_path(name) for name in EXAMPLES}
    problems |= {name: CHECKOUT / f"test/data/{name}.problem.yaml" for name in UNCERTAIN_CARS}
    output = folder / "first.certificate.yaml"
    for name, problem in problems.items():
        run = run_sbc("synth", problem, "-o", output, "--iterations", 0)
        yield [name, f"{run.seconds:.1f} s", f"{volume(load_certificate(output)):.4g}"]


def trace_rows(folder: Path) -> Iterator[list[object]]:
    problem, output = folder / "trace.yaml", folder / "trace.certificate.yaml"
    for name in ("car", "windy_cart"):
        text = examples.problem_path(name).read_text(encoding="utf-8")
        problem.write_text(text + "synthesis: {objective: trace}\n", encoding="utf-8")
        run = run_sbc("synth", problem, "-o", output)
        yield [name, f"{run.seconds:.0f} s", f"{volume(load_certificate(output)):.5g}"]


def chain_rows(folder: Path) -> Iterator[list[object]]:
    problem, output = folder / "chain.yaml", folder / "chain.certificate.yaml"
    for states in CHAIN_STATES:
        problem.write_text(yaml.safe_dump(chain(states), sort_keys=False))
        run, checking = run_sbc("synth", problem, "-o", output), run_sbc("verify", output)
        found = load_certificate(output)
        yield [
            states,
            f"{run.seconds:.0f} s",
            degrees(found),
            f"{run.memory:.0f} MB",
            f"{checking.seconds:.2f} s",
            f"{median_tick(found):.0f} µs",
        ]


def equation_rows(folder: Path) -> Iterator[list[object]]:
    for name in EQUATIONS:
        output = folder / f"{name}.certificate.yaml"
        run = run_sbc("synth", CHECKOUT / f"benchmarks/problems/{name}.yaml", "-o", output)
        checking, found = run_sbc("verify", output), load_certificate(output, verify=False)
        kind = "resting sets" if found.resting else degrees(found)
        yield [name, f"{run.seconds:.0f} s", kind, f"{checking.seconds:.1f} s"]


def reach(certificate: Certificate, goal: float) -> float:
    """Return where the cart-pole's cart comes to rest when it is sent to ``goal``."""
    controller, plant = Controller(certificate), Plant(certificate, [0, 0, 0, 0])
    for _ in range(900):
        plant.apply(controller.step(plant.measure(), {"x": goal}).command)
    return float(plant.state[0])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print_table(["Problem", "First proof", "Its volume"], first_rows(folder))
        print_table(["Problem", "`objective: trace`", "Its volume"], trace_rows(folder))
        header = ["States", "`sbc synth`", "Degrees", "Peak memory", "`sbc verify`", "Median tick"]
        print_table(header, chain_rows(folder))
        print_table(["Problem", "`sbc synth`", "Degrees", "`sbc verify`"], equation_rows(folder))
        cartpole = load_certificate(folder / "cartpole.certificate.yaml")
        rows = ([f"{goal:+} m", f"{reach(cartpole, goal):+.2f} m"] for goal in (-2, 2))
        print_table(["The cart is sent to", "It rests at"], rows)
