"""Run every section, or those named, and print their tables as Markdown."""

import argparse
import importlib.util
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

SECTIONS = (
    "tick",
    "room",
    "hostile",
    "robots",
    "robot_peers",
    "wheeled",
    "dds",
    "release",
    "limits",
    "synthesis",
    "checking",
    "audit",
    "fit",
    "physics",
)
_PACKAGES = ("numpy", "scipy", "osqp", "cvxpy", "clarabel", "cbfpy", "jax", "elastiqp", "mujoco")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    print(_machine())
    failed = []
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        # A process each, so that one section's threads and memory do not bear on the next.
        command = [sys.executable, "-c", f"from benchmarks.{name} import main; main()"]
        if subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"\nThese sections failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{p} {metadata.version(p)}" for p in _PACKAGES if importlib.util.find_spec(p)]
    return f"{(models or [platform.machine()])[0]}, {os.cpu_count()} cores; {', '.join(versions)}"


if __name__ == "__main__":
    sys.exit(main())
