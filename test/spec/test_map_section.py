"""The `map` key, from the problem file into the certificate."""

import base64
import dataclasses
import zlib

import numpy as np
import pytest
from PIL import Image

from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.certificate.certificate import Certificate, SafetyPart
from sbc_ros.certificate.checker import require_proof
from sbc_ros.certificate.file import certificate_text, parse_certificate
from sbc_ros.certificate.map_format import read_map, write_map
from sbc_ros.certificate.section import Section
from sbc_ros.errors import InputError, ProofError
from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map
from sbc_ros.model.polynomial import Polynomial


@pytest.fixture
def load(rig, tmp_path):
    """A floor of 4 × 2 with a wall at 1 ≤ x ≤ 1.5, and a mask of one cell at (−1, 0)."""
    (tmp_path / "plans").mkdir()
    for name, pixels, resolution, origin in (
        ("floor", [[254] * 6 + [0, 254]] * 4, 0.5, [-2, -1, 0]),
        ("mask", [[0, 205]], 0.1, [-1, 0, 0]),
        ("night", [[0]], 0.1, [0, 0, 0]),
        ("far", [[254]], 1, [50, 0, 0]),
    ):
        Image.fromarray(np.uint8(pixels)).save(tmp_path / "plans" / f"{name}.pgm")
        (tmp_path / "plans" / f"{name}.yaml").write_text(
            f"image: {name}.pgm\nresolution: {resolution}\norigin: {origin}\nnegate: 0\n"
            "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
        )

    def load(safe=None, **changes):
        keys = {"file": "plans/floor.yaml", "position": "[x, v]", "radius": "0.2/2"} | changes
        section = "{" + ", ".join(f"{key}: {value}" for key, value in keys.items()) + "}"
        return parse_problem(rig(safe=safe, map=section), str(tmp_path / "rig.yaml")).problem

    return load


def test_a_map_and_its_mask_say_what_is_safe_alone_or_beside_safe(load):
    states = [[0.89, 0], [0.91, 0], [0, 0.91], [-0.79, 0.05], [-0.81, 0.05], [-1.7, 0]]
    assert load().is_safe(states).tolist() == [True, False, False, True, True, True]
    both = load(safe="{x: [-1.5, 2]}", keepout="plans/mask.yaml")
    assert both.is_safe(states).tolist() == [True, False, False, True, False, False]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"file": "floor.yaml"}, "map.file: there is no file .*from this file's folder"),
        ({"keepout": "plans/mask.pgm"}, "map.keepout: .*Give the YAML file"),
        ({"file": "plans/night.yaml"}, "map.file: no cell of this map is free"),
        ({"file": "plans/far.yaml"}, "map.position: the map covers 50 to 51 along x"),
        ({"position": "[x, y]"}, r"map.position\[1\]: 'y' is unknown"),
        ({"position": "[x, x]"}, "map.position: expected two different states"),
        ({"position": "x"}, "map.position: expected the two states"),
        ({"radius": "-1"}, "map.radius: expected a number of 0 or more"),
    ],
)
def test_a_bad_map_section_is_named_with_its_fix(load, changes, message):
    with pytest.raises(InputError, match=rf"rig\.yaml:7: {message}"):
        load(**changes)


def test_a_certificate_carries_its_map(load):
    problem = load(keepout="plans/mask.yaml")
    x, _ = Polynomial.variables(2)
    text = certificate_text(Certificate(problem, SafetyPart(problem.safe_box, x, (x,))))
    assert "format_version: 2" in text
    assert parse_certificate(text, "rig").problem.map == problem.map


def test_a_global_barrier_proves_nothing_once_a_map_is_added(certificates):
    cart = certificates("windy_cart")
    wall = Map(Grid.of([[0, 1, 0]], 1, (-1.5, -0.5, 0)), (0, 1), 0.0)
    with pytest.raises((InputError, ProofError)):
        require_proof(
            dataclasses.replace(cart, problem=dataclasses.replace(cart.problem, map=wall))
        )


def packed(size):
    return [base64.b64encode(zlib.compress(bytes(size))).decode()]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("floor.cells", packed(12)),
        ("floor.cells", packed(10**7)),
        ("floor.cells", [packed(13)[0][:-4]]),
        ("floor.cells", ["not base 64"]),
        ("floor.cells", []),
        ("floor.width", 100_000),
        ("floor.resolution", 1e-200),
        ("names", ["x", "x"]),
        ("radius", -0.1),
    ],
)
def test_a_damaged_map_in_a_certificate_is_refused(key, value):
    plan = Map(Grid.of(np.eye(10), 0.1, (0, 0, 0)), (1, 0), 0.1)
    tree = write_map(plan, "xy")
    flat = {"names": tree["names"], "radius": tree["radius"]}
    flat |= {f"floor.{name}": entry for name, entry in tree["floor"].items()}
    assert read_map(Section(flat, "file", ""), "xy") == plan
    flat |= {key: value} | ({"floor.height": 100_000} if key == "floor.width" else {})
    with pytest.raises(InputError, match=f"file: {key}"):
        read_map(Section(flat, "file", ""), "xy")
