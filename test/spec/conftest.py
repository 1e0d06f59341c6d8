import pytest

from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.errors import InputError

# One line a key, in this order, so that tests can tell which line an error must name.
LINES = {
    "name": "rig",
    "dt": "0.1",
    "states": "{x: [-2, 2], v: [-1, 1]}",
    "inputs": "{u: [-1, 1]}",
    "dynamics": "{x: x + dt*v, v: v + dt*u}",
    "initial": "{x: [-0.5, 0.5], v: 0}",
    "safe": "{x: [-1.5, 1.5]}",
}


@pytest.fixture
def rig():
    """The text of a small problem, with keys replaced, added at the end, or removed by None."""

    def text(**changes):
        if "ode" in changes:
            changes.setdefault("dynamics", None)
        lines = (LINES | changes).items()
        return "".join(f"{key}: {value}\n" for key, value in lines if value is not None)

    return text


@pytest.fixture
def read(rig):
    return lambda **changes: parse_problem(rig(**changes)).problem


@pytest.fixture
def refusal():
    """The message with which a problem's text is refused."""

    def message(text):
        with pytest.raises(InputError) as caught:
            parse_problem(text, "rig.yaml")
        return str(caught.value)

    return message
