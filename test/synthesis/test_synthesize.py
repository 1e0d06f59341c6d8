from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import flaws

from sbc_offline import examples
from sbc_offline.sos.solver import Solver
from sbc_offline.spec.problem_file import load_problem, parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros.certificate.file import certificate_text, load_certificate

PLANTS = Path(__file__).parent / "plants"
FIRST = Settings(iterations=0, sets="global")


def example(name):
    return load_problem(examples.problem_path(name))


def volume(certificate):
    box = certificate.problem.safe_box
    points = np.random.default_rng(0).uniform(box.low, box.high, (400_000, len(box)))
    return (certificate.barrier(points) <= 0).mean() * np.prod(2 * box.radius)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("car", 122),
        ("satellite", 19_000),
        ("van_der_pol", 0.75 * 8.59),
        ("two_rooms", 0.75 * 121),
        ("obstacle", 50),
        ("windy_cart", 0.8 * 1.93),
    ],
)
def test_shipped_certificates_are_large(certificates, name, least):
    assert volume(certificates(name)) >= least


@pytest.mark.parametrize(("name", "least"), [("car", 100), ("satellite", 6500)])
def test_ellipsoids_alone_certify_the_case_studies(name, least):
    certificate = synthesize(example(name), FIRST)
    assert certificate.safety.barrier.degree() == 2
    assert volume(certificate) >= least
    assert flaws(certificate) == []


@pytest.mark.parametrize("path", sorted(PLANTS.glob("*.yaml")), ids=lambda path: path.stem)
def test_other_plants_are_certified(path):
    assert flaws(synthesize(load_problem(path), FIRST)) == []


def test_starts_on_a_line_that_enters_the_secret_get_shadows_on_that_line():
    car = examples.problem_path("car").read_text(encoding="utf-8")
    car = car.replace("{x1: [2.7, 3.3], x2: 0}", "{x1: [0, 2], where: ['x2 = x1/4']}")
    car = car.replace("[5.57, 7.5]", "[1.7, 7.5]").replace("initial_state_secret", "# none")
    certificate = synthesize(parse_problem(car).problem, FIRST)
    for position in (0, 1, 1.75, 2):
        shadow = certificate.shadow_start([position, position / 4])
        assert shadow[1] == shadow[0] / 4 < 1.7 / 4
        assert certificate.augmented_barrier([position, position / 4], shadow) < 0


def test_the_pair_gets_a_policy_of_its_own_where_the_barriers_will_not_do():
    certificate = synthesize(example("two_rooms"), FIRST)
    assert certificate.opacity.pair_policy is not None
    assert flaws(certificate) == []


@pytest.mark.parametrize("dropped", ["initial_state_secret", "infinite_step_secret"])
def test_either_secret_alone_is_kept(dropped):
    car = example("car")
    problem = replace(car, opacity=replace(car.opacity, **{dropped: ()}))
    assert flaws(synthesize(problem, FIRST)) == []


def test_expansion_wraps_around_an_obstacle_and_repeats_exactly():
    settings = Settings(barrier_degree=4, iterations=3)
    room = load_certificate(PLANTS.parents[1] / "data/format_1/obstacle.yaml", verify=False).problem
    first, second = (synthesize(room, settings) for _ in range(2))
    assert certificate_text(first) == certificate_text(second)
    assert volume(first) > 50 > first.history[0].volume
    assert first.history[-1].volume == pytest.approx(volume(first), rel=0.02)
    assert flaws(first) == []


def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    monkeypatch.setattr("sbc_offline.sos.backends._WORTH_BLOCKS", 1000)
    monkeypatch.setattr("sbc_offline.sos.interior.equations._WORTH_A_THREAD", 0)
    texts = set()
    for cores in (1, 3):
        monkeypatch.setattr("sbc_offline.synthesis.synthesize.available_cores", lambda n=cores: n)
        found = synthesize(example("windy_cart"), Settings(barrier_degree=4, iterations=1))
        texts.add(certificate_text(found))
    assert len(texts) == 1


@pytest.mark.parametrize(("low", "high"), [("-1", "1"), ("1e5 + 1/3", "1e5 + 7/3")])
def test_a_set_fills_the_corners_of_limits_that_the_plant_can_keep(low, high):
    text = f"""
        name: corners
        dt: 1
        states: {{x: [{low} - 1, {high} + 1], y: [-2, 2]}}
        inputs: {{u: [-1, 1], v: [-1, 1]}}
        dynamics: {{x: x + 0.1*u, y: y + 0.1*v}}
        initial: {{x: [{low} + 0.9, {high} - 0.9], y: 0}}
        safe: {{x: [{low}, {high}], y: [-1, 1]}}
    """
    certificate = synthesize(parse_problem(text).problem, Settings(barrier_degree=2))
    assert volume(certificate) > 3.9  # no ellipse within the limits has more than π
    assert flaws(certificate) == []


def test_a_set_barrier_degree_does_not_ask_for_a_higher_policy_too():
    safety = synthesize(example("windy_cart"), Settings(barrier_degree=4, iterations=1)).safety
    assert (safety.barrier.degree(), safety.policy[0].degree()) == (4, 1)


def test_the_pair_grows_too():
    settings = Settings(barrier_degree=2, augmented_barrier_degree=2, iterations=2)
    certificate = synthesize(example("car"), settings)
    rooms = [i.volume for i in certificate.history if i.stage == "augmented_barrier"]
    assert rooms[-1] > 1.1 * rooms[0]
    assert flaws(certificate) == []


def test_set_degrees_are_used():
    settings = Settings(barrier_degree=4, policy_degree=2, iterations=1)
    safety = synthesize(example("windy_cart"), settings).safety
    assert (safety.barrier.degree(), safety.policy[0].degree()) == (4, 2)


def test_the_trace_objective_trades_the_two_sets_by_its_weight():
    settings = Settings(2, 2, iterations=2, objective="trace")
    light, heavy = (synthesize(example("car"), replace(settings, trace_weight=w)) for w in (0, 10))
    assert heavy.history[-1].volume > light.history[-1].volume
    assert flaws(light) == flaws(heavy) == []


def test_scs_gives_a_proof_as_well():
    assert flaws(synthesize(example("car"), FIRST, "scs")) == []


@pytest.mark.parametrize("stop", [KeyboardInterrupt, MemoryError, RuntimeError, BaseException])
def test_a_stop_inside_the_solver_keeps_the_last_proved_iterate(monkeypatch, stop):
    lines = []

    def crash(*arguments, **options):
        raise stop

    def progress(line):
        lines.append(line)
        if "degree 4" in line:
            monkeypatch.setattr("clarabel.DefaultSolver", crash)

    certificate = synthesize(example("windy_cart"), progress=progress)
    assert "keeping the last proved certificate" in lines[-1]
    assert certificate.safety.barrier.degree() == 4
    assert flaws(certificate) == []


def test_an_interrupt_pairs_the_barrier_that_was_reached():
    def progress(line):
        if "degree 4" in line:
            raise KeyboardInterrupt

    certificate = synthesize(example("car"), progress=progress)
    assert certificate.safety.barrier.degree() == 4
    assert flaws(certificate) == []


def test_a_solver_that_turns_to_garbage_cannot_spoil_the_result(monkeypatch):
    random = np.random.default_rng(0)

    def progress(line):
        monkeypatch.setattr(Solver, "solve", lambda self, program: random.normal(size=program.size))

    assert flaws(synthesize(example("windy_cart"), progress=progress)) == []
