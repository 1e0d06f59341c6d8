"""Files as people and their editors save them."""

import re
import unicodedata

import pytest

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem, parse_problem
from sbc_ros.errors import InputError

CAR = examples.problem_path("car").read_text().replace("x2", "θέ")
SAVED = {
    "byte-order mark": CAR.encode("utf-8-sig"),
    "two byte-order marks": ("\ufeff" + CAR).encode("utf-8-sig"),
    "UTF-16": CAR.encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + CAR).encode("utf-16-be"),
    "UTF-16 without a mark": CAR.encode("utf-16-le"),
    "UTF-16 big-endian without a mark": CAR.encode("utf-16-be"),
    "UTF-32": CAR.encode("utf-32"),
    "CRLF": CAR.replace("\n", "\r\n").encode(),
    "CR": CAR.replace("\n", "\r").encode(),
    "blank rows": CAR.replace("\n", "\n\n  \n\t\n").encode(),
    "no final newline": CAR.rstrip().encode(),
    "document markers": f"---\n{CAR}...\n---\n".encode(),
    "exponents": CAR.replace("0.1", "1e-1").replace("0.94", "940E-3").encode(),
    "leading zeros": CAR.replace("10", "010").encode(),
    "Unicode minus": CAR.replace("-", "−").encode(),
    "no-break spaces": CAR.replace(" ", "\u00a0").encode(),
    "tabs within lines": CAR.replace(": ", ":\t").replace("  #", " \t#").encode(),
    "decomposed accents": CAR.replace("θέ", unicodedata.normalize("NFD", "θέ"), 1).encode(),
    "quoted numbers": re.sub(r"(-?\d+\.\d+)(?=[],\n])", r'"\1"', CAR).encode(),
    "no space after commas": CAR.replace(", ", ",").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_saved_another_way_gives_the_clean_result(tmp_path, form):
    assert SAVED[form] != CAR.encode()
    (tmp_path / "car.yaml").write_bytes(SAVED[form])
    assert load_problem(tmp_path / "car.yaml") == parse_problem(CAR).problem


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("name: a\n# 20 °C\n".encode("cp1252"), r"f\.yaml:2: byte 0xb0 .* save it as UTF-8"),
        (CAR.encode("utf-16")[:-1], "not valid UTF-16"),
        (b"\0\0\0\0", "binary file"),
        (b"", r"f\.yaml:1: the file is empty"),
        (b"# a remark\n", "the file is empty"),
    ],
    ids=["code page", "cut short", "binary", "empty", "only comments"],
)
def test_bytes_that_are_no_problem_text_name_the_cause(tmp_path, data, message):
    (tmp_path / "f.yaml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_problem(tmp_path / "f.yaml")


@pytest.mark.parametrize("name", ["absent.yaml", "."])
def test_a_path_that_is_no_file_is_named(tmp_path, name):
    with pytest.raises(InputError, match="cannot read this file"):
        load_problem(tmp_path / name)


@pytest.mark.parametrize(
    "changes",
    [
        {"dt": "0,1"},
        {"initial": "{x: [0,2, 0,3]}"},
        {"initial": "{x: [0,2; 0,3]}"},
        {"initial": "{x: [0; 1,5]}"},
        {"initial": "{x: [1; 2]}"},
        {"initial": "{x: 0,5, v: 0}"},
        {"dynamics": "{x: x + 0,1*v, v: u}"},
        {"dynamics": "\n  x: x + 0,1*v\n  v: u"},
        {"safe": "{where: [x <= 1,5*v >= 0]}"},
        {"opacity": "{output: [x + 0,5*v], delta: 1, initial_state_secret: {x: 0}}"},
        {"cost": "{input: [0,1]}"},
    ],
    ids=str,
)
def test_a_decimal_comma_is_never_misread(rig, refusal, changes):
    assert "decimal comma" in refusal(rig(**changes))


@pytest.mark.parametrize(
    ("before", "after", "line", "advice"),
    [
        ("My rig\n\n", "", 1, "begin a title or remark with #"),
        ("```yaml\n", "```\n", 1, "Delete the ``` lines"),
        ("", "a remark\ncost: {}\n", 8, "begin a title or remark with #"),
        ("", "dt: 0.2\n", 8, "already on line 2"),
        ("", "constants:\n  a: 1\n  a: 2\n", 10, "already on line 9"),
        ("", "constants:\n\ta: 1\n", 9, "spaces in place of tabs"),
        ("", "constants:\n  a:1\n  b: 2\n", 9, "space after the colon"),
        ("", "constants:\n    a: 1\n  b: 2\n", 10, "indentation"),
        ("", "unsafe: {x: [1, 2}\ncost: {}\n", 8, "brackets"),
        ("", "constants:\n  a: 1:30\n", 9, "90, not 1:30"),
        ("", "constants:\n  a: 0x10\n", 9, "a number plainly"),
        ("", "constants:\n  a: !!python/name:os.system\n", 9, "Remove the tag"),
        ("", "unsafe: &a [*a]\n", 8, "needs a finished anchor"),
        ("", "---\nname: b\n", 9, "second YAML document"),
        ("", "# \x07\n", 8, "forbids the character"),
        ("", 'cost: "\\UFFFFFFFF"\n', 8, "an escape"),
        ("", "[a]: 1\n", 8, "expected a key"),
    ],
)
def test_faulty_yaml_gives_its_line_and_advice(rig, refusal, before, after, line, advice):
    message = refusal(before + rig() + after)
    assert message.startswith(f"rig.yaml:{line}:")
    assert advice in message


def test_aliases_and_merges_stand_for_their_anchor(read):
    assert read(initial="&start {x: [0, 1], v: 0}", unsafe="{<<: *start, v: 1}") == read(
        initial="{x: [0, 1], v: 0}", unsafe="{x: [0, 1], v: 1}"
    )
