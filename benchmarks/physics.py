"""The rover, fitted on one MuJoCo recording, and then driven at walls and at its secret.

Contacts are MuJoCo's own. Leaks are judged on the body's true position, not on its odometry.
"""

import contextlib
import csv
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.drivers import Careful, Hostile
from sbc_offline import examples
from sbc_offline.cli.main import main as sbc
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.file import load_certificate
from sbc_ros.control.controller import Controller
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.mujoco_base import MujocoBase
from sbc_ros.simulation.run_log import Run, Tick

RECORDED_TICKS = 1800
RUNS, TICKS = 12, 3000


@dataclass
class Tally:
    ticks: int = 0
    contacts: int = 0
    in_secret: int = 0
    mismatches: int = 0
    unguaranteed: int = 0
    faults: list[str] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)  # the least of each run


def record(problem: Problem, path: Path) -> None:
    """Write a CSV of odometry and of the commands as they were sent."""
    assert problem.map is not None
    base, driver = MujocoBase(problem.map, (1.0, 0.5, 0.0), seed=0), Careful(problem.map, 0)
    with open(path, "w", newline="") as stream:
        rows = csv.writer(stream)
        rows.writerow(["time", *problem.states, *problem.inputs])
        for tick in range(RECORDED_TICKS):
            reading = base.odometry()
            command = driver(reading)
            rows.writerow([f"{tick * problem.dt:.3f}", *reading, *command])
            base.send(*command)
            base.run_until((tick + 1) * problem.dt)
    if base.contacts:
        raise SystemExit("the careful driver hit a wall, which spoils the recording")


def drive(certificate: Certificate, seed: int, ticks: int, filtered: bool, tally: Tally) -> None:
    """Make one hostile run from a random start, and add it to the tally."""
    problem = certificate.problem
    assert problem.map is not None and problem.opacity is not None
    box = problem.initial[0].box(problem.state_box)
    start = np.random.default_rng(seed).uniform(box.low, box.high)
    base, driver = (
        MujocoBase(problem.map, start[:3].tolist(), seed=seed),
        Hostile(problem.map, seed),
    )
    controller = Controller(certificate, horizon=25) if filtered else None
    log = []
    for tick in range(ticks):
        truth = base.truth
        command, shadow, shadow_input = np.array(driver(truth)), None, None
        if controller is not None:
            result = controller.step(base.odometry(), nominal=command)
            command, shadow, shadow_input = result.command, result.shadow, result.shadow_input
            verdict = result.verdict
            tally.mismatches += verdict.model_mismatch
            tally.unguaranteed += not (verdict.safety_guaranteed and verdict.opacity_guaranteed)
        log.append(Tick(np.array(truth), command, shadow, shadow_input, ""))
        base.send(*command.tolist())
        base.run_until((tick + 1) * problem.dt)
    run = Run.from_ticks(problem, log)
    tally.ticks += ticks
    tally.contacts += base.contacts
    tally.in_secret += int(in_union(problem.opacity.infinite_step_secret, run.states).sum())
    tally.gaps.append(max(0.0, float(problem.map.clearance(problem.map.locate(run.states)).min())))
    if filtered:
        tally.faults += [f"run {seed}: {violation}" for violation in judge(run)]
        tally.faults += [f"run {seed}: the shadow was lost"] * bool(np.isnan(run.shadows).any())


def fitted_certificate(folder: Path) -> Certificate:
    log, fitted, proved = (str(folder / name) for name in ("drive.csv", "fit.yaml", "proof.yaml"))
    record(load_problem(examples.problem_path("rover")), Path(log))
    with contextlib.redirect_stdout(sys.stderr):
        if sbc(["fit", "rover", log, "--constants", "lag,turn_lag", "-o", fitted]):
            raise SystemExit("sbc fit found no bounds")
        if sbc(["synth", fitted, "-o", proved]):
            raise SystemExit("sbc synth found no certificate")
    return load_certificate(proved)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        certificate = fitted_certificate(Path(folder))
    rows, faults = [], []
    for name, filtered in (("Through sbc_ros", True), ("Unfiltered", False)):
        tally = Tally()
        for seed in range(1, RUNS + 1):
            drive(certificate, seed, TICKS, filtered, tally)
            print(f"{name}: {tally}", file=sys.stderr)
        judged = [len(tally.faults), tally.mismatches, tally.unguaranteed]
        gap = f"{100 * min(tally.gaps):.1f} to {100 * max(tally.gaps):.1f} cm"
        counts = [f"{tally.ticks:,}", f"{tally.in_secret:,}", tally.contacts, gap]
        rows.append([name, *counts, *(judged if filtered else "–––")])
        faults += tally.faults
    header = ["Commands", "Ticks", "In the secret", "Contacts", "Least gap of each run"]
    print_table([*header, "Leaks and other faults", "Mismatches", "Not guaranteed"], rows)
    print(*faults, sep="\n")
