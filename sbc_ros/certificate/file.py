"""The certificate file: a ROS 2 parameter file that rcl and PyYAML read alike."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import require_proof
from sbc_ros.certificate.parameters import from_parameters, to_tree
from sbc_ros.errors import InputError, ProofError
from sbc_ros.files import write_atomically

__all__ = ["from_parameters", "load_certificate", "parse_certificate", "save_certificate"]

_HEADER = """\
# An sbc_ros certificate: a problem, its barriers and policies, and their proof.
# It is a ROS 2 parameter file. `sbc verify` checks it; so does the node, before it uses it.
"""
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MAX_DEPTH = 16  # a certificate nests eight deep; far more would overflow the YAML reader's stack


def load_certificate(path: str | os.PathLike[str], verify: bool = True) -> Certificate:
    """Read a certificate file and, unless ``verify`` is false, check its proof."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this certificate ({error.strerror}). Check the path."
        ) from error
    certificate = parse_certificate(content, str(path))
    if verify:
        try:
            require_proof(certificate)
        except ProofError as error:
            raise ProofError(f"{path}: {error}") from error
    return certificate


def parse_certificate(content: str | bytes, source: str) -> Certificate:
    """Read a certificate file's content. The proof is not checked."""
    try:
        _refuse_what_rcl_would(content)
        _refuse_repeated_keys(yaml.compose(content, _LOADER))
        document = yaml.load(content, _LOADER)
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).replace('in "<byte string>", ', "at ").split())
        raise InputError(
            f"{source}: this is no ROS 2 parameter file: {reason}. "
            "Write the certificate again with `sbc synth`."
        ) from error
    flat: dict[str, Any] = {}
    for name, value in _flatten(document, ""):
        _, found, key = name.partition(".ros__parameters.")
        if found:
            flat[key] = value
    return from_parameters(flat, source)


def save_certificate(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    """Write a certificate, after checking the proof on the very text that is written."""
    content = certificate_text(certificate)
    require_proof(parse_certificate(content, str(path)))
    write_atomically(path, content)


def certificate_text(certificate: Certificate) -> str:
    tree = {"/**": {"ros__parameters": to_tree(certificate)}}
    return _HEADER + "".join(f"{line}\n" for line in _lines(tree, ""))


def _refuse_what_rcl_would(content: str | bytes) -> None:
    depth = 0
    for event in yaml.parse(content, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent) or depth > _MAX_DEPTH:
            raise ValueError("it has aliases or is nested too deeply")


def _refuse_repeated_keys(node: yaml.Node | None) -> None:
    """A reader would see one value, and the checker use the other."""
    seen = set()
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if str(key.value) in seen:
            raise ValueError(f"line {key.start_mark.line + 1} repeats the key {key.value!r}")
        seen.add(str(key.value))
        _refuse_repeated_keys(value)


def _flatten(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _flatten(value, f"{name}.{key}")
    else:
        yield name, node


def _lines(tree: dict[str, Any], indent: str) -> Iterator[str]:
    """Yield YAML lines, leaving out empty values: rcl would take `[]` for a byte array."""
    for key, value in tree.items():
        if isinstance(value, dict):
            if below := list(_lines(value, indent + "  ")):
                yield from (f"{indent}{key}:", *below)
        elif not isinstance(value, list):
            if value != "" or key == "name":
                yield f"{indent}{key}: {_scalar(value)}"
        elif value and isinstance(value[0], str) and key != "names":
            yield from (f"{indent}{key}:", *(f"{indent}  - {_scalar(item)}" for item in value))
        elif value:
            yield f"{indent}{key}: [{', '.join(map(_scalar, value))}]"


def _scalar(value: str | float) -> str:
    """Quote all text, since rcl reads a bare `y` as true. PyYAML's floats suit both readers."""
    style = '"' if isinstance(value, str) else None
    document = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=2**30)
    return document.partition("\n")[0]
