"""The names that a problem file declares, and the values of its constants."""

import graphlib
from collections.abc import Mapping
from fractions import Fraction

from sbc_offline.spec import limits, values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope
from sbc_offline.spec.tokens import is_name, tokenise
from sbc_offline.spec.wording import quote
from sbc_ros.model.sets import Box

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
    """Return the names under one of `VARIABLE_KEYS`, and the box of their ranges."""
    entries = _declarations(top, key)
    intervals = tuple(values.interval(entry, scope) for entry in entries.values())
    if key != "disturbances":
        if not entries:
            raise top[key].error("there must be at least one. Add a line `name: [low, high]`.")
        for entry, (low, high) in zip(entries.values(), intervals, strict=True):
            if low == high:
                raise entry.error(
                    "this range is a single value. Widen it, or move the name to `constants`."
                )
    return tuple(entries), Box(intervals)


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
