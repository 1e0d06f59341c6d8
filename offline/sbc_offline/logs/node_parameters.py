"""What the controller node's parameter file says about its topics."""

from __future__ import annotations

import os
from collections.abc import Iterator

from sbc_offline.logs.layout import Layout, Place
from sbc_offline.spec import limits
from sbc_offline.spec.document import Entry, parse_document
from sbc_offline.spec.text import read_text
from sbc_ros.errors import InputError

_TICK_RULES = {"state": "samples", "timer": "time"}


def read_node_parameters(path: str | os.PathLike[str]) -> Layout:
    """Return the layout of a bag of that node's topics, with the rule that `trigger` implies."""
    document = parse_document(read_text(path, limits.SCENARIO.bytes), str(path), limits.SCENARIO)
    leaves = list(_leaves(document, ""))
    if not any(".ros__parameters." in name for name, _ in leaves):
        raise InputError(f"{path}: this has no ros__parameters, so it is no ROS 2 parameter file.")

    def texts(parameter: str) -> tuple[str, ...]:
        entry = _only(leaves, parameter)
        return tuple(item.text("a name") for item in entry.items()) if entry else ()

    def place(role: str) -> Place:
        return Place(None, (), texts(f"{role}.fields"), "".join(texts(f"{role}.type")) or None)

    trigger = _only(leaves, "trigger")
    return Layout(
        place("state"),
        place("extra_state"),
        texts("extra_state.states"),
        place("command"),
        ticks=_TICK_RULES[trigger.choice(_TICK_RULES)] if trigger else None,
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
