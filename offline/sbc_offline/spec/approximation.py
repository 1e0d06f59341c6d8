"""Advice for a term such as sin(x) or 1/x: a polynomial plus a disturbance that covers the rest."""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, Context

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial import Polynomial as Series

from sbc_offline.spec.expression import FUNCTIONS, NotPolynomialError, Scope
from sbc_offline.spec.tokens import is_name
from sbc_ros.model.sets import Box

_SAMPLES = 4001
# Covers what the error can gain between two samples.
_ALLOWANCE = 1.05
# Over a wider argument, the samples would no longer follow a sine.
_WIDEST_ANGLE = 100
_LONGEST_TERM = 60

_GENERAL = (
    "Write a polynomial that is close to it, plus a disturbance that bounds the rest. For "
    "|x| <= 1, sin(x) becomes `(x - x^3/6 + w)` with `w: [-0.0082, 0.0082]` under `disturbances`."
)


def advise(term: NotPolynomialError, inputs: range, scope: Scope, box: Box) -> str:
    """Return what to write in place of the term, fitted over the variables' ranges ``box``."""
    function = (lambda value: 1 / value) if term.function == "1/" else FUNCTIONS.get(term.function)
    if function is None or len(term.term) > _LONGEST_TERM or term.argument.degree() > 2:
        return _GENERAL
    try:
        low, high = map(float, box.range_of(term.argument))
        span = f"{term.inner} in [{low:.6g}, {high:.6g}]"
        if _is_singular(term.function, low, high):
            return (
                f"It is unbounded or undefined for some {span}, so no polynomial can stand for it. "
                f"Narrow the ranges first. {_GENERAL}"
            )
        if low == high or (term.function in ("sin", "cos") and high - low > _WIDEST_ANGLE):
            return _GENERAL
        degree = 1 if term.argument.degree(inputs) else 3
        with np.errstate(all="raise", under="ignore"):
            fitted, error = _fit(function, term.inner, low, high, degree)
    except ArithmeticError:
        return _GENERAL
    name = "w"
    while scope.declares(name):
        name += "_"
    factor = "" if term.factor == "1" else f"{term.factor}*"
    return (
        f"For {span}, write `{factor}({fitted} + {name})` in its place and add "
        f"`{name}: [-{error:g}, {error:g}]` under `disturbances`, which bounds the rest. "
        "Narrower ranges give a smaller bound."
    )


def _is_singular(function: str, low: float, high: float) -> bool:
    if function == "tan":
        return math.floor(low / math.pi + 0.5) != math.floor(high / math.pi + 0.5)
    return {"1/": low <= 0 <= high, "log": low <= 0, "sqrt": low < 0}.get(function, False)


def _fit(
    function: Callable[[float], float], inner: str, low: float, high: float, degree: int
) -> tuple[str, float]:
    """Return a Chebyshev interpolant as text, and a bound on the error of what that text says."""
    sample = np.vectorize(function, otypes=[float])
    centre, radius = float(f"{(low + high) / 2:.6g}"), (high - low) / 2
    series = Chebyshev.interpolate(sample, degree, domain=[low, high])
    about_centre = series(Series([centre, 1.0])).coef
    sizes = np.abs(about_centre) * radius ** np.arange(len(about_centre))
    rounded = [
        float(f"{value:.6g}") if size > 1e-9 * sizes.max() else 0.0
        for value, size in zip(about_centre, sizes, strict=True)
    ]
    points = np.clip(low + radius * (1 + np.cos(np.linspace(0, np.pi, _SAMPLES))), low, high)
    error = _ALLOWANCE * float(np.abs(sample(points) - Series(rounded)(points - centre)).max())
    base = inner if is_name(inner) and not centre else f"({inner}{_signed(-centre)})"
    powers = ["", f"*{base}", *(f"*{base}^{power}" for power in range(2, degree + 1))]
    text = "".join(_signed(c) + power for c, power in zip(rounded, powers, strict=False) if c)
    bound = Context(prec=2, rounding=ROUND_CEILING).create_decimal(error)
    return text.removeprefix(" + ").strip() or "0", float(bound)


def _signed(value: float) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.6g}" if value else ""
