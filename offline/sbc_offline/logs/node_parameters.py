"""What the controller node's parameter file says about its state topic."""

from __future__ import annotations

import os
from collections.abc import Iterator

from sbc_offline.spec import limits
from sbc_offline.spec.document import Entry, parse_document
from sbc_offline.spec.text import read_text
from sbc_ros.errors import InputError

_TICK_RULES = {"state": "samples", "timer": "time"}


def read_node_parameters(path: str | os.PathLike[str]) -> tuple[list[str] | None, str | None]:
    """Return `state.fields`, and the rule for ticks that `trigger` implies. None is "not set"."""
    document = parse_document(read_text(path, limits.SCENARIO.bytes), str(path), limits.SCENARIO)
    leaves = list(_leaves(document, ""))
    if not any(".ros__parameters." in name for name, _ in leaves):
        raise InputError(f"{path}: this has no ros__parameters, so it is no ROS 2 parameter file.")
    fields, trigger = (_only(leaves, name) for name in ("state.fields", "trigger"))
    return (
        [item.text("a field path") for item in fields.items()] if fields else None,
        _TICK_RULES[trigger.choice(_TICK_RULES)] if trigger else None,
    )


def _leaves(entry: Entry, name: str) -> Iterator[tuple[str, Entry]]:
    if isinstance(entry.value, dict):
        for key, item in entry.value.items():
            yield from _leaves(item, f"{name}.{key}")
    else:
        yield name, entry


def _only(leaves: list[tuple[str, Entry]], parameter: str) -> Entry | None:
    found = [entry for name, entry in leaves if name.endswith(f".ros__parameters.{parameter}")]
    for entry in found[1:]:
        if [item.value for item in entry.items()] != [item.value for item in found[0].items()]:
            raise entry.error(
                f"line {found[0].line} gives another value. Give a file for one node, or use the "
                "flags --fields and --ticks."
            )
    return found[0] if found else None
