"""`sbc demo`: run an example on the two ROS 2 nodes, or in one process where ROS is missing."""

import argparse
import dataclasses
import sys
from pathlib import Path

from sbc_offline import examples
from sbc_offline.cli import exit_codes
from sbc_offline.cli.simulate import finish
from sbc_offline.node_pair import NodeFailure, missing_ros, run_on_nodes
from sbc_ros.certificate.file import load_certificate
from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError
from sbc_ros.nodes.lockstep import LOOK_AHEAD
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import MAX_STEPS, default_scenario, read_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "example",
        metavar="EXAMPLE",
        help=f"one of {', '.join(examples.names())}, or a certificate file of your own",
    )
    parser.add_argument(
        "--certificate", metavar="FILE", help="run the example's scenario on this certificate"
    )
    parser.add_argument("--steps", type=int, metavar="N", help="default: the scenario's length")
    parser.add_argument(
        "--horizon",
        type=int,
        default=LOOK_AHEAD,
        metavar="N",
        help="ticks to plan ahead (default: %(default)s)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="the folder for run.csv and run.png (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    path = examples.certificate_path(arguments.example)
    if arguments.certificate is not None:
        path = examples.certificate_path(arguments.certificate)
    certificate = load_certificate(path)
    controller = Controller(certificate, arguments.horizon)
    scenario_path = examples.scenario_path(arguments.example)
    if scenario_path is None:
        scenario = default_scenario(certificate)
    else:
        scenario = read_scenario(scenario_path, certificate.problem)
    if arguments.steps is not None:
        if not 1 <= arguments.steps <= MAX_STEPS:
            raise InputError(f"--steps is {arguments.steps}. Give 1 to {MAX_STEPS:,}.")
        scenario = dataclasses.replace(scenario, steps=arguments.steps)

    what = f"{certificate.problem.name} for {scenario.steps} ticks"
    if missing := missing_ros():
        print(f"ROS 2 is not available ({missing}), so this runs {what} in one process.")
        print("To run it on the nodes, source ROS 2 or install sbc_ros with its `ros` extra.")
        result = simulate(controller, Plant(certificate, scenario.start), scenario)
    else:
        print(f"Running {what} on two ROS 2 nodes, over DDS on this machine only.", flush=True)
        try:
            result = run_on_nodes(path, certificate.problem, scenario, arguments.horizon)
        except NodeFailure as failure:
            print(f"sbc demo: {failure}", file=sys.stderr)
            return exit_codes.FAILED
    return finish(result, scenario, arguments.out)
