"""Which states each topic carries. The nodes and the reader of bags share this; it needs no ROS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sbc_ros.errors import InputError
from sbc_ros.nodes.fields import DEFAULT_PATHS, Fields

STATE, EXTRA_STATE, SETPOINT = "state", "extra_state", "setpoint"


class Source(NamedTuple):
    """The topic of this ``role`` holds, at ``fields``, the entries ``columns`` of a vector."""

    role: str
    columns: tuple[int, ...]
    fields: Fields


def state_sources(settings: Mapping[str, Any], states: Sequence[str]) -> list[Source]:
    """Return `state`, and `extra_state` if `extra_state.states` hands it some of the states.

    ``settings`` are node parameters by their dotted names. Any of them may be missing.
    """
    extra = _named(settings, EXTRA_STATE, states)
    rest = [column for column in range(len(states)) if column not in extra]
    if not rest:
        raise InputError("parameter extra_state.states names every state. Leave some for `state`.")
    parts = {STATE: rest, EXTRA_STATE: extra}
    return [source(settings, role, columns) for role, columns in parts.items() if columns]


def setpoint_source(settings: Mapping[str, Any], states: Sequence[str]) -> Source:
    """Return `setpoint`, which gives all the states unless `setpoint.states` names some."""
    return source(settings, SETPOINT, _named(settings, SETPOINT, states) or range(len(states)))


def source(settings: Mapping[str, Any], role: str, columns: Sequence[int]) -> Source:
    try:
        fields = Fields(settings.get(f"{role}.fields") or DEFAULT_PATHS, len(columns))
    except InputError as error:
        raise InputError(f"parameter {role}.fields: {error}") from None
    return Source(role, tuple(columns), fields)


def _named(settings: Mapping[str, Any], role: str, states: Sequence[str]) -> list[int]:
    names = settings.get(f"{role}.states") or ()
    if len(set(names) & set(states)) < len(names):
        raise InputError(
            f"parameter {role}.states is {list(names)}. Name some of {', '.join(states)}, "
            "each at most once."
        )
    return [states.index(name) for name in names]
