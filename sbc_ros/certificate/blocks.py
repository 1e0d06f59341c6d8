"""The parameters that a ROS 2 parameter file gives to each node, with no room for two readings.

Whatever could show a reader one value and hand the checker or a node another is refused.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import yaml

Block = dict[str, Any]  # parameters by their dotted names

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MAX_DEPTH = 16  # a certificate nests eight deep; far more would overflow the YAML reader's stack
_MAX_BLOCKS = 256
_MAX_NAME_PARTS = 32
_PARAMETERS = ".ros__parameters."


def read_blocks(content: str | bytes, prefix: str) -> dict[str, Block]:
    """Return, by node name, the blocks that have parameters under ``prefix``.

    Blocks that one node could read together must agree on those. Raise ValueError or YAMLError.
    """
    _refuse_what_rcl_would(content)
    _refuse_repeated_keys(yaml.compose(content, _LOADER))
    blocks: dict[str, Block] = {}
    for path, value in _leaves(yaml.load(content, _LOADER), ()):
        before, found, key = ".".join(("", *path)).partition(_PARAMETERS)
        if found:
            node = node_name(before.replace(".", "/"))
            block = blocks.setdefault(node, {})
            if key in block and block[key] != value:
                raise ValueError(f"{key} has two different values under {node}")
            block[key] = value
    own = {
        node: chosen
        for node, block in blocks.items()
        if (chosen := {key: value for key, value in block.items() if key.startswith(prefix)})
    }
    _refuse_overrides(own)
    return own


def node_name(text: str) -> str:
    """Return a node's full name as ROS 2 reads it: `robot/filter` is `/robot/filter`."""
    return "/" + "/".join(filter(None, text.split("/")))


def overlap(first: str, second: str) -> bool:
    """Say whether some node fits both names. `*` stands for one part of a name, `**` for any."""
    left, right = ([*name.strip("/").split("/"), None] for name in (first, second))
    reached = {(0, 0)}  # numbers of parts, of each name, that can stand for the same beginning
    for (i, a), (j, b) in product(enumerate(left), enumerate(right)):
        if (i, j) in reached:
            if "**" in (a, b):
                reached |= {(i + 1, j), (i, j + 1)}
            elif a and b and (a == b or "*" in (a, b)):
                reached.add((i + 1, j + 1))
    return (len(left) - 1, len(right) - 1) in reached


def _refuse_overrides(blocks: dict[str, Block]) -> None:
    if len(blocks) > _MAX_BLOCKS or any(node.count("/") > _MAX_NAME_PARTS for node in blocks):
        raise ValueError(f"it names more than {_MAX_BLOCKS} nodes, or one with too long a name")
    for (first, one), (second, other) in combinations(blocks.items(), 2):
        if one != other and overlap(first, second):
            differing = [key for key in one if key in other and one[key] != other[key]]
            key = (differing or sorted(one.keys() ^ other.keys()))[0]
            raise ValueError(
                f"one node could read both {first} and {second}, which differ in {key}"
            )


def _refuse_what_rcl_would(content: str | bytes) -> None:
    depth = 0
    for event in yaml.parse(content, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent) or depth > _MAX_DEPTH:
            raise ValueError("it has aliases or is nested too deeply")


def _refuse_repeated_keys(node: yaml.Node | None) -> None:
    seen = set()
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if str(key.value) in seen:
            raise ValueError(f"line {key.start_mark.line + 1} repeats the key {key.value!r}")
        if key.tag.endswith(":merge"):  # PyYAML would merge, and ROS 2 would not
            raise ValueError(f"line {key.start_mark.line + 1} has the merge key <<")
        seen.add(str(key.value))
        _refuse_repeated_keys(value)


def _leaves(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _leaves(value, (*path, str(key)))
    else:
        yield path, node
