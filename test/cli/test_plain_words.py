"""What the commands tell a user who waits, and what a killed search leaves behind."""

import re
import shlex
import signal
import subprocess
import sys
import time
import warnings
from decimal import Decimal

import numpy as np
import pytest

from sbc_offline import examples
from sbc_offline.cli import progress
from sbc_offline.cli.main import main
from sbc_ros import load_certificate
from sbc_ros.certificate.rounding import RoundingWarning

LINE = (
    "{name: p, dt: 1, states: {x: [-4, 4]}, inputs: {u: [-1, 1]}, dynamics: {x: x + u},"
    " initial: {x: [-1, 1]}, safe: {x: [-2, 2]}}"
)
KILLED_BY_THE_SOLVER = """
import os, signal, sys
from sbc_offline.cli.main import main
from sbc_offline.sos.solver import Solver

def solve(self, program, solve=Solver.solve):
    if os.path.exists(sys.argv[1]) and open(sys.argv[1]).read().count("^4"):
        os.kill(os.getpid(), signal.SIGKILL)
    return solve(self, program)

Solver.solve = solve
main(["synth", "windy_cart", "-q", "-o", sys.argv[1]])
"""


def test_a_solver_that_kills_its_process_loses_no_proved_certificate(tmp_path):
    ended = subprocess.run([sys.executable, "-c", KILLED_BY_THE_SOLVER, tmp_path / "c.yaml"])
    assert ended.returncode == -signal.SIGKILL
    assert load_certificate(tmp_path / "c.yaml").safety.barrier.degree() == 4


def test_the_next_command_runs_as_printed_and_owns_up_to_its_scenario(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.yaml").write_text(LINE)
    assert main(["synth", "p.yaml", "-o", "it's mine.yaml", "--iterations", "0"]) == 0
    output = capsys.readouterr().out
    assert "The state stays safe" in output
    assert main([*shlex.split(output.rpartition(": sbc ")[2]), "--steps", "150"]) == 0
    output = capsys.readouterr().out
    assert "made up" in output and "from tick 100, go to x = -4" in output
    assert "tick 200" not in output
    assert "the command was changed, as little as the guarantees allow (optimal)" in output


def test_verify_leads_with_its_verdict_and_what_was_proved(capsys):
    assert main(["verify", "car"]) == 0
    verdict, *rest = capsys.readouterr().out.partition("\n\n")[0].splitlines()
    assert ": verified." in verdict
    for words in ("stays safe", "watches x1", "0.94", "started in the secret", "any one tick"):
        assert words in "\n".join(rest)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_long_wait_is_not_silent_unless_that_was_asked_for(capsys, monkeypatch, quiet):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    with progress.Progress("heading", quiet) as show:
        time.sleep(0.5)
        show("news")
    lines = capsys.readouterr().out.splitlines()
    if quiet:
        assert lines == []
    else:
        assert lines[0] == "heading" and lines[1].endswith(" s  working") and "news" in lines


def test_a_proof_that_doubles_cannot_carry_is_called_so(tmp_path, capsys):
    assert main(["verify", "windy_cart"]) == 0
    assert "WARNING" not in capsys.readouterr().out
    # The same proof, with every position 10¹² further on.
    text, far = examples.certificate_path("windy_cart").read_text("utf-8"), tmp_path / "far.yaml"
    first_bound = r"(?<=(?:low|igh): \[)[-\d.]+(?=, )"
    far.write_text(re.sub(first_bound, lambda x: str(Decimal(x[0]) + 10**12), text), "utf-8")
    assert main(["verify", str(far)]) == 0
    assert "WARNING: doubles cannot carry this proof" in capsys.readouterr().out
    with pytest.warns(RoundingWarning, match=r"far\.yaml: .*Measure p from"):
        load_certificate(far)
    with warnings.catch_warnings():
        warnings.simplefilter("default", RoundingWarning)
        assert main(["simulate", str(far), "--steps", "2", "--out", str(tmp_path)]) == 1
    assert capsys.readouterr().err.startswith(f"sbc simulate: WARNING: {far}: doubles cannot")


def test_simulate_names_an_examples_scenario(tmp_path, capsys):
    assert main(["simulate", "windy_cart", "--steps", "3", "--out", str(tmp_path)]) == 0
    assert f"Scenario: {examples.scenario_path('windy_cart')}" in capsys.readouterr().out


def test_the_satellite_follows_its_scenario_and_keeps_its_secret_start(
    tmp_path, certificates, capsys
):
    assert main(["simulate", "satellite", "--out", str(tmp_path)]) == 0
    assert "started in the secret, and its shadow did not" in capsys.readouterr().out
    run = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert run["x2"][[39, 79, 139]] == pytest.approx([3, -3, 0], abs=0.3)
    assert 4.5 < run["x2"].max() <= 5
    (secret,) = certificates("satellite").problem.opacity.initial_state_secret
    states = ("x1", "x2", "x3", "x4")
    assert secret.contains([run[name][0] for name in states])
    assert not secret.contains([run[f"shadow_{name}"][0] for name in states])
