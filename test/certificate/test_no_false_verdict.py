"""Files that hold more, less or something else than one whole certificate of the problem."""

import copy
import re
from pathlib import Path

import pytest
import yaml

from sbc_offline import examples
from sbc_offline.cli.main import main
from sbc_offline.spec.comparison import differences
from sbc_offline.spec.problem_file import load_problem
from sbc_ros import InputError, ProofError, load_certificate
from sbc_ros.certificate import checker
from sbc_ros.certificate.blocks import overlap
from sbc_ros.certificate.file import parse_certificate
from sbc_ros.model.work import TooMuchWork, limited

TESTS = Path(__file__).parents[1]
CART = examples.certificate_path("windy_cart").read_text(encoding="utf-8")
CART_PROBLEM = examples.problem_path("windy_cart").read_text(encoding="utf-8")


def block(text):
    return yaml.load(text, yaml.CSafeLoader)["/**"]


TRUE = block(CART)
FALSE = copy.deepcopy(TRUE)
FALSE["ros__parameters"]["certificate"]["problem"]["disturbances"]["high"] = [4.0]
OTHER = block(examples.certificate_path("obstacle").read_text(encoding="utf-8"))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="c.yaml"):
        if not isinstance(content, str):
            content = yaml.dump(copy.deepcopy(content), Dumper=NoAliases, sort_keys=False)
        (tmp_path / name).write_text(content, encoding="utf-8")
        return str(tmp_path / name)

    return save


class NoAliases(yaml.SafeDumper):
    def ignore_aliases(self, data):
        return True


@pytest.mark.parametrize(
    "document",
    [
        {"/robot1": FALSE, "/robot2": TRUE},
        {"/robot2": TRUE, "/robot1": FALSE},
        {"robot1": {"filter": FALSE}, "/robot2/**": TRUE},
    ],
)
def test_a_false_certificate_is_found_under_any_node(saved, capsys, document):
    path = saved(document)
    assert main(["verify", path]) == 1
    output = capsys.readouterr().out
    assert "NOT verified" in output.splitlines()[0]
    assert re.search(r"under /robot1\S*: NOT verified", output)
    with pytest.raises(ProofError, match="under /robot1"):
        load_certificate(path, node="/robot2/filter")


def test_of_several_true_certificates_none_is_picked_unasked(saved):
    path = saved({"/cart/**": TRUE, "/base": OTHER, "/**": {"ros__parameters": {"horizon": 3}}})
    assert main(["verify", path]) == 0
    assert main(["verify", path, "--problem", "windy_cart"]) == 1
    assert load_certificate(path, node="cart/filter").problem.name == "windy_cart"
    with pytest.raises(InputError, match="different certificates"):
        load_certificate(path)
    with pytest.raises(InputError, match="no certificate for /arm"):
        load_certificate(path, node="/arm")


def test_one_certificate_for_several_nodes_is_one_certificate(saved, certificates):
    assert load_certificate(saved({"/a": TRUE, "/**": TRUE})) == certificates("windy_cart")


@pytest.mark.parametrize(
    ("tail", "words"),
    [
        ("    certificate.problem.dt: 0.5\n", "certificate.problem.dt has two different values"),
        ("      problem.dt: 0.5\n", "certificate.problem.dt has two different values"),
        ("    a.b: 1\n    a: {b: 2}\n", "a.b has two different values"),
        (
            "/a:\n  ros__parameters: {certificate.problem.dt: 0.5}\n",
            "differ in certificate.problem",
        ),
        ("/a:\n  ros__parameters: {certificate.problem.unsafe.region_1.where: ['1']}\n", "differ"),
        ("'**':\n  ros__parameters: {certificate.problem.dt: 0.5}\n", "two different values"),
        ("    <<: {certificate: {format_version: 1}}\n", "merge key"),
    ],
)
def test_a_key_with_two_readings_is_refused(saved, capsys, tail, words):
    assert main(["verify", saved(CART + tail)]) == 2
    assert words in capsys.readouterr().err
    with pytest.raises(InputError, match=words):
        load_certificate(saved(CART + tail), verify=False)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("/**", "/a/b", True),
        ("/a/*", "/*/b", True),
        ("/a/**/c", "/a/c", True),
        ("/a/**", "/**/b", True),
        ("/a/**", "/b/**", False),
        ("/*", "/a/b", False),
        ("/**/a", "/**/b", False),
        ("/a", "/a/b", False),
    ],
)
def test_node_names_overlap_as_their_wildcards_allow(first, second, expected):
    assert overlap(first, second) == overlap(second, first) == expected


@pytest.mark.parametrize("name", ["windy_cart", "two_rooms"])
def test_a_file_cut_at_any_line_is_damaged_and_not_merely_unproved(name):
    lines = examples.certificate_path(name).read_text(encoding="utf-8").splitlines(keepends=True)
    proof = lines.index("      proof:\n")
    for kept in (*range(3, proof + 3, 11), proof, proof + 1, proof + 4, -3, -2, -1):
        with pytest.raises(InputError):
            checker.require_proof(parse_certificate("".join(lines[:kept]), name))


def test_a_file_of_resting_sets_cut_at_any_line_is_damaged_too():
    lines = examples.certificate_path("rover").read_text("utf-8").splitlines(keepends=True)
    for kept in range(lines.index("      resting:\n"), len(lines)):
        with pytest.raises(InputError):
            checker.require_proof(parse_certificate("".join(lines[:kept]), "rover"))


