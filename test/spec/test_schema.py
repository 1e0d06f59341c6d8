import json

import pytest
import yaml
from jsonschema import Draft7Validator

from sbc_offline import examples
from sbc_offline.spec.map_section import MAP_KEYS
from sbc_offline.spec.problem_file import OPACITY_KEYS, OPTIONAL_KEYS, REQUIRED_KEYS, parse_problem
from sbc_offline.spec.starter import SCHEMA, TEMPLATE
from sbc_offline.spec.tuning import COST_KEYS, SETTINGS
from sbc_ros.errors import InputError

schema = json.loads(SCHEMA.read_text(encoding="utf-8"))


def schema_accepts(text):
    return Draft7Validator(schema).is_valid(yaml.safe_load(text))


def reader_accepts(text):
    try:
        parse_problem(text)
    except InputError:
        return False
    return True


def test_the_schema_has_the_readers_keys():
    Draft7Validator.check_schema(schema)
    keys = schema["properties"]
    assert set(keys) == {*REQUIRED_KEYS, *OPTIONAL_KEYS}
    assert set(schema["required"]) == set(REQUIRED_KEYS)
    assert set(keys["opacity"]["properties"]) == {*OPACITY_KEYS[0], *OPACITY_KEYS[1]}
    assert set(keys["opacity"]["required"]) == set(OPACITY_KEYS[0])
    assert set(keys["map"]["properties"]) == {*MAP_KEYS[0], *MAP_KEYS[1]}
    assert set(keys["cost"]["properties"]) == set(COST_KEYS)
    assert set(keys["synthesis"]["properties"]) == set(SETTINGS)


@pytest.mark.parametrize("path", [TEMPLATE, *map(examples.problem_path, examples.names())])
def test_the_schema_accepts_the_shipped_problems(path):
    assert schema_accepts(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "changes",
    [
        {"stats": "{}"},
        {"dt": "-1"},
        {"safe": None},
        {"dynamics": None},
        {"ode": "{x: v, v: u}", "dynamics": "{x: v, v: u}"},
        {"inputs": "{u: [1, 2, 3]}"},
        {"unsafe": "{where: [x + v]}"},
        {"opacity": "{output: [x], delta: 1}"},
        {"input_delay": "1.5"},
    ],
    ids=str,
)
def test_the_schema_refuses_what_the_reader_does(rig, changes):
    assert not schema_accepts(rig(**changes))
    assert not reader_accepts(rig(**changes))


@pytest.mark.parametrize("key", SETTINGS)
def test_schema_and_reader_agree_on_each_settings_range(rig, key):
    for value in [-1, 0, 0.5, 1, 2, 3, 7, 8, 12, 14, 100_000, 100_001]:
        text = rig(synthesis=f"{{{key}: {value}}}")
        assert schema_accepts(text) == reader_accepts(text), value
