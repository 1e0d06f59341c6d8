"""The checker refuses every edit that makes a certificate of resting sets false."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from resting_plants import certified, edited

from sbc_offline.cli.main import main
from sbc_ros import load_certificate
from sbc_ros.certificate.checker import check
from sbc_ros.certificate.file import certificate_text, parse_certificate
from sbc_ros.certificate.resting.design import Role
from sbc_ros.errors import InputError, ProofError
from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map


def failed(certificate):
    return [outcome.name for outcome in check(certificate) if not outcome.holds]


@pytest.mark.parametrize("name", ["wheels", "bicycle", "turret", "millimetres"])
def test_a_certificate_reads_back_whole_in_format_2_and_holds(name):
    text = certificate_text(certified(name))
    again = parse_certificate(text, "text")
    assert "format_version: 2" in text and "barrier" not in text.partition("/**")[2]
    assert again == certified(name) and not failed(again)


@pytest.mark.parametrize(
    ("name", "old", "new", "condition"),
    [
        ("wheels", "v*cos(heading)", "v*cos(heading) + 1e-9", "rest"),
        ("wheels", "(1 + slip)*v*sin(heading)", "v*sin(heading) + slip/1000", "rest"),
        ("wheels", "load: [-0.3, 0.3]", "load: [-1, 0.3]", "block.1"),
        ("wheels", "(v_cmd - v)/0.2", "(v_cmd - v)/0.2 + 1e-6*load", "block.1"),
        ("wheels", "(w_cmd - w)/0.2", "(w_cmd - w + v)/0.2", "block.2"),
        ("wheels", "x^2 + y^2 <= 0.25", "x^2 + y^2 <= 3.25", "initial.1"),
        ("wheels", "x: [-3, 3]", "x: [-2.2, 3]", "initial.1"),
        ("wheels", "delta: 0.5", "delta: 0.15", "pairing.certified"),
        ("wheels", "(x - 1.5)^2 + (y - 1.5)^2", "(x + 1.7)^2 + y^2", "pairing.certified"),
        ("wheels", "{x: [-2.2, -2.05]}", "{x: [-2.2, -2]}", "pairing.secret"),
        ("wheels", "x: [-2.2, -1.8]", "x: [-2.2, -1.7]", "pairing.cover"),
        ("turret", "{pan: [-3.1, -2.7]}", "{pan: [-3.3, -2.7]}", "pairing.secret"),
        ("turret", "{pan: [2, 5]}", "{pan: [2, 3.55]}", "initial.1"),
        ("turret", "current: [-0.1, 0.1]", "current: [-0.6, 0.6]", "block.2"),
        ("turret", "input_delay: 1", "input_delay: 30", "block.1"),
        ("turret", "x: 0.005", "x: 0.2", "block.2"),
        ("bicycle", "steer: 0.01}", "steer: 0.01, v: 1e-9}", "block.1"),
        ("bicycle", "throttle: [-3, 2]", "throttle: [-1.9, 2]", "rest"),
        ("bicycle", "v: [0, 0.3]", "v: [0, 2.99]", "initial.1"),
        ("bicycle", "input_delay: 2", "input_delay: 100", "block.1"),
        ("joint", "v: a}", "v: -a}", "block.1"),
        ("joint", "dt: 0.01", "dt: 0.5", "block.1"),
        ("joint", "{a: [-10, 10]}", "{a: [-10, 10]}\ninput_constraints: [a <= 9]", "rest"),
        ("joint", "q: [-0.1, 0.1], v: 0", "q: [2.7, 2.85], v: 1", "initial.1"),
        ("mast", "rate: [-6, 6]", "rate: [-0.7, 0.7]", "initial.1"),  # between the ticks only
    ],
)
def test_a_proof_does_not_carry_over_to_a_harder_problem(name, old, new, condition):
    assert condition in failed(replace(certified(name), problem=edited(name, (old, new))))


def test_a_start_must_be_clear_on_the_map():
    certificate = certified("wheels")
    blocked = np.zeros((60, 60), dtype=bool)

    def on(cells):
        floor = Map(Grid.of(cells, 0.1, (-3.0, -3.0, 0.0)), (0, 1), 0.15)
        return replace(certificate, problem=replace(certificate.problem, map=floor))

    assert not failed(on(blocked))
    blocked[:, 13] = True  # a wall 0.1 from the starts
    assert "initial.1" in failed(on(blocked))


def with_block(certificate, **changes):
    part = certificate.resting_part
    blocks = (replace(part.blocks[0], **changes), *part.blocks[1:])
    return replace(certificate, resting_part=replace(part, blocks=blocks))


def with_part(certificate, **changes):
    return replace(certificate, resting_part=replace(certificate.resting_part, **changes))


def test_an_edited_design_is_refused():
    joint, one = certified("joint"), Fraction(1)
    (block,) = joint.resting_part.blocks
    for condition, wrong in [
        ("block.1", with_block(joint, gain=((one,),))),
        ("block.1", with_block(joint, gain=((-201 * one,),))),
        ("block.1", with_block(joint, shape=((0 * one,),))),
        ("block.1", with_block(joint, state_reach=(0 * one,))),
        ("rest", with_block(joint, input_reach=(Fraction("10.000001"),))),
        ("rest", with_part(joint, blocks=())),
        ("rest", with_part(joint, blocks=(block, block))),
        ("rest", with_part(joint, roles=(Role.FREE, Role.SETTLING))),
        ("rest", with_part(joint, roles=(Role.DRIFTING, Role.DRIFTING), blocks=())),
        ("rest", with_part(joint, rest_state=(0 * one, one / 10**9))),
        ("block.1", with_part(with_block(joint, input_reach=(one,)), rest_input=(one / 10**9,))),
    ]:
        assert condition in failed(wrong)
    round_shape = tuple(tuple(one * (i == j) for j in range(2)) for i in range(2))
    assert "block.1" in failed(with_block(certified("mast"), shape=round_shape))


def test_a_higher_gain_is_proved_for_lower_speeds_only():
    joint = certified("joint")
    sharper = with_block(joint, gain=((Fraction(-20),),))
    assert not failed(sharper)
    assert sharper.resting.robot.place(np.array([0, 0.49])) is not None
    assert sharper.resting.robot.place(np.array([0, 0.51])) is None


@pytest.mark.parametrize(
    ("pattern", "replacement", "key"),
    [
        (r'"drifting"', '"parked"', "resting.roles"),
        (r"gain: \[.*\]", "gain: [1.0, 2.0]", "resting.block_1.gain"),
        (r"shape: \[.*\]", "shape: [1.0e+300]", "resting.block_1.shape"),
        (r"shape: \[.*\]", "shape: [.nan]", "resting.block_1.shape"),
        (r'(?s)(block_1:.*?)"v"', r'\1"speed"', "resting.block_1.states.names"),
        (r"reach: \[", "reach: [-", "resting.block_1.states.reach"),
        (r"block_1:", "block_2:", "resting.block_1"),
    ],
)
def test_a_damaged_design_is_named(pattern, replacement, key):
    text = re.sub(pattern, replacement, certificate_text(certified("joint")), count=1)
    with pytest.raises(InputError, match=f"edited.yaml: certificate.{key}"):
        parse_certificate(text, "edited.yaml")


def test_verify_says_why_a_condition_fails_and_loading_refuses(tmp_path, capsys):
    path = tmp_path / "joint.certificate.yaml"
    path.write_text(certificate_text(certified("joint")))
    assert main(["verify", str(path)]) == 0
    path.write_text(path.read_text().replace("gain: [-", "gain: ["))
    assert main(["verify", str(path)]) == 1
    assert "its level may grow by a factor of 1.05" in capsys.readouterr().out
    with pytest.raises(ProofError, match=r"block\.1"):
        load_certificate(path)
