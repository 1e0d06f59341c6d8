"""The certificate file: a ROS 2 parameter file that rcl and PyYAML read alike."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import yaml

from sbc_ros import examples
from sbc_ros.certificate.blocks import Block, node_name, overlap, read_blocks
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import BASE_WORK, require_proof
from sbc_ros.certificate.parameters import from_parameters as _from_parameters
from sbc_ros.certificate.parameters import to_tree
from sbc_ros.certificate.rounding import RoundingWarning, rounding_fault
from sbc_ros.errors import InputError, ProofError
from sbc_ros.files import write_atomically
from sbc_ros.model.work import TooMuchWork, limited

_HEADER = """\
# An sbc_ros certificate: a problem, its barriers and policies, and their proof.
# It is a ROS 2 parameter file. `sbc verify` checks it; so does the node, before it uses it.
"""
_MAX_BYTES = 64 * 2**20
_ANY_NODE = "/**"


def load_certificate(
    path: str | os.PathLike[str], verify: bool = True, node: str | None = None
) -> Certificate:
    """Read a certificate file, or an example by name. Unless ``verify`` is false, check its proof.

    Of a file with certificates for several nodes, all are checked, and ``node`` says which to take.
    """
    found = read_certificates(path)
    if verify:
        for certificate, source in distinct(found, str(path)):
            with naming(source):
                require_proof(certificate)
            if fault := rounding_fault(certificate):
                warnings.warn(f"{source}: {fault}", RoundingWarning, stacklevel=2)
    return _choose(found, node, str(path))


def read_certificates(path: str | os.PathLike[str]) -> dict[str, Certificate]:
    """Return a file's certificates by the names of their nodes. No proof is checked."""
    try:
        with open(examples.certificate_path(path), "rb") as stream:
            content = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this certificate ({error.strerror}). Check the path."
        ) from error
    if len(content) > _MAX_BYTES:
        raise InputError(
            f"{path}: no certificate is larger than {_MAX_BYTES // 2**20} MiB. Check the path."
        )
    return _parse_all(content, str(path))


def parse_certificate(content: str | bytes, source: str) -> Certificate:
    """Read the content of a file with one certificate. The proof is not checked."""
    return _choose(_parse_all(content, source), None, source)


def from_parameters(flat: Mapping[str, Any], source: str) -> Certificate:
    """Read a certificate from parameters with dotted names, within the work limit."""
    try:
        with limited(BASE_WORK):
            return _from_parameters(flat, source)
    except TooMuchWork as error:
        raise TooMuchWork(f"{source}: {error}") from error


def distinct(found: Mapping[str, Certificate], source: str) -> list[tuple[Certificate, str]]:
    """Return each different certificate once, with the words that tell a user which one it is."""
    kept: list[tuple[Certificate, str]] = []
    for node, certificate in found.items():
        if all(certificate != earlier for earlier, _ in kept):
            kept.append((certificate, _place(source, node, len(found))))
    return kept


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put ``source`` in front of what the checker raises, which knows of no file."""
    try:
        yield
    except (InputError, ProofError) as error:
        raise type(error)(f"{source}: {error}") from error


def save_certificate(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    """Write a certificate, after checking the proof on the very text that is written."""
    content = certificate_text(certificate)
    require_proof(parse_certificate(content, str(path)))
    write_atomically(path, content)


def certificate_text(certificate: Certificate) -> str:
    # The node's own default, `policy`, is for older files. The proof stays last.
    tree = {_ANY_NODE: {"ros__parameters": {"idle": "hold", **to_tree(certificate)}}}
    return _HEADER + "".join(f"{line}\n" for line in _lines(tree, ""))


def _parse_all(content: str | bytes, source: str) -> dict[str, Certificate]:
    try:
        blocks: dict[str, Block] = read_blocks(content, "certificate.") or {_ANY_NODE: {}}
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).replace('in "<byte string>", ', "at ").split())
        raise InputError(
            f"{source}: this is no ROS 2 parameter file with one reading: {reason}. "
            "Undo the edit, or write the certificate again with `sbc synth`."
        ) from error
    return {
        node: from_parameters(block, _place(source, node, len(blocks)))
        for node, block in blocks.items()
    }


def _choose(found: Mapping[str, Certificate], node: str | None, source: str) -> Certificate:
    wanted = node_name(node or _ANY_NODE)
    fitting = distinct({name: c for name, c in found.items() if overlap(name, wanted)}, source)
    if len(fitting) != 1:
        raise InputError(
            f"{source}: this file has {'different certificates' if fitting else 'no certificate'} "
            f"for {node or 'its nodes'}; it names {', '.join(found)}. Give each a file of its own, "
            "or choose one in Python with load_certificate(path, node=NAME)."
        )
    return fitting[0][0]


def _place(source: str, node: str, count: int) -> str:
    return f"{source}, under {node}" if count > 1 else source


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
    if isinstance(value, str) and value.isascii() and value.isprintable():
        return json.dumps(value)  # the same text, and far sooner for a long witness
    document = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=2**30)
    return document.partition("\n")[0]
