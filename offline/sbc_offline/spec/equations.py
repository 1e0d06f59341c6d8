"""The `dynamics` or `ode` section: one polynomial a state, affine in the inputs."""

from sbc_offline.spec import values
from sbc_offline.spec.approximation import advise
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import NotPolynomialError, Scope, parse_polynomial
from sbc_offline.spec.tokens import tokenise
from sbc_offline.spec.wording import quote
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box


def read_equations(
    section: Entry, states: tuple[str, ...], inputs: range, scope: Scope, box: Box
) -> tuple[Polynomial, ...]:
    """Return the right sides in the order of ``states``.

    The scope's variables range over ``box``, and those at the indices ``inputs`` are the inputs.
    """
    entries = section.among(states, "state", "a line `state: polynomial` for each state")
    for state in states:
        if state not in entries:
            still = "0" if section.key == "ode" else state
            raise section.error(
                f"the state {quote(state)} has no equation. "
                f"Add one; if the state never changes, write `{state}: {still}`."
            )
    return tuple(_equation(entries[state], inputs, scope, box) for state in states)


def require_used(disturbances: Entry, section: Entry) -> None:
    """Refuse a disturbance that no equation mentions, since the proof would not cover it."""
    equations = section.mapping("equations").values()
    words = {token.text for entry in equations for token in tokenise(entry.text("a polynomial"))}
    for name, entry in disturbances.mapping("disturbances").items():
        if name not in words:
            raise entry.error(
                f"no equation uses this disturbance. Add it where it acts under `{section.key}`, "
                "or remove it."
            )


def _equation(entry: Entry, inputs: range, scope: Scope, box: Box) -> Polynomial:
    with values.located(entry):
        try:
            equation = parse_polynomial(entry.text("a polynomial"), scope)
        except NotPolynomialError as error:
            raise entry.error(f"{error} {advise(error, inputs, scope, box)}") from error
    for exponents in equation.terms():
        if sum(exponents[index] for index in inputs) > 1:
            factors = zip(scope.variables, exponents, strict=True)
            term = "*".join(name + f"^{power}" * (power > 1) for name, power in factors if power)
            raise entry.error(
                f"the term {quote(term)} is not affine in the inputs. Make the product of inputs "
                "an input of its own, or make an input a state whose change is the new input."
            )
    return equation
