"""Declares a table of parameters, and the certificate's, on a node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.file import from_parameters
from sbc_ros.errors import InputError
from sbc_ros.nodes.parameters import Parameter, Settings, misspelt, resolve

_CERTIFICATE = "certificate"


def declare(
    node: Node, table: Sequence[Parameter], defaults: Settings | None = None
) -> dict[str, Any]:
    """Describe and lock the parameters of a node that took in all its overrides; return values.

    ``defaults`` replace those of the table.
    """
    given = _values(node, "")
    for warning in misspelt(table, given):
        node.get_logger().warning(warning)
    settings = resolve(table, {**(defaults or {}), **given})
    for row in table:
        if row.name in given:
            node.undeclare_parameter(row.name)
        descriptor = ParameterDescriptor(
            description=row.description + (f" Unit: {row.unit}." if row.unit else ""),
            additional_constraints=row.constraint,
            read_only=not row.live,
            dynamic_typing=row.is_list,  # so that it can be unset, and take whole numbers
        )
        node.declare_parameter(row.name, settings[row.name], descriptor, ignore_override=True)
    for key, value in _values(node, _CERTIFICATE).items():
        node.undeclare_parameter(f"{_CERTIFICATE}.{key}")
        descriptor = ParameterDescriptor(description="Part of the certificate.", read_only=True)
        node.declare_parameter(f"{_CERTIFICATE}.{key}", value, descriptor, ignore_override=True)
    return settings


def read_certificate(node: Node) -> Certificate:
    """Return the certificate that the node was started with. Its proof is not checked here."""
    flat = {f"{_CERTIFICATE}.{key}": value for key, value in _values(node, _CERTIFICATE).items()}
    if not flat:
        raise InputError(
            "no certificate was given: start the node with --ros-args --params-file CERTIFICATE, "
            "where CERTIFICATE is a file from `sbc synth`."
        )
    return from_parameters(flat, "the certificate in --params-file")


def _values(node: Node, prefix: str) -> dict[str, Any]:
    return {name: found.value for name, found in node.get_parameters_by_prefix(prefix).items()}
