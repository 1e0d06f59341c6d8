import numpy as np
import pytest

from sbc_offline import examples
from sbc_offline.cli.main import main


def simulate(tmp_path, *words):
    code = main(["simulate", *words, "--out", str(tmp_path / "out")])
    table = tmp_path / "out" / "run.csv"
    return code, np.genfromtxt(table, delimiter=",", names=True) if table.exists() else None


def test_the_car_scenario_enters_the_secret_lane_and_its_log_passes_the_audit(tmp_path, capsys):
    code, run = simulate(tmp_path, "car")
    assert (code, len(run), run["shadow_x1"][0]) == (0, 900, 2.77)
    assert run["x1"].max() > 5.57
    assert "The run is safe and opaque." in capsys.readouterr().out
    assert (tmp_path / "out" / "run.png").read_bytes().startswith(b"\x89PNG")
    assert main(["audit", "car", str(tmp_path / "out" / "run.csv")]) == 0


def test_flags_replace_the_scenarios_start_length_and_requests(tmp_path):
    flags = "--x0 -0.2,0 --steps 60 --setpoint 0.5,0 --horizon 5 --disturbance off"
    code, run = simulate(tmp_path, str(examples.certificate_path("windy_cart")), *flags.split())
    assert (code, len(run), run["p"][0]) == (0, 60, -0.2)
    assert run["p"][-1] == pytest.approx(0.5, abs=0.1)


def test_a_plant_from_another_file_that_breaks_the_guarantee_exits_with_1(tmp_path, capsys):
    gale = tmp_path / "gale.yaml"
    gale.write_text(examples.problem_path("windy_cart").read_text().replace("0.4, 0.4", "2, 3"))
    code, run = simulate(tmp_path, "windy_cart", "--plant", str(gale), "--steps", "30")
    out = capsys.readouterr().out
    assert code == 1
    assert f"VIOLATED: the state is unsafe at tick {np.argmax(run['v'] > 0.5)}" in out
    assert "LOST: the plant departs from the model" in out


def test_a_start_outside_the_initial_set_loses_opacity(tmp_path, capsys):
    assert simulate(tmp_path, "car", "--x0", "0,0", "--steps", "5")[0] == 1
    assert "LOST: opacity is not guaranteed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--x0 3", "--x0: expected one number each for p, v"),
        ("--nominal fast", "'fast' is not a finite number"),
        ("--steps 0", "--steps is 0"),
        ("--horizon 0", "horizon"),
        ("--scenario nowhere.yaml", "nowhere.yaml"),
        ("--plant car", "same states"),
    ],
)
def test_bad_flags_exit_with_2_and_write_nothing(tmp_path, capsys, flags, message):
    assert simulate(tmp_path, "windy_cart", *flags.split()) == (2, None)
    assert message in capsys.readouterr().err
