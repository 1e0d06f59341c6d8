"""The robot alone, or robot and shadow together, as one system in unit coordinates.

The state y is the certificate's own variable: t, or (t, s) for the pair. The input z holds the
robot's inputs, then the shadow's, each scaled to [−1, 1]. The disturbance ω is scaled likewise.

A *point* is the same state in the user's units, as a list: [1, *x] or [1, *x, *shadow].
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import add

import numpy as np
from numpy.typing import NDArray

from sbc_ros.certificate.certificate import Certificate, OpacityPart
from sbc_ros.control.evaluation import Family, evaluator, lift, normalised
from sbc_ros.control.requirements import Clause, Requirements, opacity_clauses, safety_clauses
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box
from sbc_ros.model.uncertainty import estimate_error
from sbc_ros.tolerances import REACH

Vector = list[float]

# The inputs in the user's units (the robot's, then the shadow's), the status, and the next point
# without its leading 1. A plain tuple, because a named one would slow the idle tick.
Decision = tuple[Vector, str, Vector]


class System:
    """Dynamics, certified set, certified policy and requirements, each prepared once.

    With ``opacity`` it is the pair. The functions, all of lifted arguments:

    - ``advance``: (y, z) ↦ y⁺, with the disturbance at the centre of W
    - ``policy``: y ↦ z
    - ``foresee``: a point followed by inputs in the user's units ↦ (y⁺, z, the next point)
    - ``certified``: polynomials in y that are all ≤ 0 on the certified set
    - ``input_limits``: polynomials in z that are all ≤ 0 on U, given |z| ≤ 1
    - ``conditions``: both of these at once, in (y⁺, z)

    ``requirements`` is all that y must meet at every tick. ``monitored`` is this system's own
    part of that: safety for the robot alone, and opacity for the pair.
    """

    def __init__(self, certificate: Certificate, opacity: OpacityPart | None = None) -> None:
        problem = certificate.problem
        symbols = _Symbols(certificate, opacity)
        self.paired = opacity is not None
        self.size, self.inputs = size, inputs = symbols.size, symbols.inputs
        self.disturbances = len(problem.disturbances)
        self.input_box = problem.input_box * problem.input_box if opacity else problem.input_box
        self._limits = list(
            zip(self.input_box.low.tolist(), self.input_box.high.tolist(), strict=True)
        )
        scale = symbols.input_scale
        self._scales = list(zip(scale.centre.tolist(), scale.radius.tolist(), strict=True))

        self._domain = domain = certificate.safety.domain
        self._centre, self._reach = domain.centre.tolist(), REACH * float(domain.radius.min())
        full_frame = symbols.frame()
        self.frame = np.ascontiguousarray(full_frame[: 1 + size, : 1 + size])
        self.from_state = self.frame[1:, 1 : 1 + len(problem.states)]

        both = size + inputs
        y, z = Polynomial.variables(both)[:size], Polynomial.variables(both)[size:]
        one = Polynomial.constant(both, 1)
        successor = [_first(p, both) for p in symbols.successor]
        self.dynamics = Family(both + self.disturbances, symbols.successor)
        self.is_linear = not len(self.dynamics.curved)
        self._curved_axes = np.eye(size)[:, self.dynamics.curved]
        self.advance = evaluator(both, [one, *successor])
        next_point = [_first(p, both) for p in symbols.next_point]
        self.foresee = evaluator(both, [one, *successor, *z, *next_point], full_frame)
        columns = [
            [p, *(p.derivative(size + j) for j in range(inputs))] for p in (one, *successor, *z)
        ]
        self._response = evaluator(size, [_first(p, size) for row in columns for p in row])
        policy, m = symbols.policy(), len(problem.inputs)
        self.policy = evaluator(size, scale.to_unit(policy))
        lead = [b - a for a, b in zip(policy[:m], policy[m:], strict=False)]
        self._shadow_lead = evaluator(size, lead, self.frame)

        certified, limits = symbols.certified(), symbols.input_limits()
        self.certified = Family(size, certified)
        self.input_limits = Family(inputs, limits)
        self.conditions = Family(
            both, [*(p.compose(y) for p in certified), *(p.compose(z) for p in limits)]
        )
        safety, secrecy = symbols.clauses()
        self.requirements = Requirements(size, safety + secrecy)
        self.monitored = Requirements(size, secrecy) if opacity else self.requirements

        self.error = self.from_state @ box_generators(np.array(estimate_error(problem), float))
        self.is_exact = not (self.error.size or self.disturbances)

    def near(self, x: Vector) -> Vector:
        """Return the robot's state, cut off where it is so far out that powers could overflow."""
        if math.dist(x, self._centre) < self._reach:
            return x
        reach = REACH * self._domain.radius
        return list(np.clip(x, self._domain.centre - reach, self._domain.centre + reach).tolist())

    def unit_state(self, point: Vector) -> Array:
        """Return the lifted y of a point."""
        return np.asarray(self.frame.dot(point))

    def unit_command(self, command: Vector) -> Array:
        """Return the robot's part of z for a command in the user's units, cut off at REACH."""
        scales = zip(command, self._scales, strict=False)
        return np.array([min(max((u - centre) / r, -REACH), REACH) for u, (centre, r) in scales])

    def user_inputs(self, z: Array) -> Vector:
        """Return the inputs in the user's units, within their bounds whatever the rounding."""
        scales = zip(z.tolist(), self._scales, strict=False)
        return self.clipped([centre + r * v for v, (centre, r) in scales])

    def accompanied(self, point: Vector, command: Vector) -> Vector:
        """Add the shadow's input: it departs from its policy as ``command`` does from its own."""
        lead = self._shadow_lead(np.array(point)).tolist()
        return command + self.clipped(list(map(add, command, lead)))

    def next_point(self, point: Vector, inputs: Vector) -> Vector:
        """Return the successor in the user's units, without the leading 1."""
        outlook: Vector = self.foresee(np.array(point + inputs)).tolist()
        return outlook[-self.size :]

    def decision(self, point: Vector, z: Array, status: str) -> Decision:
        inputs = self.user_inputs(z)
        return inputs, status, self.next_point(point, inputs)

    def clipped(self, inputs: Vector) -> Vector:
        """Return the nearest inputs within the bounds, in the user's units."""
        return [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(inputs, self._limits)  # noqa: B905 (strict is slower)
        ]

    def response(self, y: Array) -> Array:
        """Return the matrix that takes the lifted z to the lifted (y⁺, z)."""
        return self._response(y).reshape(-1, 1 + self.inputs)

    def jacobians(self, states: Array, inputs: Array) -> Array:
        """Return ∂y⁺/∂(y, z) for each column of the lifted ``states`` and of ``inputs``."""
        calm = np.zeros((self.disturbances, inputs.shape[1]))
        slopes = self.dynamics.gradient(np.concatenate([states, inputs, calm]))
        return slopes[:, :, : self.size + self.inputs]

    def spread(self, y: Array, z: Array, generators: Array) -> Array:
        """Return generators around `advance` that cover the successors under every disturbance.

        ``generators`` lie around y, or around (y, z) if they have rows for both. With columns of y
        and z, the result has one set of generators for each.
        """
        (rows, count), columns = generators.shape, z.shape[1:]
        around = np.zeros((*columns, self.dynamics.size, count + self.disturbances))
        around[..., :rows, :count] = generators
        around[..., self.size + self.inputs :, count:] = np.eye(self.disturbances)
        centres = np.concatenate([y, z, np.zeros((self.disturbances, *columns))])
        linear: Array = self.dynamics.gradient(centres) @ around
        if self.is_linear:
            return linear
        rest = self.dynamics.remainder(centres, around).T[..., None] * self._curved_axes
        return np.concatenate([linear, rest], axis=-1)

    def surely_certified(self, y: Array) -> bool:
        """Say whether every state that the estimate y allows is in the certified set."""
        return bool((self.certified.values(y) + self._doubt(y)).max() <= 0)

    def possibly_certified(self, y: Array) -> bool:
        """Say whether the estimate y leaves it open that the state is in the certified set."""
        return bool((self.certified.values(y) - self._doubt(y)).max() <= 0)

    def _doubt(self, y: Array) -> Array | float:
        return self.certified.variation(y, self.error) if self.error.size else 0.0

    def admits(self, z: Array) -> NDArray[np.bool_]:
        """Say for z, or for each column, whether it meets the polynomial input constraints."""
        return np.asarray((self.input_limits.values(lift(z)) < 0).all(axis=0))


