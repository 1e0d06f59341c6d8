import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

from benchmarks.synthesis import chain
from sbc_offline import examples
from sbc_offline.cli.main import main
from sbc_ros import load_certificate

SCRIPT = Path(__file__).parents[2] / "offline" / "synthesize.py"
CAR = examples.problem_path("car").read_text(encoding="utf-8")


def refused(text, tmp_path, capsys, *flags):
    """Return the exit code and the message, having checked that the earlier file is untouched."""
    problem, output = tmp_path / "p.yaml", tmp_path / "c.yaml"
    problem.write_text(text, encoding="utf-8")
    output.write_text("earlier")
    code = main(["synth", str(problem), "-o", str(output), *flags])
    assert output.read_text() == "earlier"
    return code, capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("delta: 0.94", "delta: 0.1", ["initial_state_secret", "raise `opacity.delta`"]),
        ("[2.8, 3.2]", "[2.7, 3.3]", ["initial_state_secret", "widen `initial`"]),
        ("[5.57, 7.5]", "[2, 7.5]", ["infinite_step_secret"]),
        ("[-6.5, 7.5]", "[-6.5, 3.1]", ["is itself unsafe", "widen `safe`"]),
        ("safe:", "unsafe: {where: ['(x1 - 2.91)^2 + x2^2 <= 1e-6']}\nsafe:", ["shrink `unsafe`"]),
        ("[2.7, 3.3], x2: 0}", "[2.7, 7], x2: [0, 4]}", ["(x1 = 7, x2 = 4)", "no inputs keep"]),
    ],
)
def test_an_impossible_problem_is_called_so_with_what_to_change(tmp_path, capsys, old, new, words):
    code, message = refused(CAR.replace(old, new), tmp_path, capsys)
    assert code == 1
    for expected in ["p.yaml", "The problem is impossible", "Failed condition", *words]:
        assert expected in message


@pytest.mark.parametrize(
    ("dynamics", "initial", "words"),
    [
        ("x + 0.001*(2 + u)", "[0, 0.1]", "found none strictly inside"),
        ("1.05*x + 0.04*u", "[0, 0.81]", r"fails it at (start|state) \(x = 0\."),
    ],
)
def test_an_unsolved_problem_is_not_called_impossible(tmp_path, capsys, dynamics, initial, words):
    text = (
        "{name: p, dt: 1, states: {x: [-2, 2]}, inputs: {u: [-1, 1]}, safe: {x: [-1, 1]},"
        f" dynamics: {{x: {dynamics}}}, initial: {{x: {initial}}}}}"
    )
    code, message = refused(text, tmp_path, capsys)
    assert code == 1
    assert "The problem is unsolved" in message
    assert re.search(words, message)


def test_a_problem_past_the_size_limit_is_refused_with_its_size(tmp_path, capsys):
    code, message = refused(yaml.safe_dump(chain(20)), tmp_path, capsys)
    assert code == 2
    assert "80×80" in message


def test_degrees_past_the_size_limit_are_refused_before_the_search(tmp_path, capsys):
    problem = tmp_path / "p.yaml"
    problem.write_text(CAR + "synthesis: {augmented_barrier_degree: 12}\n", encoding="utf-8")
    assert main(["synth", str(problem), "-o", str(tmp_path / "c.yaml")]) == 2
    output = capsys.readouterr()
    assert "210×210" in output.err
    assert output.out == ""


@pytest.mark.parametrize(
    "flags", [["--time-limit", "nan"], ["--iterations", "-1"], ["--solver", "x"]]
)
def test_a_bad_flag_is_named(tmp_path, capsys, flags):
    code, message = refused(CAR, tmp_path, capsys, *flags)
    assert code == 2
    assert flags[0] in message


def test_the_problem_file_is_never_overwritten(tmp_path):
    problem = tmp_path / "p.yaml"
    problem.write_text(CAR, encoding="utf-8")
    assert main(["synth", str(problem), "-o", str(problem)]) == 2
    assert problem.read_text(encoding="utf-8") == CAR


def test_a_time_limit_before_any_proof_writes_nothing(tmp_path, capsys):
    code, message = refused(CAR, tmp_path, capsys, "--time-limit", "1e-6")
    assert code == 1
    assert "--time-limit" in message


def test_a_time_limit_writes_the_last_proved_certificate(tmp_path, capsys, monkeypatch):
    ticks = iter(range(10**6))  # a clock that counts its readings is the same on every machine
    monkeypatch.setattr("time.monotonic", lambda: 100.0 * next(ticks))
    assert main(["synth", "car", "-o", str(tmp_path / "c.yaml"), "--time-limit", "20000"]) == 0
    assert "the time limit passed" in capsys.readouterr().out
    assert load_certificate(tmp_path / "c.yaml").opacity


@pytest.mark.parametrize(("stop", "solver"), [(signal.SIGINT, "scs"), (signal.SIGTERM, "clarabel")])
def test_a_signal_to_the_script_writes_the_last_proved_certificate(tmp_path, stop, solver):
    problem = Path(__file__).parents[1] / "data" / "obstacle_barrier.problem.yaml"
    command = [sys.executable, SCRIPT, problem, "-o", tmp_path / "c.yaml", "--solver", solver]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert any("degree 2" in line for line in process.stdout)
        time.sleep(0.2)  # into a solve, most likely
        process.send_signal(stop)
        assert "interrupted" in process.stdout.read()
    assert process.returncode == 0
    assert load_certificate(tmp_path / "c.yaml").problem.name == "obstacle"
