import json

import pytest
import yaml
from recordings import BASE, CART

from sbc_offline.fit.rewrite import moved, remarked, rewritten
from sbc_offline.spec.problem_file import load_problem, parse_problem

CHANGES = {("disturbances", "wind"): ("-0.4", "0.5"), ("input_delay",): "2"}
WIND = "wind: [-0.05, 0.05]   # a first guess"


def test_only_the_changed_values_differ():
    expected = CART.replace("[-0.05, 0.05]", "[-0.4, 0.5]")
    assert rewritten(CART, CHANGES) == expected.replace("seconds\n", "seconds\ninput_delay: 2\n")


@pytest.mark.parametrize(
    "text",
    [
        CART.replace(WIND, "wind:\n  - -0.05  # head\n  - 0.05  # tail"),
        CART.replace(WIND, "'wind':\t[-mass/20,\u00a0\"0.05\"]  # é😀"),
        CART.replace("{u: [-1, 1]}", "{u: &one [-1, 1]}").replace("[-0.05, 0.05]", "*one"),
        CART.replace("[-0.05,", "&calm [-0.05,").replace("{p: 0, v: 0}", "{p: *calm, v: 0}"),
        CART + "input_delay:  # none yet\n",
        "---\n" + "".join(f"  {line}\n" for line in CART.splitlines()),
        json.dumps(yaml.safe_load(CART), indent=1),
    ],
    ids=["block list", "odd spaces", "alias", "anchor", "blank key", "indented", "JSON"],
)
def test_any_way_of_writing_the_file_takes_the_changes_and_keeps_the_rest(text):
    new = rewritten(text, CHANGES)
    before, after = parse_problem(text).problem, parse_problem(new).problem
    assert (*after.disturbance_box.low, *after.disturbance_box.high) == (-0.4, 0.5)
    assert after.input_delay == 2
    assert (after.initial, after.input_box) == (before.initial, before.input_box)
    assert new.count("#") == text.count("#")


def test_a_logs_name_stays_a_remark_and_replaces_the_last_one():
    text = remarked(remarked(CART, "first.csv", 0.3), "a\ndt: 5\u2028", 0.3)
    assert parse_problem(text) == parse_problem(CART)
    assert "first.csv" not in text


def test_a_map_is_still_found_from_another_folder(tmp_path):
    source, target = tmp_path / "my: maps" / "base.yaml", tmp_path / "link" / "new" / "base.yaml"
    for folder in (source.parent, tmp_path / "deep" / "down" / "new"):
        folder.mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "deep" / "down")
    (source.parent / "room.pgm").write_bytes(b"P5 2 2 255 \xfe\xfe\xfe\x00")
    (source.parent / "room.yaml").write_text(
        "{image: room.pgm, resolution: 2, origin: [-1, -1, 0], negate: 0, occupied_thresh: 0.65, "
        "free_thresh: 0.25}"
    )
    text = BASE + "map: {file: room.yaml, keepout: ./room.yaml, position: [x, y], radius: 0.1}\n"
    source.write_text(text)
    target.write_text(moved(text, source, target))
    assert load_problem(target).map == load_problem(source).map
    assert moved(text, source, source.with_name("fitted.yaml")) == text
