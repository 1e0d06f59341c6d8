from array import array
from pathlib import Path

import pytest

from sbc_ros.errors import InputError
from sbc_ros.nodes.parameters import CONTROLLER, PLANT, TOPICS, markdown, misspelt, resolve

MANUAL = Path(__file__).parents[2] / "docs" / "node.md"


@pytest.mark.parametrize("table", [CONTROLLER, PLANT], ids=["controller", "plant"])
def test_the_manual_shows_the_present_table(table):
    own = markdown([row for row in table if table is CONTROLLER or row not in TOPICS])
    assert own + "\n\n" in MANUAL.read_text(encoding="utf-8") + "\n", f"docs/node.md needs:\n{own}"


@pytest.mark.parametrize("table", [CONTROLLER, PLANT], ids=["controller", "plant"])
def test_every_default_is_a_legal_value(table):
    defaults = {row.name: row.default for row in table if row.default is not None}
    assert resolve(table, defaults) == resolve(table, {})


def test_values_are_taken_as_people_write_them():
    given = {"time_budget": 1, "last_resort": 0, "cost.state": array("q", [1, 2])}
    settings = resolve(CONTROLLER, given)
    assert repr([settings[name] for name in given]) == "[1.0, [0.0], [1.0, 2.0]]"
    assert resolve(PLANT, {"disturbance": False})["disturbance"] == "off"
    assert resolve(CONTROLLER, {"last_resort": "null"})["last_resort"] is None


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("horizon", 0),
        ("horizon", 10**6),
        ("horizon", 2.5),
        ("horizon", True),
        ("publish_private", "false"),
        ("time_budget", float("nan")),
        ("trigger", "clock"),
        ("last_resort", [float("inf")]),
        ("cost.state", None),
        ("markers.axes", [True]),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"parameter {name} is"):
        resolve(CONTROLLER, {name: value})


def test_only_a_name_that_no_node_knows_is_warned_of():
    names = ["last_resrot", "steps", "use_sim_time", "certificate.name", "qos_overrides./state.x"]
    (warning,) = misspelt(CONTROLLER, names)
    assert "Did you mean last_resort?" in warning
