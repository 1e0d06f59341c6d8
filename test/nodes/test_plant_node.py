"""The plant and the controller as two processes that are started by hand."""

import csv
import secrets
import signal
import subprocess
from contextlib import ExitStack

import pytest

from sbc_offline import examples
from sbc_ros.nodes.spawn import spawn


@pytest.fixture
def start(ros):
    arguments = ["--params-file", str(examples.certificate_path("car"))]
    arguments += ["-r", f"__ns:=/pair_{secrets.token_hex(4)}"]
    with ExitStack() as stack:
        yield lambda executable, **settings: stack.enter_context(
            spawn(executable, arguments, settings, stdout=subprocess.PIPE)
        )


def read_until(process, text):
    assert any(text in line for line in process.stdout), f"the node ended before {text!r}"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_paced_plant_waits_for_a_late_controller_and_logs_nothing_private(start, tmp_path):
    log = tmp_path / "new folder" / "run.csv"
    plant = start("plant", steps=30, real_time_factor=20, start=[2.75, 0.0], log=str(log))
    start("controller", state_timeout=0)
    assert plant.wait(120) == 0
    assert len(rows(log)) == 30 and rows(log)[0]["x1"] == "2.75"
    assert not any(row["shadow_x1"] or row["status"] for row in rows(log))


@pytest.mark.parametrize(("victim", "code"), [("plant", 0), ("controller", 1)])
def test_a_run_that_is_cut_short_ends_the_plant_and_keeps_its_log(start, tmp_path, victim, code):
    log = tmp_path / "run.csv"
    nodes = {
        "controller": start("controller", state_timeout=0),
        "plant": start("plant", steps=200, real_time_factor=2, command_timeout=2, log=str(log)),
    }
    read_until(nodes["plant"], "tick 20 of")
    nodes[victim].send_signal(signal.SIGINT)
    assert nodes["plant"].wait(120) == code
    assert 20 <= len(rows(log)) < 200
