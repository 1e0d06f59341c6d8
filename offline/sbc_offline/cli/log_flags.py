"""The flags that say how to read a log, for `audit`, `report` and `fit`."""

import argparse
import csv
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from sbc_offline.logs.layout import CLOCK_UNITS, TICK_RULES, Layout, Place
from sbc_offline.logs.node_parameters import read_node_parameters
from sbc_offline.logs.read import log_files
from sbc_ros.errors import InputError


def add_log_arguments(parser: argparse.ArgumentParser, commands: bool = False) -> None:
    group = parser.add_argument_group("reading the log")
    group.add_argument("--topic", help="the bag's topic with the states (default: state)")
    group.add_argument(
        "--fields",
        metavar="NAME,...",
        help="where the states are, in order: a CSV's columns by name or by number from 1, or a "
        "bag's field paths (default: the states' names; data)",
    )
    group.add_argument(
        "--params", metavar="FILE", help="the node's parameter file, for a bag's fields and ticks"
    )
    group.add_argument(
        "--extra-topic", metavar="TOPIC", help="the topic of the node's extra_state, with --params"
    )
    if commands:
        group.add_argument(
            "--command-topic",
            metavar="TOPIC",
            help="the bag's topic with the commands that the robot got (default: command, cmd_vel)",
        )
        group.add_argument("--command-fields", metavar="NAME,...", help="as --fields, for those")
    group.add_argument(
        "--clock", metavar="COLUMN", help="a CSV's column of times; for a bag, stamp or received"
    )
    group.add_argument("--clock-unit", choices=CLOCK_UNITS, help="the unit of that column")
    group.add_argument(
        "--ticks",
        choices=TICK_RULES,
        help="where samples are not dt apart: each sample is one tick, or take the nearest in time",
    )
    group.add_argument(
        "--any-start", action="store_true", help="the log begins mid-run, not in the initial set"
    )


def layout_of(arguments: argparse.Namespace) -> Layout:
    """Return what the flags say, and where they are silent, what the node's parameters do."""
    node = read_node_parameters(arguments.params) if arguments.params else Layout()
    if arguments.extra_topic and not node.extra_states:
        raise InputError("--extra-topic needs --params with the node's extra_state.states.")
    command = None
    if "command_topic" in arguments:
        command = _place(node.command or Place(), arguments.command_topic, arguments.command_fields)
    return Layout(
        _place(node.state, arguments.topic, arguments.fields),
        _place(node.extra, arguments.extra_topic, None),
        node.extra_states,
        command,
        arguments.clock,
        arguments.clock_unit,
        arguments.ticks or node.ticks,
    )


def protect_inputs(
    arguments: argparse.Namespace, outputs: dict[str, str | None], others: Iterable[Path] = ()
) -> None:
    """Refuse to write over the log, the parameters or ``others``. ``outputs`` are by their flag."""
    read = [*log_files(Path(arguments.log)), *filter(None, [arguments.params]), *others]
    taken = dict.fromkeys(map(os.path.realpath, read), "is being read")
    for flag, path in outputs.items():
        if path and (use := taken.get(os.path.realpath(path))):
            raise InputError(f"{flag}: {path} {use}. Choose another file.")
        taken |= {os.path.realpath(path): f"is given for {flag} too"} if path else {}


def plot_kind(path: str) -> str:
    if Path(path).suffix.lower() not in (".png", ".svg"):
        raise InputError(f"--plot: {path} must end in .png or .svg.")
    return Path(path).suffix[1:].lower()


def _place(node: Place, topic: str | None, fields: str | None) -> Place:
    names = next(csv.reader([re.sub(r"[\r\n]", " ", fields or "")], skipinitialspace=True))
    return replace(node, topic=topic, fields=tuple(name.strip() for name in names))
