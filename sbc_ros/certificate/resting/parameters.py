"""A design of resting sets as ROS 2 parameters."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from sbc_ros.certificate.problem_format import Tree
from sbc_ros.certificate.resting.design import Block, Numbers, RestingPart, Role
from sbc_ros.certificate.section import Section, non_negative, number, text
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem

_LARGEST = 1e60  # so that no product of a few of these numbers overflows a double


def write_resting(part: RestingPart, problem: Problem) -> Tree:
    tree: Tree = {
        "roles": [role.value for role in part.roles],
        "rest_state": _floats(part.rest_state),
        "rest_input": _floats(part.rest_input),
    }
    for count, block in enumerate(part.blocks, 1):
        tree[f"block_{count}"] = {
            "states": {
                "names": [problem.states[i] for i in block.states],
                "reach": _floats(block.state_reach),
            },
            "inputs": {
                "names": [problem.inputs[j] for j in block.inputs],
                "reach": _floats(block.input_reach),
            },
            "gain": _floats(entry for row in block.gain for entry in row),
            "shape": _floats(entry for row in block.shape for entry in row),
        }
    return tree


def read_resting(section: Section, problem: Problem) -> RestingPart:
    n = len(problem.states)
    part = RestingPart(
        section.many("roles", _role, n),
        section.many("rest_state", _number, n),
        section.many("rest_input", _number, len(problem.inputs)),
        tuple(_read_block(child, problem) for child in section.numbered("block")),
    )
    if sum(len(block.states) for block in part.blocks) < len(part.having(Role.SETTLING, Role.HELD)):
        raise section.error(f"block_{len(part.blocks) + 1}", "it is missing: the file is cut short")
    return part


def _read_block(section: Section, problem: Problem) -> Block:
    states, state_reach = _read_members(section.child("states"), problem.states)
    inputs, input_reach = _read_members(section.child("inputs"), problem.inputs)
    if not states:
        raise section.error("states.names", "this key is missing")

    def matrix(key: str, rows: int) -> tuple[Numbers, ...]:
        entries = section.many(key, _number, rows * len(states))
        return tuple(entries[row * len(states) : (row + 1) * len(states)] for row in range(rows))

    gain, shape = matrix("gain", len(inputs)), matrix("shape", len(states))
    return Block(states, inputs, gain, shape, state_reach, input_reach)


def _read_members(section: Section, known: Sequence[str]) -> tuple[tuple[int, ...], Numbers]:
    names = section.many("names", text)
    if len(set(names) & set(known)) < len(names):
        raise section.error("names", f"expected some of {', '.join(known)}, each once")
    reach = section.many("reach", lambda value: _number(non_negative(value)), len(names))
    return tuple(map(known.index, names)), reach


def _role(value: Any) -> Role:
    roles = [role.value for role in Role]
    if value not in roles:
        raise ValueError(f"expected one of {', '.join(roles)}")
    return Role(value)


def _number(value: Any) -> Fraction:
    if number(value) and not 1 / _LARGEST < abs(number(value)) < _LARGEST:
        raise ValueError(f"expected zero, or a size between {1 / _LARGEST:g} and {_LARGEST:g}")
    return exact(number(value))


def _floats(values: Iterable[Fraction]) -> list[float]:
    return [float(value) for value in values]
