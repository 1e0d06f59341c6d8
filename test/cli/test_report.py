import base64
import dataclasses
import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from sbc_offline.cli.main import main
from sbc_offline.report import slices
from sbc_offline.report.page import report
from sbc_offline.report.planes import best_shadow, planes
from sbc_offline.report.statement import guarantees
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.certificate.certificate import Certificate, SafetyPart
from sbc_ros.certificate.checker import check
from sbc_ros.certificate.file import certificate_text
from sbc_ros.model.polynomial import Polynomial


class Page(HTMLParser):
    """A page's text, table rows and elements, as a browser would take them."""

    def __init__(self, markup):
        super().__init__()
        self.text, self.rows, self.elements = "", [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append("")

    def handle_data(self, data):
        self.text += data
        if self.rows:
            self.rows[-1] += data

    def values(self, *keys):
        return [found[key] for _, found in self.elements for key in keys if key in found]


@pytest.fixture
def run_report(tmp_path):
    def run(*words):
        code = main(["report", *map(str, words), "-o", str(tmp_path / "report.html")])
        return code, Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return run


def integrators(count, more="", name="rig"):
    """An unproved certificate for a plant of any size, whose set is a ball in the safe box."""
    states = [f"θ{index}" for index in range(count)]

    def each(value):
        return "{" + ", ".join(f"{state}: {value.format(state)}" for state in states) + "}"

    problem = parse_problem(
        f"name: {name}\ndt: 1\nstates: {each('[90, 130]')}\ninputs: {{u: [-1, 1]}}\n"
        f"ode: {each('u')}\ninitial: {each('110')}\nsafe: {each('[100, 120]')}\n{more}"
    ).problem
    unit = Polynomial.variables(count)
    ball = sum(t * t for t in unit) - 0.81
    return Certificate(problem, SafetyPart(problem.safe_box, ball, (-unit[0],)))


def test_the_page_has_the_guarantees_the_proof_and_the_pictures(run_report, certificates):
    code, page = run_report("car")
    assert code == 0
    for words in (
        "The proof holds.",
        "-6.5 ≤ x1 ≤ 7.5",
        "sees x1, and cannot tell outputs up to δ = 0.94 apart, can never be sure that the run",
        "started where 2.8 ≤ x1 ≤ 3.2",
        "δ is not the accuracy of a sensor",
        "x1⁺ = x1 + 0.1*x2 + 0.005*u",
        f"{certificates('car').history[-1].volume:,.5g} at degree",
    ):
        assert words in page.text
    for outcome in check(certificates("car")):
        margin = "–" if outcome.margin is None else f"{outcome.margin:.3g}"
        assert any(r.startswith(outcome.name) and f"{margin}holds" in r for r in page.rows)
    assert len(page.values("src")) == len(page.values("alt")) == 6
    anchors = {f"#{anchor}" for anchor in page.values("id")}
    assert all(link.startswith("data:") or link in anchors for link in page.values("src", "href"))


def test_a_failed_proof_is_shown_as_failed(run_report, certificates, tmp_path):
    car = certificates("car")
    opacity = dataclasses.replace(car.problem.opacity, delta=car.problem.opacity.delta / 2)
    edited = dataclasses.replace(car, problem=dataclasses.replace(car.problem, opacity=opacity))
    (tmp_path / "edited.yaml").write_text(certificate_text(edited), encoding="utf-8")
    code, page = run_report(tmp_path / "edited.yaml")
    assert code == 1
    assert "The proof fails, so nothing is guaranteed." in page.text
    assert "What is guaranteed" not in page.text
    assert any(row.startswith("gap") and row.endswith("fails") for row in page.rows)


@pytest.mark.parametrize(
    ("positions", "code", "headline"),
    [
        ([0, 0, 0], 0, "passes the audit"),
        ([0, 0, 1.5], 1, "fails the audit. The state is unsafe at tick 2"),
    ],
)
def test_a_log_is_drawn_and_audited(run_report, tmp_path, positions, code, headline):
    (tmp_path / "run.csv").write_text("p,v\n" + "".join(f"{p},0\n" for p in positions))
    found, page = run_report("windy_cart", "--log", tmp_path / "run.csv")
    assert found == code
    assert headline in page.text
    assert any(source.startswith("data:image/png") for source in page.values("src"))
    (for_a_phone,) = page.values("srcset")
    assert Image.open(io.BytesIO(base64.b64decode(for_a_phone.partition(",")[2]))).width <= 600
    assert "Margin" in page.values("data-label")


def test_the_page_never_replaces_its_log(tmp_path, capsys):
    log = tmp_path / "run.csv"
    log.write_text("p,v\n0,0\n")
    assert main(["report", "windy_cart", "--log", str(log), "-o", str(log)]) == 2
    assert "Choose another" in capsys.readouterr().err
    assert log.read_text() == "p,v\n0,0\n"


def test_assumptions_follow_the_problem(certificates):
    def text(certificate):
        return Page(guarantees(certificate.problem, proved=True)).text

    assert "no disturbance is declared" in text(certificates("car"))
    assert "-0.4 ≤ w ≤ 0.4" in text(certificates("windy_cart"))
    late = text(integrators(1, "input_delay: 2\nmeasurement_error: {θ0: 0.5}"))
    assert "exactly 2 ticks later" in late and "-0.5 ≤ error(θ0) ≤ 0.5" in late
    assert "The proof is about the discrete model" in late and "zero-order hold" in late


@pytest.mark.parametrize("count", [1, 3, 7])
def test_every_state_is_drawn_and_a_name_stays_text(count):
    name = '<script>alert("$\\x$")</script> & co'
    certificate = integrators(count, name=name)
    page = Page(report(certificate, check(certificate)))
    assert name in page.text
    assert "script" not in [tag for tag, _ in page.elements]
    pictures = [base64.b64decode(source.partition(",")[2]) for source in page.values("src")]
    labels = {text for picture in pictures for text in ElementTree.fromstring(picture).itertext()}
    assert set(certificate.problem.states) <= labels


def test_a_region_off_the_central_slices_gets_its_own():
    corner = "unsafe: {θ0: [118, 120], θ2: [118, 120], θ4: [100, 104]}"
    certificate = integrators(5, corner)
    *central, own = planes(certificate)
    assert all((plane.through == 110).all() for plane in central)
    assert own.shown == (0, 2)
    assert certificate.problem.unsafe[0].contains(own.through)


def test_the_shading_of_a_slice_is_where_the_problem_says(certificates):
    obstacle = certificates("obstacle")
    canvas = slices.state_canvas(obstacle.problem, planes(obstacle)[0])
    points = np.random.default_rng(0).uniform(-5, 5, (500, 2))
    shaded = [
        path.contains_points(points)
        for collection in canvas.axes.collections
        for path in collection.get_paths()
    ]
    assert (np.any(shaded, axis=0) == ~obstacle.problem.is_safe(points)).all()


def test_the_shadow_search_finds_what_a_grid_does(certificates):
    car = certificates("car")
    rng, offsets = np.random.default_rng(0), car.opacity.offset_domain
    states = rng.uniform(car.safety.domain.low, car.safety.domain.high, (100, 1, 2))
    tried = states - rng.uniform(offsets.low, offsets.high, (500, 2))
    has_one = car.augmented_barrier(states, tried).min(axis=1) <= 0
    found = car.augmented_barrier(states, best_shadow(car, states))[:, 0] <= 0
    assert has_one.sum() > 20
    assert found[has_one].all()


def test_resting_sets_are_drawn_on_their_map(run_report, certificates):
    code, page = run_report("rover")
    assert code == 0
    for words in ("disc of radius 0.11 around (x, y)", "safe resting places", "wall or unknown"):
        assert words in page.text
    assert "growth" not in page.values("id")
    rover = certificates("rover")
    assert [plane.shown for plane in planes(rover)] == [(0, 1), (0, 2), (0, 3), (2, 4)]
    assert rover.barrier(planes(rover)[0].through) < 0
