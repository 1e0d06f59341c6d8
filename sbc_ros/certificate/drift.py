"""Where a run can be during the input delay, before the first command acts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from sbc_ros.certificate.condition import span
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box
from sbc_ros.model.uncertainty import round_up

# Longer coefficients are rounded into the remainder: a nonlinear plant multiplies their length.
_LONGEST_DENOMINATOR = 2**256


@dataclass(frozen=True)
class Enclosure:
    """The states ``affine``(t) + r, for the start's variables t and some r in ``remainder``."""

    affine: tuple[Polynomial, ...]
    remainder: Box

    def point(self, size: int, remainder: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        """Return the states in ``size`` variables, of which the first are the start's."""
        pairs = zip(self.affine, remainder, strict=True)
        return tuple(Polynomial(size, a.numerators, a.denominator) + r for a, r in pairs)


def drift(problem: Problem, start: Sequence[Polynomial], disturbed: bool) -> Iterator[Enclosure]:
    """Yield an enclosure of the run under the idle input, for ticks 0 to ``input_delay``."""
    start_size = start[0].size
    nominal = problem.nominal_disturbance
    disturbances = problem.disturbance_box if disturbed else Box.between(nominal, nominal)
    enclosure = Enclosure(tuple(start), Box.symmetric([0] * len(start)))
    yield enclosure
    for _ in range(problem.input_delay):
        size, (_, r, w) = span(Box.symmetric([1] * start_size), enclosure.remainder, disturbances)
        idle = [Polynomial.constant(size, value) for value in problem.idle_input]
        arguments = [*enclosure.point(size, r), *idle, *w]
        affine, radii = zip(
            *(_split(f.compose(arguments), start_size) for f in problem.dynamics), strict=True
        )
        remainder = Box.symmetric(radii)
        for more in (problem.stand_in.dust, () if disturbed else problem.stand_in.shadow_error):
            remainder = remainder.widened(more) if more else remainder
        enclosure = Enclosure(affine, remainder)
        yield enclosure


def _split(polynomial: Polynomial, size: int) -> tuple[Polynomial, Fraction]:
    """Return the part that is affine in the first ``size`` variables, and a bound on the rest."""
    kept = {}
    rest = Fraction(0)
    for exponents, value in polynomial.terms().items():
        if sum(exponents) > 1 or any(exponents[size:]):
            rest += abs(value)
        else:
            short = value if value.denominator < _LONGEST_DENOMINATOR else round_up(value)
            kept[exponents[:size]] = short
            rest += short - value
    return Polynomial.from_terms(size, kept), round_up(rest)
