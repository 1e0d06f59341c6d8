"""Synthesis beside the first release: each example by one and then the other, in one run."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.synthesis import volume
from sbc_ros import Certificate, load_certificate

RELEASE = "a245bbd"
PROBLEMS = ("car", "satellite", "two_rooms", "van_der_pol", "windy_cart")
_CHECKOUT = Path(__file__).parents[1]


def synthesise(tree: Path, problem: Path, output: Path) -> float:
    """Run `sbc synth` from a source tree, and return the processor time that it took, in s."""
    paths = {"PYTHONPATH": os.pathsep.join([str(tree), str(tree / "offline")])}
    command = [sys.executable, "-m", "sbc_offline.cli", "synth", str(problem), "-o", str(output)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=tree, env=os.environ | paths, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def room(certificate: Certificate) -> float:
    """Return the synthesiser's estimate of the volume of the states that have a shadow."""
    return certificate.history[-1].volume


def rows(folder: Path, names: Sequence[str]) -> Iterator[list[object]]:
    release = folder / "release"
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_CHECKOUT)
    release.mkdir()
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    for name in names:
        problem, output = release / f"offline/problems/{name}.yaml", folder / "certificate.yaml"
        seconds, volumes, rooms = [], [], []
        for tree in (release, _CHECKOUT):
            seconds.append(synthesise(tree, problem, output))
            found = load_certificate(output)
            volumes.append(f"{volume(found):.5g}")
            rooms.append(f"{room(found):.5g}" if found.opacity else "")
        times = [f"{value:.0f} s" for value in seconds]
        yield [name, *times, f"{seconds[1] / seconds[0]:.2f}×", *volumes, *rooms]


def main(names: Sequence[str] = PROBLEMS) -> None:
    header = ["Problem", "Release", "Now", "Now ÷ release", "Volume, release", "Now"]
    with tempfile.TemporaryDirectory() as folder:
        print_table([*header, "With a shadow, release", "Now"], rows(Path(folder), names))
