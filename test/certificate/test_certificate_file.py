import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem
from sbc_ros import InputError, ProofError, load_certificate
from sbc_ros.certificate.file import certificate_text, parse_certificate, save_certificate
from sbc_ros.certificate.notation import read_polynomial, write_polynomial
from sbc_ros.files import write_atomically
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Region

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("name", examples.names())
def test_a_shipped_certificate_holds_its_problem_and_survives_rewriting(certificates, name):
    certificate = certificates(name)
    assert certificate.problem == load_problem(examples.problem_path(name))
    assert parse_certificate(certificate_text(certificate), "text") == certificate


@pytest.mark.parametrize("path", sorted(DATA.glob("format_*/*.yaml")), ids=lambda p: p.name)
def test_certificates_of_released_formats_still_open_whole(path):
    certificate = load_certificate(path)
    assert certificate.proof
    assert certificate.history


def test_users_text_stays_text(certificates):
    car = certificates("car")
    awkward = replace(
        car.problem,
        name='no: "1e-3" #\n- {ü}\\',
        states=("y", "θ"),
        inputs=("n",),
        unsafe=(Region((None, None)),),
    )
    assert (
        parse_certificate(certificate_text(replace(car, problem=awkward)), "t").problem == awkward
    )


def test_the_file_has_only_what_rcl_can_read(certificates):
    def leaves(node):
        return [x for v in node.values() for x in leaves(v)] if isinstance(node, dict) else [node]

    document = yaml.safe_load(certificate_text(certificates("car_noisy_delayed")))
    assert list(document) == ["/**"]
    for value in leaves(document):
        kinds = {type(item) for item in (value if isinstance(value, list) else [value])}
        assert kinds in ({str}, {float}, {int}, {bool})


def test_polynomials_are_written_exactly():
    x, e = Polynomial.variables(2)
    p = -x * Fraction(1, 3) + e**2 * x * Fraction(1, 10**40) - 10**30 + e + Fraction(1, 2**70)
    assert read_polynomial(write_polynomial(p, ["x", "e1"]), ["x", "e1"]) == p


@pytest.mark.parametrize("text", ["", "x y", "x +", "(x)", "2x", "x^99", "z", "1/0", "*x", "1e999"])
def test_anything_but_a_sum_of_terms_is_refused(text):
    with pytest.raises(ValueError, match=r"term|none of"):
        read_polynomial(text, ["x", "y"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 1", "format_version: 3", "Upgrade sbc_ros"),
        ("delta: 0.94", "delta: .nan", "certificate.problem.opacity.delta: expected a finite"),
        ("delta: 0.94", "delta: -0.94", "delta: expected a positive"),
        ("delta: 0.94", "delta: 0.94\n          delta: 0.5", "delta"),
        ("delta: 0.94", "delat: 0.94", "opacity.delta: this key is missing"),
        ("dt: 0.1", "dt: 0.1\n        td: 1", "problem.td: the format has no such key"),
        ("low: [-4.0]", "low: [5.0]", "inputs.low: each entry must be below"),
        ("low: [-4.0]", "low: [-4.0, 1.0]", "expected 1 entries, found 2"),
        ("x2 + 0.1*u", "x2 + 0.1*u^2", "affine"),
        ("x2 + 0.1*u", "x2 + sign(u)", "dynamics"),
        ('- "[\\"gap\\",[[[', '- "[\\"gap\\",[[[0.5,', "proof: the witness"),
        ("/**:", "/**: [", "no ROS 2 parameter file"),
        ("dt: 0.1", "dt: &a 0.1\n        b: *a", "aliases"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, old, new, message):
    text = examples.certificate_path("car").read_text(encoding="utf-8")
    assert old in text
    path = tmp_path / "edited.yaml"
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError, match=rf"edited\.yaml: .*{message}"):
        load_certificate(path)


@pytest.mark.parametrize("content", [b"", b"\xff\x00\x81", b"[]", b"[" * 100_000, b"name: car"])
def test_other_files_are_refused(content):
    with pytest.raises(InputError, match="sbc synth"):
        parse_certificate(content, "other")


def test_an_unproved_certificate_is_neither_saved_nor_loaded(certificates, tmp_path):
    unproved, path = replace(certificates("obstacle_barrier"), proof={}), tmp_path / "c.yaml"
    path.write_text("earlier")
    with pytest.raises(ProofError):
        save_certificate(unproved, path)
    assert path.read_text() == "earlier"
    path.write_text(certificate_text(unproved))
    with pytest.raises(ProofError, match=r"c\.yaml: the proof fails at"):
        load_certificate(path)


def test_a_failed_write_leaves_the_earlier_file_and_no_other(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "f", "earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_atomically(tmp_path / "f", "later")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_methods_take_one_point_or_rows(certificates):
    car, rows = certificates("car"), np.array([[3.0, 0.0], [50.0, 0.0]])
    assert car.barrier([3, 0]) == pytest.approx(car.barrier(rows)[0])
    assert car.barrier(rows)[0] < 0 < car.barrier(rows)[1]
    assert car.augmented_barrier([3, 0], [2.77, 0]) < 0
    assert car.policy(rows).shape == car.shadow_policy(rows, [2.77, 0]).shape == (2, 1)
    assert car.shadow_start([0, 0]) is None
    with pytest.raises(InputError, match="x1, x2"):
        car.barrier([1, 2, 3])
    with pytest.raises(InputError, match="safety only"):
        certificates("obstacle").augmented_barrier([0, 0], [0, 0])


def test_checking_a_proof_loads_no_solver_and_nothing_of_the_desk_side():
    code = (
        "import sys, sbc_ros; sbc_ros.load_certificate(sys.argv[1]);"
        "print({'cvxpy', 'clarabel', 'sympy', 'matplotlib', 'sbc_offline'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, examples.certificate_path("car")]
    assert subprocess.check_output(command, text=True).strip() == "set()"
