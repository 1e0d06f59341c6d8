"""The `dynamics` or `ode` section: one formula a state."""

from collections.abc import Sequence

from sbc_offline.spec import values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope, parse_formula
from sbc_offline.spec.tokens import tokenise
from sbc_offline.spec.wording import quote
from sbc_ros.model.formula import Formula, is_periodic, turns_with


def read_equations(
    section: Entry, states: tuple[str, ...], angles: tuple[int, ...], scope: Scope
) -> tuple[Formula, ...]:
    """Return the right sides in the order of ``states``."""
    entries = section.among(states, "state", "a line `state: formula` for each state")
    for state in states:
        if state not in entries:
            still = "0" if section.key == "ode" else state
            raise section.error(
                f"the state {quote(state)} has no equation. "
                f"Add one; if the state never changes, write `{state}: {still}`."
            )
    equations = []
    for index, state in enumerate(states):
        with values.located(entries[state]):
            equations.append(parse_formula(entries[state].text("a formula"), scope))
        is_angle = section.key != "ode" and index in angles
        fixed = [a for a in angles if not (is_angle and turns_with(equations[-1], a))]
        require_periodic(entries[state], equations[-1:], fixed, states)
    return tuple(equations)


def require_used(disturbances: Entry, section: Entry) -> None:
    """Refuse a disturbance that no equation mentions, since the proof would not cover it."""
    equations = section.mapping("equations").values()
    words = {token.text for entry in equations for token in tokenise(entry.text("a formula"))}
    for name, entry in disturbances.mapping("disturbances").items():
        if name not in words:
            raise entry.error(
                f"no equation uses this disturbance. Add it where it acts under `{section.key}`, "
                "or remove it."
            )


def require_periodic(
    entry: Entry, formulas: Sequence[Formula], angles: Sequence[int], names: Sequence[str]
) -> None:
    """Refuse formulas that would tell an angle from the same one a turn later."""
    for angle in angles:
        if not all(is_periodic(formula, angle) for formula in formulas):
            name = names[angle]
            raise entry.error(
                f"{name} is an angle, and this changes when {name} gains a whole turn. Use "
                f"sin({name}) and cos({name}), or give {name} a range [low, high] under `states`."
            )
