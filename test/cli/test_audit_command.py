import numpy as np
import pytest

from sbc_offline.cli.main import main


@pytest.fixture
def log(tmp_path):
    def log(top, *flags):
        """Audit a car that moves from 3 m to ``top`` at 0.5 m/s, and stays."""
        path = tmp_path / "log.csv"
        path.write_text("x1\n" + "".join(f"{min(3 + k / 20, top)}\n" for k in range(100)))
        return main(["audit", "car", str(path), *map(str, flags)])

    return log


def test_a_leak_exits_with_1_and_names_its_tick(log, tmp_path, capsys):
    assert log(6.53, "--plot", tmp_path / "audit.svg") == 1
    assert "At tick 71 (7.1 s) the intruder is certain" in capsys.readouterr().out
    assert b"intruder certain at tick 71" in (tmp_path / "audit.svg").read_bytes()


def test_a_blunter_intruder_learns_less_and_a_sharper_one_more(log):
    assert log(6.53, "--delta", 1) == 0
    assert log(6.2, "--delta", 0.5) == 1
    assert log(6.2, "--delta", 0) == 2


def test_the_witness_file_holds_an_innocent_run_of_the_model(log, tmp_path):
    assert log(6.5, "--witness", tmp_path / "witness.csv") == 0
    run = np.genfromtxt(tmp_path / "witness.csv", delimiter=",", names=True)
    assert ",".join(run.dtype.names) == "run,step,time,x1,x2,u,innocent_start,innocent_now"
    assert run["step"].tolist() == list(range(100))
    assert np.diff(run["x2"]) == pytest.approx(0.1 * run["u"][:-1], abs=1e-12)
    assert np.diff(run["x1"]) == pytest.approx((0.1 * run["x2"] + 0.005 * run["u"])[:-1], abs=1e-12)
    assert 5.56 <= run["x1"].max() < 5.57
    assert 0.2 < abs(run["x1"][0] - 3) <= 0.3
    assert run["innocent_start"].all() and run["innocent_now"].all()


def test_the_witness_never_replaces_the_log(log, tmp_path):
    assert log(6.5, "--witness", tmp_path / "log.csv") == 2
    assert (tmp_path / "log.csv").read_text().startswith("x1\n3.0\n")


def test_a_runs_folder_is_a_log_and_may_hold_the_witness(tmp_path):
    (tmp_path / "run.csv").write_text("x1\n3\n")
    for name, code in (("witness.csv", 0), ("witness.csv", 0), ("run.csv", 2)):
        assert main(["audit", "car", str(tmp_path), "--witness", str(tmp_path / name)]) == code


def test_a_log_that_the_model_cannot_explain_exits_with_3(log, capsys):
    assert log(1) == 3
    assert "model: unexplained" in capsys.readouterr().out


def test_a_missing_log_exits_with_2(capsys):
    assert main(["audit", "car", "nowhere.csv"]) == 2
    assert "nowhere.csv: cannot read" in capsys.readouterr().err
