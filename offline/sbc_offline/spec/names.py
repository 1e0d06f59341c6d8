"""The names that a problem file declares, and the values of its constants."""

import graphlib
from collections.abc import Mapping
from fractions import Fraction

from sbc_offline.spec import limits, values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope
from sbc_offline.spec.tokens import is_name, tokenise
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.model.sets import ONE_TURN, Box, Interval

VARIABLE_KEYS = ("states", "inputs", "disturbances")


def read_scope(top: Mapping[str, Entry]) -> Scope:
    """Return the scope of the dynamics: every variable in vector order, and every constant."""
    declared = {"dt": top["dt"]}
    for key in (*VARIABLE_KEYS, "constants"):
        for name, entry in _declarations(top, key).items():
            if not is_name(name):
                raise entry.error(
                    f"{quote(name)} is not a name. Use letters, digits and _, and no digit first."
                )
            if name in declared:
                raise entry.error(
                    f"the name {quote(name)} is taken by {declared[name].key} on line "
                    f"{declared[name].line}. Rename one of the two."
                )
            declared[name] = entry
    variables = tuple(name for key in VARIABLE_KEYS for name in _declarations(top, key))
    if len(variables) > limits.VARIABLES:
        raise declared[variables[limits.VARIABLES]].error(
            f"{len(variables)} states, inputs and disturbances are more than the limit of "
            f"{limits.VARIABLES}. Reduce the model."
        )
    constants: dict[str, Fraction] = {}
    scope = Scope(variables, constants)
    for name in _in_order_of_need({"dt": top["dt"], **_declarations(top, "constants")}):
        read = values.positive if name == "dt" else values.number
        constants[name] = read(declared[name], scope)
    return scope


def read_ranges(top: Mapping[str, Entry], key: str, scope: Scope) -> tuple[tuple[str, ...], Box]:
    """Return the names under one of `VARIABLE_KEYS`, and the box of their ranges.

    A state's end may be `UNBOUNDED`, and an angle has `ONE_TURN`.
    """
    entries = _declarations(top, key)
    read = _state_range if key == "states" else values.interval
    intervals = tuple(read(entry, scope) for entry in entries.values())
    if key != "disturbances":
        if not entries:
            raise top[key].error("there must be at least one. Add a line `name: [low, high]`.")
        for entry, (low, high) in zip(entries.values(), intervals, strict=True):
            if low == high:
                raise entry.error(
                    "this range is a single value. Widen it, or move the name to `constants`."
                )
    return tuple(entries), Box(intervals)


def read_angles(top: Mapping[str, Entry]) -> tuple[int, ...]:
    entries = _declarations(top, "states").values()
    return tuple(index for index, entry in enumerate(entries) if _is_angle(entry))


def read_assumed(top: Mapping[str, Entry], states: tuple[str, ...]) -> tuple[int, ...]:
    found = set()
    for item in top["assumed"].items() if "assumed" in top else ():
        name = item.text("the name of a state").strip()
        if name not in states:
            raise item.error(f"{quote(name)} is not a state. {suggest(name, states)}")
        if _is_angle(_declarations(top, "states")[name]):
            raise item.error(f"the angle {quote(name)} has no range to assume. Leave it out.")
        found.add(states.index(name))
    return tuple(sorted(found))


def _is_angle(entry: Entry) -> bool:
    return isinstance(entry.value, str) and entry.value.strip().lower() == "angle"


def _state_range(entry: Entry, scope: Scope) -> Interval:
    if _is_angle(entry):
        return ONE_TURN
    if len(entry.items()) != 2:
        raise entry.wrong_shape("[low, high] or `angle`")
    return values.open_interval(entry, scope)


def _declarations(top: Mapping[str, Entry], key: str) -> dict[str, Entry]:
    value = "number" if key == "constants" else "[low, high]"
    return top[key].mapping(f"a line `name: {value}` for each") if key in top else {}


def _in_order_of_need(constants: Mapping[str, Entry]) -> list[str]:
    """Return the constants' names, each after those that its value uses."""
    needs = {}
    for name, entry in constants.items():
        with values.located(entry):
            words = [token.text for token in tokenise(entry.text("a number"))]
        needs[name] = [word for word in words if word in constants]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise constants[cycle[0]].error(
            f"this constant depends on itself: {quote(' → '.join(cycle))}. Give one a number."
        ) from error
