"""Whether a function has a value all over its variables' ranges, and if not, where it has none."""

import math
from collections.abc import Sequence

from sbc_offline.spec.arithmetic import Arithmetic
from sbc_offline.spec.tokens import ExpressionError
from sbc_offline.spec.wording import quote
from sbc_ros.model.evaluation import FormulaMap
from sbc_ros.model.formula import POWER, Formula, Term, applied, variables_in
from sbc_ros.model.functions import Undefined
from sbc_ros.model.intervals import peak
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Box

_SEARCH_WORK = 20_000  # what a search counts for, in the units of `limits.WORK`
# A root's argument that touches zero, as a squared distance does, cannot be shown to stay at or
# above it by bounds. It passes if it never falls this share of its size below.
_TOUCHING = 1e-9


def require_defined(
    term: Term, text: str, names: Sequence[str], box: Box, arithmetic: Arithmetic
) -> None:
    """Raise `ExpressionError` if ``term``, which ``text`` writes, may have no finite value."""
    is_root = term.function == POWER and term.exponent > 0
    try:
        size = max(map(abs, box.range_of(applied(term, term.argument))))
        if size <= _largest(term) and not (is_root and box.range_of(term.argument)[0] < 0):
            return
    except Undefined:
        pass
    arithmetic.spend(_SEARCH_WORK)
    point = _negative_at(term.argument, box) if is_root else _unbounded_at(term, box)
    if point is not None:
        place = ", ".join(
            f"{names[i]} = {_rounded(point[i], box.radius[i]):.12g}"
            for i in variables_in([term.argument])
        )
        raise ExpressionError(
            f"{quote(text)} has no finite value at or near {place}. "
            "Narrow the ranges so that they leave this out, or change the formula."
        )


def _negative_at(argument: Formula, box: Box) -> Array | None:
    values = FormulaMap(len(box), [argument], box.frame)([box.low, box.centre, box.high])
    lowest = peak(-argument, box, enough=(allowed := _TOUCHING * float(abs(values).max())))
    return lowest.point if lowest.reached > allowed else None


def _unbounded_at(term: Term, box: Box) -> Array | None:
    for sign in (1, -1):
        highest = peak(applied(term, term.argument) * sign, box, enough=_largest(term))
        if highest.bound > _largest(term):
            return highest.doubt
    return None


def _largest(term: Term) -> float:
    return 1e12 if term.function == "tan" else 1e299  # `pi/2` is a hair short of the pole


def _rounded(value: float, radius: float) -> float:
    return float(round(value, 4 - math.floor(math.log10(radius or 1)))) + 0.0
