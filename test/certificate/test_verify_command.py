import re
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from sbc_offline import examples
from sbc_offline.cli.main import main
from sbc_ros.certificate.certificate import SafetyPart
from sbc_ros.certificate.file import certificate_text
from sbc_ros.certificate.notation import read_polynomial
from sbc_ros.model.polynomial import Polynomial

PAPER = Path(__file__).parents[1] / "data" / "printed_in_the_paper.yaml"


def verify(text, tmp_path, capsys):
    """Return the exit code and, by failed condition, the line that follows it."""
    path = tmp_path / "edited.yaml"
    path.write_text(text, encoding="utf-8")
    code = main(["verify", str(path)])
    return code, dict(re.findall(r"FAIL +(\S+).*\n +(.*)", capsys.readouterr().out))


def test_each_condition_is_printed_with_its_margin(capsys):
    assert main(["verify", "car"]) == 0
    output = capsys.readouterr().out
    for name in ("initial.1", "invariance", "input.u", "gap", "secret", "pairing.certified"):
        assert float(re.search(rf"ok +{name} +(\S+)", output)[1]) > 0


@pytest.mark.parametrize(
    ("old", "new", "condition"),
    [
        (r"delta: 0.94", "delta: 0.8", "gap"),
        (r"high: \[4.0\]", "high: [3.0]", "input.u"),
        (r"x2 \+ 0.1\*u", "1.2*x2 + 0.1*u", "invariance"),
        (r' barrier: "', ' barrier: "-0.5 + 0*t_x1 ', "domain"),
        (r"high: \[7.5, ", "high: [7.0, ", "robot.safe.x1.high"),
    ],
)
def test_an_edit_is_refused_with_a_counterexample(tmp_path, capsys, old, new, condition):
    text = examples.certificate_path("car").read_text(encoding="utf-8")
    code, failures = verify(re.sub(old, new, text, count=1), tmp_path, capsys)
    assert code == 1
    assert failures[condition].startswith("counterexample: state (x1 = ")


def test_the_counterexample_is_one(certificates, tmp_path, capsys):
    text = certificate_text(certificates("car")).replace("delta: 0.94", "delta: 0.8")
    line = verify(text, tmp_path, capsys)[1]["gap"]
    x1, x2, shadow1, shadow2 = map(float, re.findall(r"= ([^,)]+)", line))
    assert abs(x1 - shadow1) >= 0.8 - 1e-4
    assert certificates("car").augmented_barrier([x1, x2], [shadow1, shadow2]) <= 0


def test_a_true_condition_without_a_witness_is_refused_but_not_refuted(
    certificates, tmp_path, capsys
):
    cart = certificates("windy_cart")
    proof = {name: witness for name, witness in cart.proof.items() if name != "invariance"}
    code, failures = verify(certificate_text(replace(cart, proof=proof)), tmp_path, capsys)
    assert (code, list(failures)) == (1, ["invariance"])
    assert failures["invariance"].startswith("no counterexample")


@pytest.mark.parametrize(
    ("name", "refuted"), [("car", "invariance"), ("satellite", "robot.safe.x2.high")]
)
def test_the_papers_printed_certificates_are_refuted(certificates, tmp_path, capsys, name, refuted):
    ours, printed = certificates(name), yaml.safe_load(PAPER.read_text(encoding="utf-8"))[name]
    states, domain = ours.problem.states, ours.problem.state_box
    n, shadows = len(states), [state.replace("x", "h") for state in states]
    unit = Polynomial.variables(2 * n)
    x, offset = domain.from_unit(unit[:n]), ours.opacity.offset_domain.from_unit(unit[n:])
    pair = [*x, *(a - b for a, b in zip(x, offset, strict=True))]

    def of_state(text):
        return read_polynomial(text, states).compose(domain.from_unit(Polynomial.variables(n)))

    def of_pair(text):
        return read_polynomial(text, [*states, *shadows]).compose(pair)

    theirs = replace(
        ours,
        safety=SafetyPart(
            domain, of_state(printed["barrier"]), tuple(map(of_state, printed["policy"]))
        ),
        opacity=replace(
            ours.opacity,
            barrier=of_pair(printed["augmented_barrier"]),
            shadow_policy=tuple(map(of_pair, printed["shadow_policy"])),
            pair_policy=None,
        ),
    )
    code, failures = verify(certificate_text(theirs), tmp_path, capsys)
    assert code == 1
    assert failures[refuted].startswith("counterexample")


def test_a_missing_file_is_bad_input(tmp_path, capsys):
    assert main(["verify", str(tmp_path / "absent.yaml")]) == 2
    assert "absent.yaml" in capsys.readouterr().err