def box_generators(radii: Array) -> Array:
    """Return the generators of a box: one for each side that has a width."""
    return np.diag(radii)[:, radii > 0]


def scale_of(box: Box) -> Box:
    """Return ``box`` with sides of no width widened, so that one can divide by its radius."""
    return Box(tuple((a, b) if a < b else (a - 1, b + 1) for a, b in box.intervals))


def _first(polynomial: Polynomial, size: int) -> Polynomial:
    """Return the polynomial in its first ``size`` variables, with the others at zero."""
    terms = polynomial.terms().items()
    return Polynomial.from_terms(size, {e[:size]: c for e, c in terms if not any(e[size:])})


class _Symbols:
    """The exact polynomials of a `System`."""

    def __init__(self, certificate: Certificate, opacity: OpacityPart | None) -> None:
        self._problem = problem = certificate.problem
        self._safety, self._opacity = certificate.safety, opacity
        self._n, self._m = n, m = len(problem.states), len(problem.inputs)
        scale = scale_of(problem.input_box)
        self.input_scale = scale * scale if opacity else scale
        self.size, self.inputs = (2 * n, 2 * m) if opacity else (n, m)

        both = self.size + self.inputs
        variables = Polynomial.variables(both + len(problem.disturbances))
        point = self._point(variables[: self.size])
        u = self.input_scale.from_unit(variables[self.size : both])
        w = problem.disturbance_box.from_unit(variables[both:])
        self.next_point = [f.compose([*point[:n], *u[:m], *w]) for f in problem.dynamics]
        if opacity:
            self.next_point += [f.compose([*point[n:], *u[m:]]) for f in problem.nominal_dynamics]
        self.successor = self._unit(self.next_point)

    def frame(self) -> Array:
        """Return the matrix from a point followed by inputs to the lifted (y, z)."""
        both = self.size + self.inputs
        given = Polynomial.variables(both)
        rows = [*self._unit(given[: self.size]), *self.input_scale.to_unit(given[self.size :])]
        return evaluator(both, [Polynomial.constant(both, 1), *rows])(np.eye(1 + both))

    def policy(self) -> Sequence[Polynomial]:
        inputs = [self._of_state(k) for k in self._safety.policy]
        if self._opacity:
            inputs = [*(self._opacity.pair_policy or inputs), *self._opacity.shadow_policy]
        return inputs

    def certified(self) -> list[Polynomial]:
        barriers = [self._of_state(self._safety.barrier)]
        if self._opacity:
            barriers.append(self._opacity.barrier)
        sides = [side - 1 for y in Polynomial.variables(self.size) for side in (y, -y)]
        return [*map(normalised, barriers), *sides]

    def input_limits(self) -> list[Polynomial]:
        u = self.input_scale.from_unit(Polynomial.variables(self.inputs))
        return [
            normalised(-g.compose(u[start : start + self._m]))
            for start in range(0, self.inputs, self._m)
            for g in self._problem.input_constraints
        ]

    def clauses(self) -> tuple[list[Clause], list[Clause]]:
        """Return the clauses of safety, and those of opacity."""
        problem, point = self._problem, self._point(Polynomial.variables(self.size))
        x, shadow = point[: self._n], point[self._n :]
        opacity = self._opacity and problem.opacity
        secrecy = opacity_clauses(problem, opacity, x, shadow) if opacity else []
        return safety_clauses(problem, x), secrecy

    def _of_state(self, polynomial: Polynomial) -> Polynomial:
        return polynomial.compose(Polynomial.variables(self.size)[: self._n])

    def _point(self, y: Sequence[Polynomial]) -> list[Polynomial]:
        x = self._safety.domain.from_unit(y[: self._n])
        if self._opacity is None:
            return list(x)
        offset = self._opacity.offset_domain.from_unit(y[self._n :])
        return [*x, *(a - b for a, b in zip(x, offset, strict=True))]

    def _unit(self, point: Sequence[Polynomial]) -> list[Polynomial]:
        x = point[: self._n]
        t = self._safety.domain.to_unit(x)
        if self._opacity is None:
            return list(t)
        offset = [a - b for a, b in zip(x, point[self._n :], strict=True)]
        return [*t, *self._opacity.offset_domain.to_unit(offset)]
