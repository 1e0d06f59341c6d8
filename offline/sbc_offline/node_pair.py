"""Runs the controller and the plant as two processes that no other ROS node can hear."""

from __future__ import annotations

import dataclasses
import importlib
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml

from sbc_offline.logs.read import read_log
from sbc_ros.model.problem import Problem
from sbc_ros.nodes.lockstep import controller_settings
from sbc_ros.nodes.spawn import private_environment, spawn
from sbc_ros.simulation.run_log import Run, Violation
from sbc_ros.simulation.scenario import Scenario

_MOST_REMINDERS = 6


class NodeFailure(RuntimeError):
    """A node ended before the run did. The message holds what it printed."""


def missing_ros() -> str:
    """Return why the nodes cannot run under this interpreter, or an empty text if they can."""
    try:
        importlib.import_module("sbc_ros.nodes.controller")
    except ImportError as error:
        return str(error)
    return ""


def run_on_nodes(certificate: Path, problem: Problem, scenario: Scenario, horizon: int) -> Run:
    """Play the scenario flat out, print the progress, and return the plant's log."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # so that no node is left behind
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sbc-demo-")))
        shutil.copyfile(certificate, folder / "certificate.yaml")
        (folder / "scenario.yaml").write_text(_scenario_text(scenario))
        environment = private_environment(folder)

        def start(executable: str, settings: Mapping[str, Any], output: Any) -> Any:
            words = ["--params-file", "certificate.yaml", "-r", f"__ns:={_namespace(folder)}"]
            options = {"cwd": folder, "env": environment, "stdout": output}
            return stack.enter_context(spawn(executable, words, settings, **options))

        paired = {"horizon": horizon, "publish_private": True, **controller_settings(scenario, 0)}
        controller = start("controller", paired, stack.enter_context(open(folder / "said", "w")))
        played = {"scenario": "scenario.yaml", "steps": scenario.steps, "real_time_factor": 0}
        plant = start("plant", {**played, "log": "run.csv", "follow_shadow": True}, subprocess.PIPE)
        threading.Thread(target=lambda: (controller.wait(), plant.terminate()), daemon=True).start()
        said = _follow(plant.stdout)
        if f"tick {scenario.steps} of {scenario.steps}\n" not in said:
            said += (folder / "said").read_text(errors="replace")
            raise NodeFailure(f"the nodes did not finish the run. They said:\n{said}")
        losses = re.findall(r"a guarantee was lost at tick (\d+): (.*)", said)
        lost = tuple(Violation(f"a guarantee was lost ({why})", int(k), 1) for k, why in losses)
        return dataclasses.replace(read_log(folder / "run.csv", problem), lost=lost)


def _follow(lines: Iterable[str]) -> str:
    """Show the plant's progress until it ends or has waited too long. Return all that it said."""
    said = []
    ending = "\r" if sys.stdout.isatty() else "\n"
    for line in lines:
        said.append(line)
        if progress := re.search(r"tick (\d+) of (\d+)$", line):
            print(
                f"  {progress[0]}", end="\n" if progress[1] == progress[2] else ending, flush=True
            )
        if sum("waiting for" in line for line in said) >= _MOST_REMINDERS:
            break
    return "".join(said)


def _namespace(folder: Path) -> str:
    """Return a namespace of this run's own, in case another has drawn the same domain."""
    return "/demo_" + folder.name.encode().hex()[-16:]


def _scenario_text(scenario: Scenario) -> str:
    def plain(record: Any) -> dict[str, Any]:
        return {key: value for key, value in vars(record).items() if value is not None}

    requests = [
        plain(request) | ({"setpoint": scenario.goal(request)} if request.setpoint else {})
        for request in scenario.requests
    ]
    keys = {key: value for key, value in plain(scenario).items() if key != "tracked"}
    return yaml.safe_dump({**keys, "requests": requests})
