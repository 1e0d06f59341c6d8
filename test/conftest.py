"""Fixtures that tests of all areas share."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pytest
from own_plants import PLANTS

from sbc_offline import examples
from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros import load_certificate
from sbc_ros.nodes import spawn

DATA = Path(__file__).parent / "data"

# Under launch_testing's plugin, a module that skips itself takes all the other tests with it.
if find_spec("launch_testing") and not find_spec("mujoco"):
    collect_ignore = ["nodes/test_mujoco_node.py", "simulation/test_mujoco_base.py"]


def pytest_configure(config):
    """Deal the ROS domains out among pytest-xdist's workers, so that no two can share one."""
    if worker := getattr(config, "workerinput", None):
        index = int(worker["workerid"].removeprefix("gw"))
        spawn._DOMAINS = spawn._DOMAINS[index % worker["workercount"] :: worker["workercount"]]


@cache
def _certificate(name):
    stored = DATA / f"{name}.certificate.yaml"
    return load_certificate(stored if stored.exists() else examples.certificate_path(name))


@pytest.fixture(scope="session")
def certificates():
    """A function from a name to its checked certificate: an example, or one in test/data."""
    return _certificate


@pytest.fixture(scope="session")
def plants(certificates):
    """Return a function from the name of an example, or of one of PLANTS, to its certificate."""

    @cache
    def certificate(name):
        if name not in PLANTS:
            return certificates(name)
        return synthesize(
            parse_problem(PLANTS[name]).problem, Settings(iterations=0, sets="global")
        )

    return certificate