def test_verify_exits_with_2_for_a_cut_file_and_with_1_for_a_refuted_edit(saved, capsys):
    assert main(["verify", saved("".join(CART.splitlines(keepends=True)[:-3]))]) == 2
    assert re.search(r"c\.yaml: .*cut short", capsys.readouterr().err)
    added = CART.replace("        dt:", '        input_constraints: ["-u"]\n        dt:')
    assert main(["verify", saved(added)]) == 1


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("van_der_pol", "input_delay: 0", "input_delay: 60"),
        ("car", "input_delay: 0", "input_delay: 1000"),
        ("car", 'x2 + 0.1*u"', 'x2 + 0.1*u + 0.1*x1^16*x2^16"'),
    ],
)
def test_an_edit_that_asks_for_endless_work_meets_the_limit(
    saved, capsys, monkeypatch, name, old, new
):
    monkeypatch.setattr(checker, "MOST_WORK", 700_000)  # the same stop, sooner
    load_certificate(name)
    path = saved(examples.certificate_path(name).read_text(encoding="utf-8").replace(old, new))
    assert main(["verify", path]) == 2
    assert re.search(r"c\.yaml: .*work limit of 700,000 steps", capsys.readouterr().err)


def test_loading_has_the_work_limit_too(saved):
    text = examples.certificate_path("van_der_pol").read_text(encoding="utf-8")
    with pytest.raises(TooMuchWork, match=r"c\.yaml"):
        load_certificate(saved(text.replace("input_delay: 0", "input_delay: 60")))


@pytest.mark.parametrize(
    "path",
    [
        *map(examples.certificate_path, examples.names()),
        *sorted(TESTS.glob("data/format_*/*.yaml")),
    ],
    ids=lambda path: path.name,
)
def test_true_certificates_stay_far_below_the_work_limit(path):
    certificate = load_certificate(path, verify=False)
    with limited(checker.work_limit(certificate) // 4):
        assert all(outcome.holds for outcome in checker._outcomes(certificate))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "-0.4, 0.4",
            "-4, 4",
            "disturbances[w] is [-0.4, 0.4] in the certificate, and [-4.0, 4.0]",
        ),
        ("dt: 0.1", "dt: 0.04", "dt is 0.1"),
        ("initial:", "input_delay: 1\ninitial:", "input_delay is 0"),
        ("initial:", "unsafe: {p: [0.9, 1]}\ninitial:", "unsafe.region_1[p] is absent"),
        ("u + w", "u + 2*w", "[v]"),
    ],
)
def test_a_certificate_of_another_problem_is_refused_by_key(saved, capsys, old, new, words):
    assert old in CART_PROBLEM
    problem = saved(CART_PROBLEM.replace(old, new), "p.yaml")
    assert main(["verify", "windy_cart", "--problem", problem]) == 1
    output = capsys.readouterr().out
    assert "for another problem" in output.splitlines()[0]
    assert words in output


@pytest.mark.parametrize("name", ["tank", "millimetres", "discs"])
def test_a_released_certificate_is_for_its_own_problem_file(name):
    certificate, problem = f"data/format_1/{name}.yaml", f"synthesis/plants/{name}.yaml"
    assert main(["verify", str(TESTS / certificate), "--problem", str(TESTS / problem)]) == 0


def test_a_released_certificate_of_an_ode_is_for_its_own_file_and_no_other(saved):
    certificate, problem = (TESTS / f"certificate/released_ode{end}.yaml" for end in ("_proof", ""))
    assert main(["verify", str(certificate), "--problem", str(problem)]) == 0
    other = saved(problem.read_text(encoding="utf-8").replace("0.2*x^3", "0.3*x^3"))
    assert main(["verify", str(certificate), "--problem", other]) == 1


def test_a_name_and_the_order_of_regions_make_no_other_problem(saved):
    first, second = "{p: [0.9, 1]}", "{where: ['p >= 0.5', 'v >= 0.4']}"
    one = CART_PROBLEM + f"unsafe: [{first}, {second}]\n"
    other = CART_PROBLEM + f"unsafe: [{{where: ['v >= 0.4', 'p >= 0.5']}}, {first}]\n"
    problems = [load_problem(saved(text)) for text in (one, other.replace("windy_cart", "b"))]
    assert differences(*problems) == []


def test_a_failed_search_names_the_stale_certificate(saved, capsys):
    output = saved(CART)
    gale = saved(CART_PROBLEM.replace("-0.4, 0.4", "-4, 4"), "p.yaml")
    assert main(["synth", gale, "-o", output]) == 1
    assert re.search(r"c\.yaml is stale.*disturbances\[w\]", capsys.readouterr().err)
    assert main(["synth", "windy_cart", "-o", output, "--time-limit", "1e-9"]) == 1
    assert "earlier certificate of this same problem" in capsys.readouterr().err


def test_an_example_loads_by_name_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_certificate("obstacle").problem.name == "obstacle"
    (tmp_path / "obstacle").write_text(CART, encoding="utf-8")
    assert load_certificate("obstacle").problem.name == "windy_cart"
    with pytest.raises(InputError, match="Did you mean the example car"):
        load_certificate("cart")
