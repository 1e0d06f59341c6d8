"""Reading a scenario file at the desk: the robot's own validator, with lines in its errors."""

import os

from sbc_offline.spec import limits
from sbc_offline.spec.document import Entry, parse_document
from sbc_offline.spec.text import read_text
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.scenario import Scenario, ScenarioError, parse_scenario


def load_scenario(path: str | os.PathLike[str], problem: Problem) -> Scenario:
    """Return the scenario in a file. Any fault is an InputError with the file, line and fix."""
    document = parse_document(read_text(path, limits.SCENARIO.bytes), str(path), limits.SCENARIO)
    try:
        return parse_scenario(_plain(document), problem, str(path))
    except ScenarioError as error:
        entry = document
        for key in error.path:
            entry = entry.items()[key] if isinstance(key, int) else entry.mapping("keys")[key]
        hint = "" if isinstance(entry.value, dict) else entry.comma_hint
        raise entry.error(error.reason + hint) from error


def _plain(entry: Entry) -> object:
    if isinstance(entry.value, dict):
        return {key: _plain(item) for key, item in entry.value.items()}
    if isinstance(entry.value, list):
        return [_plain(item) for item in entry.value]
    return entry.value
