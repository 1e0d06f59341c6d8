"""How far the controller's estimate can be from the state that its command will act on."""

from fractions import Fraction

from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box

# Bounds are rounded up to this many binary digits, or they would lengthen with every tick of delay.
_DIGITS = 40


def estimate_error(problem: Problem) -> tuple[Fraction, ...]:
    """Return a bound per state on |estimate − x|, for x at the tick when a command acts.

    The estimate is the measurement, carried over the input delay by the nominal model and the
    commands in flight. The bound holds while the true state is safe.
    """
    error = problem.measurement_error
    n, m = len(problem.states), len(problem.inputs)
    for _ in range(problem.input_delay):
        box = problem.safe_box * problem.input_box * problem.disturbance_box * Box.symmetric(error)
        point = Polynomial.variables(len(box))
        believed = [x + e for x, e in zip(point[:n], point[-n:], strict=True)]
        differences = (
            nominal.compose([*believed, *point[n : n + m]]) - true.compose(point[:-n])
            for nominal, true in zip(problem.nominal_dynamics, problem.dynamics, strict=True)
        )
        pairs = zip(differences, problem.stand_in.dust or (Fraction(0),) * n, strict=True)
        error = tuple(round_up(max(map(abs, box.range_of(d))) + dust) for d, dust in pairs)
    return error


def round_up(value: Fraction) -> Fraction:
    """Return a short binary fraction that is at least ``value``, and zero for zero."""
    unit = Fraction(2) ** (value.numerator.bit_length() - value.denominator.bit_length() - _DIGITS)
    return -(-value // unit) * unit
