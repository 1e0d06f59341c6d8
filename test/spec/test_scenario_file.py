import pytest

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem
from sbc_offline.spec.scenario_file import load_scenario
from sbc_ros.errors import InputError
from sbc_ros.simulation.scenario import Request, Scenario, read_scenario

TEXT = """\
start: {y: 1e-3, θ: −0.5}
steps: 010
requests:
  - {step: 0, setpoint: [1, 0]}
  - {step: 5, nominal: [0.5]}
"""


@pytest.fixture
def load(read, tmp_path):
    problem = read(
        states="{y: [-2, 2], θ: [-1, 1]}", dynamics="{y: θ, θ: u}", initial="{y: 0}", safe="{}"
    )

    def scenario(text, encoding="utf-8"):
        (tmp_path / "run.yaml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "run.yaml", problem)

    return scenario


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\n\n"])
def test_a_scenario_reads_alike_however_it_is_saved(load, encoding, newline):
    requests = (Request(0, setpoint=(1, 0)), Request(5, nominal=(0.5,)))
    assert load(TEXT.replace("\n", newline), encoding) == Scenario((0.001, -0.5), 10, requests)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps", "stpes", r"run\.yaml:2: stpes: .*Did you mean steps"),
        ("steps: 010", "steps: 1\nsteps: 2", r"run\.yaml:3: steps: .*already on line 2"),
        ("010", "1:30", r"run\.yaml:2: steps: "),
        ("[1, 0]", "[1,5; 0]", r"run\.yaml:4: requests\[0\]\.setpoint.*decimal comma"),
        ("[0.5]", "[0,5]", r"run\.yaml:5: requests\[1\]\.nominal: .*decimal comma"),
        ("1e-3", "0,5", r"run\.yaml:1: start: .*decimal comma"),
        ("1e-3", "1e999999999", r"run\.yaml:1: start\.y: .*not a finite number"),
        ("step: 5", "step: 0", r"run\.yaml:5: requests\[1\]\.step: .*in order"),
        ("start", "Lap 1\nstart", r"run\.yaml:1: .*title"),
    ],
)
def test_a_fault_in_a_scenario_gives_its_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize("name", examples.names())
def test_desk_and_robot_read_the_shipped_scenarios_alike(name):
    problem, path = load_problem(examples.problem_path(name)), examples.scenario_path(name)
    assert load_scenario(path, problem) == read_scenario(path, problem)
