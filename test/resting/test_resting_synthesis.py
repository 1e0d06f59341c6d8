"""Which kind of set is made, how a plant is parted, and what is said when there is none."""

import pytest
from resting_plants import PLANTS, certified, edited, problem_of

from sbc_offline import examples
from sbc_offline.cli.main import main
from sbc_offline.spec.problem_file import load_problem
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.kinds import of_the_better_kind
from sbc_offline.synthesis.resting.share import certified_share
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros import load_certificate

PLANE = """
name: plane
dt: 0.1
states: {x: [-2, 2], y: [-2, 2]}
inputs: {vx: [-1, 1], vy: [-1, 1]}
ode: {x: vx, y: vy}
initial: {x: [-1.6, -1.4], y: [-0.1, 0.1]}
unsafe: [{where: [x^2 + y^2 <= 0.25]}]
"""


def layout(name):
    part, states = certified(name).resting_part, certified(name).problem.states
    blocks = [([states[i] for i in block.states], len(block.inputs)) for block in part.blocks]
    return "".join(role.value[0] for role in part.roles), blocks


def test_plants_are_parted_into_blocks_that_coast_brake_or_hold():
    assert layout("wheels") == ("dddss", [(["v"], 0), (["w"], 0)])
    assert layout("millimetres") == ("ssddd", [(["left"], 1), (["right"], 1)])
    assert layout("hover") == ("hsds", [(["x", "vx"], 1), (["vz"], 1)])
    assert layout("mecanum") == ("dddsss", [(["vx", "vy", "w"], 3)])


def test_the_share_of_resting_places_loses_only_the_error_of_measurement():
    assert certified_share(certified("cart").resting) == 1
    lost = (4 * 6 * 0.02 + 8 * 0.5 * 0.02) / (36 - 0.785)
    assert certified_share(certified("wheels").resting) == pytest.approx(1 - lost, abs=0.004)


def test_a_state_that_nothing_looks_at_may_run_on():
    changes = (
        ("{q: [-3, 3],", "{clock: [-.inf, .inf], q: [-3, 3],"),
        ("ode: {", "ode: {clock: 1, "),
        ("initial: {", "initial: {clock: 0, "),
    )
    certificate = synthesize(edited("joint", *changes), Settings(sets="resting"))
    assert certificate.barrier([1e9, 0, 1]) < 0


def test_secrets_starts_and_outputs_may_hold_functions():
    text = PLANE.replace(
        "{x: [-1.6, -1.4], y: [-0.1, 0.1]}", "{where: [(x + 1.5)^2 + y^2 <= 0.09]}"
    )
    text += """opacity:
  output: [sqrt(x^2 + y^2 + 1)]
  delta: 0.3
  initial_state_secret: {where: [sqrt((x + 1.7)^2 + y^2 + 0.01) <= 0.15]}
"""
    certificate = synthesize(problem_of(text))
    shadow, opacity = certificate.shadow_start([-1.7, 0]), certificate.problem.opacity
    assert certificate.problem.is_initial(shadow) and opacity.gap([-1.7, 0], shadow) < 0.3
    assert not opacity.initial_state_secret[0].contains(shadow)


def kind(problem, settings=None, barriers_fail=False):
    def global_barriers(_):
        if barriers_fail:
            raise SynthesisFailure("invariance", "none.", "nothing.")

    made = of_the_better_kind(
        problem, settings or Settings(), "clarabel", print, print, global_barriers
    )
    return "resting" if made else "global"


@pytest.mark.parametrize("name", ["car", "satellite", "van_der_pol", "two_rooms", "windy_cart"])
def test_plants_with_nothing_to_go_around_keep_their_global_barriers(name):
    assert kind(load_problem(examples.problem_path(name))) == "global"


def test_the_kind_follows_the_plant_unless_the_settings_say_otherwise():
    plane = problem_of(PLANE)
    assert kind(plane) == kind(edited("joint"), Settings(sets="resting")) == "resting"
    assert (
        kind(plane, Settings(sets="global")) == kind(plane, Settings(barrier_degree=4)) == "global"
    )
    assert kind(edited("joint")) == "global"
    assert kind(edited("joint"), barriers_fail=True) == "resting"


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "wheels",
            "(1 + slip)*v*sin(heading)",
            "v*sin(heading) + slip/100",
            r"(?s)`slip` can move `y` even at rest.*sideways.*vanish at rest",
        ),
        (
            "millimetres",
            "input_delay: 1",
            "measurement_error: {left: 0.1}",
            r"(?s)measurement of `left` with error never quite ends.*friction",
        ),
        ("joint", "v: [-2, 2]", "v: [0, 2]", r"(?s)touches a limit of `v`.*widen the range"),
        ("joint", "safe: {}", "safe: {v: [0.5, 2]}", "no state within `safe`"),
        ("joint", "safe: {}", "unsafe: [{q: [0.05, 1]}]", r"(?s)is impossible\..*is itself unsafe"),
        ("joint", "q: [-0.1, 0.1], v: 0", "q: 2.9, v: 1", r"q = 2\.9.*within -3 ≤ q ≤ 3"),
        ("turret", "delta: 0.3", "delta: 0.01", r"(?s)within δ = 0\.01.*raise `opacity.delta`"),
    ],
)
def test_a_failure_names_its_cause_and_the_fix(name, old, new, words):
    with pytest.raises(SynthesisFailure, match=words):
        synthesize(edited(name, (old, new)), Settings(sets="resting"))


def test_the_time_limit_stops_the_search():
    with pytest.raises(SynthesisFailure, match="time limit"):
        synthesize(edited("hover"), Settings(sets="resting", time_limit=1e-3))


def test_synth_writes_the_kind_that_the_file_asks_for_and_reports_its_room(tmp_path, capsys):
    source, target = tmp_path / "joint.yaml", tmp_path / "out.yaml"
    source.write_text(PLANTS["joint"][0] + "synthesis: {sets: resting}\n")
    assert main(["synth", str(source), "-o", str(target)]) == 0
    assert "100% of the safe resting places" in capsys.readouterr().out
    assert load_certificate(target).resting is not None
