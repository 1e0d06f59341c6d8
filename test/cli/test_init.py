import json
import re
import shlex
from pathlib import Path

import pytest

from sbc_offline import examples
from sbc_offline.cli.main import main
from sbc_offline.spec.problem_file import load_problem, parse_problem
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.synthesize import synthesize
from sbc_ros.certificate.checker import check


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_template_gets_a_certificate_as_it_stands():
    assert main(["init"]) == 0
    certificate = synthesize(load_problem("problem.yaml"), Settings(iterations=0))
    assert certificate.opacity is not None
    assert all(outcome.holds for outcome in check(certificate))


def test_the_templates_samples_can_be_uncommented():
    main(["init"])
    text = re.sub(r"(?m)^# (?=[a-z_]+: )", "", Path("problem.yaml").read_text())
    problem = parse_problem(text.replace("(force -", "(force + gust -")).problem
    assert problem.unsafe and problem.disturbances and problem.input_constraints
    assert problem.input_delay and any(problem.measurement_error) and problem.cost.state


@pytest.mark.parametrize("name", examples.names())
def test_an_example_is_copied_with_comments(name):
    assert main(["init", name]) == 0
    assert load_problem(f"{name}.yaml") == load_problem(examples.problem_path(name))
    assert "# Where a run may start." in Path(f"{name}.yaml").read_text()


def test_a_file_is_replaced_only_on_request(capsys):
    Path("problem.yaml").write_text("mine")
    assert main(["init", "--schema"]) == 2
    assert "--force" in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert main(["init", "--force"]) == 0
    assert load_problem("problem.yaml").name == "cart"


def test_problems_in_a_folder_share_the_schema_that_they_name():
    for name in ("a", "b"):
        assert main(["init", "--schema", "-o", f"plants/{name}.yaml"]) == 0
    named = re.match(r"# yaml-language-server: \$schema=(.*)", Path("plants/b.yaml").read_text())
    assert "states" in json.loads(Path("plants", named[1]).read_bytes())["properties"]


def test_the_next_command_is_quoted_for_the_shell(capsys):
    main(["init", "-o", "my $plant.yaml"])
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert command == ["sbc", "synth", "my $plant.yaml", "-o", "my $plant.certificate.yaml"]


def test_an_unknown_example_gets_a_suggestion(capsys):
    assert main(["init", "satelite"]) == 2
    assert "Did you mean 'satellite'?" in capsys.readouterr().err


def test_a_map_comes_with_its_example_and_never_replaces_another(capsys):
    for name in ("a", "b"):
        assert main(["init", "rover", "-o", f"robots/{name}.yaml"]) == 0
    assert load_problem("robots/b.yaml").map == load_problem(examples.problem_path("rover")).map
    Path("robots/maps/lab.pgm").write_text("mine")
    assert main(["init", "rover", "-o", "robots/c.yaml"]) == 2
    assert "lab.pgm: this file already exists" in capsys.readouterr().err
    assert not Path("robots/c.yaml").exists()
