"""`sbc init`: write a commented problem file to start from."""

import argparse
import os
import shlex
from pathlib import Path

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.spec.starter import SCHEMA, TEMPLATE, commented, map_files
from sbc_offline.spec.text import read_text
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError
from sbc_ros.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "example",
        nargs="?",
        metavar="EXAMPLE",
        help=f"start from one of {', '.join(examples.names())} (default: a cart on a rail)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="where to write (default: problem.yaml, or EXAMPLE.yaml)",
    )
    parser.add_argument(
        "--schema",
        action="store_true",
        help=f"also write {SCHEMA.name} beside it, for completion and checks in an editor",
    )
    parser.add_argument("--force", action="store_true", help="replace files that already exist")


def run(arguments: argparse.Namespace) -> int:
    source = _source(arguments.example)
    output: Path = arguments.output or Path(f"{arguments.example or 'problem'}.yaml")
    text = commented(read_text(source), str(source))
    companions = {name: (source.parent / name).read_bytes() for name in map_files(source)}
    if arguments.schema:
        text = f"# yaml-language-server: $schema={SCHEMA.name}\n{text}"
        companions[Path(SCHEMA.name)] = SCHEMA.read_bytes()
    files = {output: text.encode()}
    if not os.path.exists(output) or os.path.isfile(output):  # a pipe has no folder of its own
        for name, content in companions.items():
            files.setdefault(output.parent / name, content)
    for path, content in files.items():
        # What an earlier run wrote for a problem beside this one can be shared.
        taken = os.path.isfile(path) and (path == output or path.read_bytes() != content)
        if taken and not arguments.force:
            raise InputError(
                f"{path}: this file already exists. Choose another path with -o, or replace it "
                "with --force."
            )
    for path, content in files.items():
        write_atomically(path, content)
    if os.path.isfile(output):
        problem = os.path.join(".", output) if str(output).startswith("-") else str(output)
        certificate = f"{os.path.splitext(problem)[0]}.certificate.yaml"
        print(f"Wrote {', '.join(map(str, files))}. Put your plant in it, then run:")
        print(f"  {shlex.join(['sbc', 'synth', problem, '-o', certificate])}")
    return exit_codes.OK


def _source(example: str | None) -> Path:
    if example is None:
        return TEMPLATE
    if example not in examples.names():
        raise InputError(
            f"there is no example {quote(example)}. {suggest(example, examples.names())} "
            "To name the file that is written, use -o."
        )
    return examples.problem_path(example)
