"""Synthesis beside the first release: each example by one and then the other, in one run."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.synthesis import CHECKOUT, EXAMPLES, degrees, room, run_sbc, volume
from sbc_ros import load_certificate

RELEASE = "a245bbd"


def rows(folder: Path, names: Sequence[str]) -> Iterator[list[object]]:
    release = folder / "release"
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
    release.mkdir()
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    for name in names:
        problem, output = release / f"offline/problems/{name}.yaml", folder / "certificate.yaml"
        seconds = []
        for label, tree in (("release", release), ("now", CHECKOUT)):
            run, found = (
                run_sbc("synth", problem, "-o", output, tree=tree),
                load_certificate(output),
            )
            seconds.append(run.seconds)
            yield [
                f"{name}, {label}",
                f"{run.seconds:.1f} s",
                f"{run.seconds / seconds[0]:.2f}×" if tree is CHECKOUT else "",
                f"{run.processor:.1f} s",
                f"{run.memory:.0f} MB",
                degrees(found),
                f"{volume(found):.5g}",
                f"{room(found):.5g}" if found.opacity else "",
            ]


def main(names: Sequence[str] = EXAMPLES) -> None:
    header = ["Problem", "Wall time", "÷ release", "Processor time", "Peak memory", "Degrees"]
    with tempfile.TemporaryDirectory() as folder:
        print_table([*header, "Volume", "With a shadow"], rows(Path(folder), names))
