"""What the audit makes of a log that is not one clean row a tick."""

import math

import numpy as np
import pytest
from made_runs import creep, example, with_states

from sbc_offline.audit.findings import COVERAGE, SAFETY, Verdict
from sbc_offline.audit.noise import averaging
from sbc_offline.audit.plot import draw_audit
from sbc_offline.audit.verdict import audit
from sbc_offline.cli.main import main

CAR = example("car")


@pytest.fixture
def run(tmp_path, capsys):
    def run(rows, *flags, command="audit"):
        (tmp_path / "log.csv").write_text("\n".join(["time,x1,x2,imu", *rows]))
        log = ["--log"] * (command == "report") + [str(tmp_path / "log.csv")]
        return main([command, "car", *log, *flags]), capsys.readouterr().out

    return run


def parked(times):
    return [f"{time:.3f},3,0," for time in times]


UNSEEN = {
    "empty rows": [f"{k / 10},{'3,0' if k % 4 == 0 else ','}," for k in range(41)],
    "a long gap": parked([0, 0.1, 0.2, 0.3, 6, 6.1]),
    "a slow log": parked(np.arange(6) * 1.5),
    "states that stop": parked([0, 0.1, 0.2]) + [f"{k / 20},,,9.8" for k in range(5, 80)],
}


@pytest.mark.parametrize("rows", UNSEEN.values(), ids=UNSEEN)
def test_a_log_that_is_mostly_unseen_is_no_pass(run, rows):
    code, out = run(rows, "--ticks", "time")
    assert code == 3
    assert "coverage: undecided. Clock: the column 'time', in s. Seen: " in out


def test_the_report_does_not_pass_it_either(run, tmp_path):
    code, _ = run(UNSEEN["empty rows"], "-o", str(tmp_path / "page.html"), command="report")
    assert code == 3
    assert "too little to pass" in (tmp_path / "page.html").read_text()


def test_a_steady_log_somewhat_slower_than_the_ticks_is_seen_whole(run):
    code, out = run(parked(np.arange(9) / 2), "--ticks", "time")
    assert code == 0
    assert "Seen: 9 of 41 ticks" in out


def test_a_violation_counts_however_little_was_seen():
    log = creep(CAR, 3, 40)
    log.states[1:-1], log.states[-1, 1] = np.nan, 5.5
    result = audit(log)
    assert (result.verdict, result[COVERAGE].verdict) == (Verdict.VIOLATED, Verdict.UNDECIDED)


def test_every_sample_counts_for_safety(run):
    rows = parked(np.arange(21) / 50)
    rows[7] = "0.14,3,5.2,"
    code, out = run(rows, "--ticks", "time")
    assert code == 1
    assert "unsafe at tick 1 (a sample at 0.14 s), where x1 = 3, x2 = 5.2" in out


@pytest.mark.parametrize(
    ("depth", "verdict"), [(0.004, Verdict.UNDECIDED), (0.015, Verdict.VIOLATED)]
)
@pytest.mark.parametrize("edge", [[3.0, 0.0], [1.6, 0.0]], ids=["bound", "curve"])
def test_a_violation_within_the_measurement_error_is_called_that(edge, depth, verdict):
    problem = example("windy_cart", {
        "p: [-2, 2]": "p: [-4, 4]",
        "safe: {p: [-1, 1],": "measurement_error: {p: 0.01}\n"
        "unsafe: {where: ['(p - 2)^2 + v^2 <= 0.16']}\nsafe: {p: [-3, 3],",
    })  # fmt: skip
    finding = audit(with_states(creep(problem, 0, 1), [np.add(edge, [depth, 0])]))[SAFETY]
    assert finding.verdict is verdict
    assert ("declared measurement error" in finding.statement) == (verdict is Verdict.UNDECIDED)


@pytest.mark.parametrize(("top", "code"), [(6.5, 0), (6.53, 1)])
def test_a_log_that_begins_mid_run_is_judged_from_any_start(run, top, code):
    rows = [f"{k / 10},{min(6 + k / 20, top)},," for k in range(20)]
    refused, out = run(rows)
    assert refused == 3
    assert "--any-start" in out
    found, out = run(rows, "--any-start")
    assert found == code
    assert "initial-state opacity: unchecked" in out


def test_an_averaging_intruder_errs_as_a_simulated_one_does():
    log, sigma = creep(CAR, 6.4, 60), 3.0
    result = audit(log)
    (witness,) = result.witnesses
    gaps = witness.states[:, 0] - log.states[:, 0]
    noise = np.random.default_rng(0).normal(0, sigma, (20_000, len(log)))
    mistaken = ((noise - gaps) ** 2).sum(axis=1) < (noise**2).sum(axis=1)
    for found in averaging(log, result, sigma):
        assert found.errors[-1] == pytest.approx(mistaken.mean(), abs=0.01)
    sharp = averaging(log, result, 0.5)[0]
    chances = [math.erfc(d / 0.5 / 8**0.5) / 2 for d in np.sqrt((gaps**2).cumsum())]
    assert sharp.tick == next(k for k, chance in enumerate(chances) if chance < 0.05)


def test_sensor_noise_is_reported_for_each_secret_and_changes_no_verdict(run):
    code, out = run(parked(np.arange(30) / 10), "--sensor-noise", "0.1")
    assert code == 0
    assert "initial-state opacity: By the end of the log" in out
    assert "below 5% from tick" in out
    assert "infinite-step opacity: The logged run is innocent itself" in out
    assert run(parked([0]), "--sensor-noise", "0")[0] == 2


def test_the_plot_of_a_pass_shows_the_verdict_and_the_innocent_run():
    log, progress = creep(CAR, 6.4, 60), []
    result = audit(log, progress=lambda task, *_: progress.append(task))
    figure = draw_audit(log, result)
    assert figure.get_suptitle().startswith("Audit of car: holds")
    assert "innocent run" in [text.get_text() for text in figure.legends[0].get_texts()]
    drawn = [line.get_ydata() for line in figure.axes[0].lines]
    assert any(np.array_equal(y, result.witnesses[0].states[:, 0]) for y in drawn)
    assert "explaining ticks" in progress
