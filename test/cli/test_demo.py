import shutil
import subprocess
import sys

import numpy as np
import pytest

from sbc_offline import examples, node_pair
from sbc_offline.cli.main import main
from sbc_offline.logs.read import read_log
from sbc_ros.simulation.scenario import Scenario

needs_ros = pytest.mark.skipif(bool(node_pair.missing_ros()), reason="ROS 2 is not installed")


def demo_without_rclpy(*words):
    hidden = "import sys; sys.modules['rclpy'] = None; import sbc_offline.cli.__main__"
    command = [sys.executable, "-c", hidden, "demo", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_without_rclpy_the_demo_runs_in_one_process_and_says_so(tmp_path):
    assert "in one process" in demo_without_rclpy("car", "--steps", 20, "--out", tmp_path)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@needs_ros
@pytest.mark.parametrize("example", ["car", "windy_cart"])
def test_the_two_nodes_make_the_very_run_of_one_process(example, tmp_path, capsys):
    certificate = shutil.copy(examples.certificate_path(example), tmp_path / "my δ file.yaml")
    words = [example, "--certificate", str(certificate), "--steps", "200", "--out"]
    assert main(["demo", *words, str(tmp_path / "on nodes")]) == 0
    output = capsys.readouterr().out
    assert "two ROS 2 nodes" in output and "tick 100 of 200" in output
    demo_without_rclpy(*words, tmp_path)
    assert (tmp_path / "on nodes" / "run.csv").read_text() == (tmp_path / "run.csv").read_text()


@needs_ros
def test_a_certificate_of_ones_own_runs_with_noise_and_delay(certificates, tmp_path, request):
    path = request.config.rootpath / "test" / "data" / "car_noisy_delayed.certificate.yaml"
    assert main(["demo", str(path), "--steps", "60", "--out", str(tmp_path)]) == 0
    run = read_log(tmp_path / "run.csv", certificates("car_noisy_delayed").problem)
    assert len(run) == 60 and np.isfinite(run.shadows).all()


@needs_ros
def test_a_guarantee_lost_on_the_nodes_is_reported(certificates):
    path, problem = examples.certificate_path("car"), certificates("car").problem
    run = node_pair.run_on_nodes(path, problem, Scenario((7.4, 4.0), 5), 1)
    assert len(run) == 5 and run.lost


@needs_ros
def test_a_node_that_fails_ends_the_demo_with_its_message(certificates):
    path, problem = examples.certificate_path("car"), certificates("car").problem
    with pytest.raises(node_pair.NodeFailure, match="parameter horizon is 0"):
        node_pair.run_on_nodes(path, problem, Scenario((3.0, 0.0), 5), 0)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["cra"], "Did you mean the example car?"),
        (["car", "--steps", "0"], "--steps is 0"),
        (["car", "--horizon", "0"], "horizon"),
        (["car", "--certificate", "satellite"], "car.scenario.yaml"),
    ],
)
def test_bad_input_is_one_message(words, text, capsys):
    assert main(["demo", *words]) == 2
    assert text in capsys.readouterr().err
