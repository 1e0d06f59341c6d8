"""The entry point of `sbc`."""

import argparse
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from sbc_offline.cli import exit_codes
from sbc_ros.errors import InputError, ProofError, missing_dependency

# Each is a module of this package with `add_arguments(parser)` and `run(arguments) -> int`.
# Only the one that is called gets imported, so no command waits for another's libraries.
COMMANDS = {
    "init": "write a commented problem file to start from",
    "fit": "find a problem's delay and error bounds from a recording",
    "synth": "find a certificate for a problem, and prove it",
    "verify": "check a certificate's proof in exact arithmetic",
    "simulate": "run a certificate's controller against its model",
    "demo": "run an example on the two ROS 2 nodes",
    "audit": "play the intruder on a log",
    "report": "write an HTML page about a certificate and a run",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # δ in an ASCII locale
    words = _attach_negative_values(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="sbc",
        description="Controllers that keep a robot safe and its secrets deniable, with proof.",
        epilog=exit_codes.SUMMARY,
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            subparser = subparsers.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"sbc_offline.cli.{name}")
                module.add_arguments(subparser)
                subparser.set_defaults(run=module.run)
        arguments = parser.parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where: print(
                f"sbc {words[0]}: WARNING: {message}", file=sys.stderr
            )
            code = int(arguments.run(arguments))
        sys.stdout.flush()
        return code
    except (InputError, ProofError) as error:
        print(f"sbc {words[0]}: {error}", file=sys.stderr)
        return exit_codes.BAD_INPUT if isinstance(error, InputError) else exit_codes.FAILED
    except ImportError as error:
        print(f"sbc {words[0]}: {missing_dependency(error)}", file=sys.stderr)
        return exit_codes.BAD_INPUT
    except KeyboardInterrupt:
        print("sbc: interrupted", file=sys.stderr)
        return exit_codes.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # silences the final flush
        return exit_codes.BROKEN_PIPE


def _attach_negative_values(words: Sequence[str]) -> list[str]:
    """Turn `--x0 -3,0` into `--x0=-3,0`, since argparse would take `-3,0` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
