"""Changing values in a problem file's text, and nothing else: comments and layout stay."""

from __future__ import annotations

import json
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sbc_offline.spec import limits
from sbc_offline.spec.document import parse_document
from sbc_offline.spec.map_section import map_path

# The keys that lead to a value, and its new text, or that of each item of a list.
Changes = Mapping[tuple[str, ...], str | tuple[str, ...]]

_REMARK = "# Fitted by `sbc fit` to "


@dataclass(frozen=True, eq=False)
class _Node:
    """A value and its span in the text. An alias has the node that it stands for as ``copies``."""

    start: int
    end: int
    value: Any
    is_flow: bool = False
    copies: _Node | None = None


def rewritten(text: str, changes: Changes) -> str:
    """Return the text of a valid problem file with the changes. A missing top key is added."""
    if not changes:
        return text
    aliases: list[_Node] = []
    top = _tree(text, aliases)
    edits: dict[_Node, str] = {}
    for keys, new in changes.items():
        if keys[0] not in top.value:
            edits[_after_dt(text, top)] = _new_entry(text, top, f"{keys[0]}: {new}")
            continue
        node = top
        for key in keys:
            node = (node.copies or node).value[key]
        if isinstance(new, str):
            edits[node] = " " * (node.start == node.end) + new
        elif isinstance(node.value, list) and len(node.value) == len(new):
            edits |= dict(zip(node.value, new, strict=True))
        else:
            edits[node] = f"[{', '.join(new)}]"
    for alias in aliases:  # what copied a changed value keeps the old one
        assert alias.copies is not None
        gone = any(node.start <= alias.start < node.end for node in edits)
        if not gone and any(_overlap(alias.copies, node) for node in edits):
            edits[alias] = json.dumps(_plain(alias), ensure_ascii=False)
    for node in sorted(edits, key=lambda node: -node.start):
        end = node.start + len(text[node.start : node.end].rstrip())
        text = text[: node.start] + edits[node] + text[end:]
    return text


def moved(text: str, source: Path, target: Path) -> str:
    """Return the text with the map's paths counted from the folder of ``target``."""
    folder = os.path.realpath(target.parent)
    section = parse_document(text, str(source), limits.PROBLEM).mapping("keys").get("map")
    if section is None or section.is_blank or folder == os.path.realpath(source.parent):
        return text
    changes: dict[tuple[str, ...], str] = {}
    for key, entry in section.mapping("keys").items():
        if key in ("file", "keepout") and not entry.is_blank:
            path = map_path(entry)
            if not os.path.isabs(os.path.expanduser(entry.text("a path").strip())):
                new = Path(os.path.relpath(path.parent.resolve() / path.name, folder)).as_posix()
                is_plain = re.fullmatch(r"[\w./][\w./-]*", new, re.ASCII)
                changes["map", key] = new if is_plain else json.dumps(new, ensure_ascii=False)
    return rewritten(text, changes)


def remarked(text: str, log: str, margin: float) -> str:
    """Say in a last line where the bounds came from, in place of any earlier such line."""
    kept = [line for line in text.rstrip("\n").split("\n") if not line.startswith(_REMARK)]
    remark = f"{_REMARK}{log!a} with a margin of {100 * margin:g}%: evidence, not proof."
    return "\n".join([*kept, remark, ""])


def _tree(text: str, aliases: list[_Node]) -> _Node:
    spaced = re.sub("[\t\u00a0\u2009\u202f]", " ", text)  # as the reader does, but in place
    events: Iterator[Any] = yaml.parse(spaced, yaml.BaseLoader)
    anchors: dict[str, _Node] = {}

    def node(event: Any) -> _Node:
        start, end = event.start_mark.index, event.end_mark.index
        if isinstance(event, yaml.AliasEvent):
            aliases.append(_Node(start, end, None, copies=anchors[event.anchor or ""]))
            return aliases[-1]
        value: Any = getattr(event, "value", None)
        if isinstance(event, yaml.CollectionStartEvent):
            value = []
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                value.append(node(inner))
            end = inner.end_mark.index if event.flow_style and inner.end_mark else value[-1].end
            if isinstance(event, yaml.MappingStartEvent):
                keys = (unicodedata.normalize("NFC", _plain(key)).strip() for key in value[::2])
                value = dict(zip(keys, value[1::2], strict=True))
        found = anchors[event.anchor] = _Node(
            start, end, value, getattr(event, "flow_style", False)
        )
        return found

    return node(next(event for event in events if isinstance(event, yaml.MappingStartEvent)))


def _overlap(first: _Node, second: _Node) -> bool:
    return first.start < second.end and second.start < first.end


def _plain(node: _Node) -> Any:
    value = _plain(node.copies) if node.copies else node.value
    if isinstance(node.value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(node.value, list) else value


def _after_dt(text: str, top: _Node) -> _Node:
    end = len(text[: top.value["dt"].end].rstrip())
    end = end if top.is_flow else (text + "\n").index("\n", end)
    return _Node(end, end, None)


def _new_entry(text: str, top: _Node, entry: str) -> str:
    indent = top.start - text.rfind("\n", 0, top.start) - 1
    return f", {entry}" if top.is_flow else f"\n{' ' * indent}{entry}"
