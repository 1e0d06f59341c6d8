"""How an expression changes, to first order, when the certificate's polynomials move."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

from sbc_offline.sos.axes import Axes
from sbc_offline.sos.monomials import Terms, factors, multiply, to_terms, variable
from sbc_ros.certificate.condition import Call, Expander, Expression


def names_in(expression: Expression) -> set[str]:
    """Return the names of the certificate's polynomials that an expression uses."""
    return {call.function for call in calls_in(expression) if isinstance(call.function, str)}


def calls_in(expression: Expression) -> list[Call]:
    """Return each call once, ahead of all the calls among its arguments."""
    finished: dict[Call, None] = {}

    def visit(part: Expression) -> None:
        if isinstance(part, Call) and part not in finished:
            for argument in part.arguments:
                visit(argument)
            finished[part] = None

    visit(expression)
    return list(reversed(finished))


def tangent(
    expression: Expression,
    weight: Terms,
    expand: Expander,
    bases: Mapping[str, Sequence[int]],
    axes: Axes | None = None,
) -> Iterator[tuple[str, int, Terms]]:
    """Yield (name, i, derivative of weight · expression by that polynomial's i-th coefficient).

    ``bases`` has the monomials of the polynomials that move, in the variables of ``axes`` if
    there are any. This is the chain rule in reverse.
    """
    calls = _moving(calls_in(expression), bases)
    weights: dict[Expression, Terms] = {expression: weight}
    for call in calls:
        if call not in weights:
            continue
        function, arguments = expand.function(call), [expand(a) for a in call.arguments]
        if isinstance(call.function, str) and call.function in bases:
            powers = {0: weights[call]}
            point = [s.compose(arguments) for s in axes.coordinates] if axes else arguments
            values = [to_terms(coordinate) for coordinate in point]
            for index, key in enumerate(bases[call.function]):
                if key:
                    last = factors(key, function.size)[-1]
                    powers[key] = multiply(powers[key - variable(last)], values[last])
                yield call.function, index, powers[key]
        for index, argument in enumerate(call.arguments):
            if isinstance(argument, Call) and argument in calls:
                slope = function.derivative(index)
                if slope.numerators:
                    total = weights.setdefault(argument, {})
                    share = multiply(weights[call], to_terms(slope.compose(arguments)))
                    for key, value in share.items():
                        total[key] = total.get(key, 0.0) + value


def _moving(calls: Sequence[Call], names: Collection[str]) -> dict[Call, None]:
    """Keep the calls that depend on a polynomial in ``names``, in their order."""
    moving: set[Call] = set()
    for call in reversed(calls):
        named = isinstance(call.function, str) and call.function in names
        if named or any(isinstance(a, Call) and a in moving for a in call.arguments):
            moving.add(call)
    return {call: None for call in calls if call in moving}
