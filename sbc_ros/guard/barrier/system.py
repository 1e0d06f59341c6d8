"""The robot alone, or robot and shadow together, as one system in unit coordinates.

The state y is the certificate's own variable: t, or (t, s) for the pair. The input z holds the
robot's inputs, then the shadow's, each scaled to [−1, 1]. The disturbance ω is scaled likewise.
Both y and (y, z) are lifted: see `sbc_ros.model.numeric`.

The plant is the certificate's model. Where that stands for other equations, ω holds its remainders,
the shadow's among them, and its requirements are tight enough to hold between ticks too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sbc_ros.certificate.certificate import Certificate, OpacityPart
from sbc_ros.guard.barrier.recorded import mapped, recorded
from sbc_ros.guard.barrier.requirements import (
    Clause,
    Requirements,
    between_clauses,
    opacity_clauses,
    safety_clauses,
)
from sbc_ros.guard.rule import Estimate, Inputs, Vector
from sbc_ros.model.bounds import Family, box_generators, lifted_map, normalised, times
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.rounding import rounding_of
from sbc_ros.model.sets import Box
from sbc_ros.model.uncertainty import estimate_error
from sbc_ros.tolerances import MARGIN, PLAN_LEEWAY, PLAN_MARGIN


class System:
    """Dynamics, certified set, certified policy and requirements, each prepared once.

    With ``opacity`` it is the pair.

    - ``dynamics``: (y, z, ω) ↦ y⁺; ``successor`` holds those polynomials for ω = 0, the centre of W
    - ``advance``: (y, z) ↦ y⁺ for that ω; ``foresee``: (y, z) ↦ (y⁺, z)
    - ``policy``: y ↦ z; ``policies`` holds those polynomials for inputs in the user's units
    - ``certified``: polynomials in y that are all ≤ 0 on the certified set
    - ``input_limits``: polynomials in z that are all ≤ 0 on U, given |z| ≤ 1
    - ``conditions``: both of these at once, in (y⁺, z)
    - ``between``: None, or clauses on (y, z) for a tick so long that the proof looks inside it.
      ``conditions`` then ends with ``sides``, those of one option, and is in (y⁺, z, y)
    - ``requirements``: all that y must meet at every tick; ``monitored``: this system's own part of
      that, which is safety for the robot alone and opacity for the pair

    ``calm`` is the nominal ω. ``error`` has the generators around the y of a measured estimate.
    ``rounding`` bounds what
    rounding does to y in a tick, and ``blur`` what that does to a condition or requirement.
    """

    def __init__(self, certificate: Certificate, opacity: OpacityPart | None = None) -> None:
        problem = certificate.model
        symbols = _Symbols(certificate, opacity)
        self.paired = opacity is not None
        self.size, self.inputs = size, inputs = symbols.size, symbols.inputs
        self.disturbances = len(symbols.errors)
        self._m, both = len(problem.inputs), size + inputs

        self.input_scale = scale = symbols.input_scale
        self._scales = list(zip(scale.centre.tolist(), scale.radius.tolist(), strict=True))
        box = problem.input_box
        self.input_bounds = box.low, box.high
        self._limits = list(zip(box.low.tolist(), box.high.tolist(), strict=True)) * 2
        states = Box(problem.state_box.intervals * (1 + self.paired))
        self.unit_states = PolynomialMap(size, symbols.to_unit(size), states.frame)
        self._unit_both = PolynomialMap(both, symbols.to_unit(both), (states * scale).frame)
        by_state = self.unit_states.jacobian(states.centre)[1:]
        self.from_state = by_state[:, : len(problem.states)]

        y, z = Polynomial.variables(both)[:size], Polynomial.variables(both)[size:]
        one = Polynomial.constant(both, 1)
        self.successor = [restricted(p, both) for p in symbols.successor]
        self.dynamics = Family(both + self.disturbances, symbols.successor)
        self.is_linear = not len(self.dynamics.curved)
        self._curved_axes = np.eye(size)[:, self.dynamics.curved]
        self.advance = lifted_map(both, [one, *self.successor])
        between = symbols.between()
        self.between = Requirements(both, between) if between else None
        self.outlook = [one, *self.successor, *z, *(y if between else ())]
        self.foresee = lifted_map(both, self.outlook)
        self.policies = symbols.policy()
        self.policy = lifted_map(size, scale.to_unit(self.policies))

        certified, limits = symbols.certified(), symbols.input_limits()
        self.certified = Family(size, certified)
        self.input_limits = Family(inputs, limits)
        sides = [normalised(clause.options[0]) for clause in between if len(clause.options) == 1]
        self.sides = Family(both, sides)
        seen = Polynomial.variables(len(self.outlook) - 1)
        conditions = [p.compose(seen[:size]) for p in certified]
        conditions += [p.compose(seen[size:both]) for p in limits]
        conditions += [p.compose(seen[both:] + seen[size:both]) for p in sides]
        self.conditions = Family(len(seen), conditions)
        safety, secrecy = symbols.clauses()
        self.requirements = Requirements(size, safety + secrecy)
        self.monitored = Requirements(size, secrecy) if opacity else self.requirements

        self.error = self.from_state @ box_generators(np.array(estimate_error(problem), float))
        nominal = np.zeros(self.disturbances)
        nominal[: len(problem.disturbances)] = problem.nominal_disturbance
        self.calm = (nominal - symbols.errors.centre) / scale_of(symbols.errors).radius
        self.is_exact = not (self.error.size or self.disturbances)
        rounding = np.tile(rounding_of(problem).total, 1 + self.paired)
        self.rounding = float((np.abs(by_state) @ rounding).max())
        families = (
            self.conditions,
            self.requirements.options,
            (self.between or self.monitored).options,
        )
        self.blur = self.rounding * max(family.steepness for family in families)
        self.margin = MARGIN + self.blur
        self.plan_margin = PLAN_MARGIN + (1 + PLAN_LEEWAY) * self.blur

        # A measured estimate has at most this many generators, once carried over a short delay.
        gained = 0 if self.is_exact else self.disturbances + len(self.dynamics.curved) + 1
        usual = sum(map(bool, problem.measurement_error)) + min(problem.input_delay, 8) * gained
        self._no_doubt = [0.0] * (usual * len(problem.states))
        self._bounds = recorded(self._bounds_at, both, len(self._no_doubt))

    def unit_state(self, estimate: Estimate) -> Array:
        """Return the y of an estimate's centre."""
        state, _, shadow = estimate
        return self.unit_states.array_at(state + shadow if shadow else state)

    def unit_both(self, estimate: Estimate, inputs: Inputs) -> Array:
        """Return the (y, z) of an estimate's centre and of inputs."""
        return self._unit_both.array_at(_joined(estimate, inputs))

    def bounds(self, estimate: Estimate, inputs: Inputs) -> Vector:
        """Return `upper` for an estimate and inputs."""
        point, doubt = _joined(estimate, inputs), estimate.doubt
        if not doubt.size:
            return self._bounds(point + self._no_doubt)
        if doubt.size <= len(self._no_doubt):  # generators of no length change nothing
            return self._bounds(point + doubt.T.ravel().tolist() + self._no_doubt[doubt.size :])
        return list(self._bounds_at(np.array(point), doubt.T.ravel())[0].tolist())

    def _bounds_at(self, point: Array, doubt: Array) -> list[Array]:
        generators = self.from_state.dot(doubt.reshape(-1, self.from_state.shape[1]).T)
        return [self.upper(mapped(self._unit_both, point), generators)]

    def upper(self, both: Array, doubt: Array) -> Array:
        """Bound ``conditions`` over all that can follow (y, z), with generators around y.

        For columns of (y, z), the result has a column each.
        """
        outlook, split = self.foresee(both), 1 + self.size
        values = self.conditions.values(outlook)
        if doubt.size or not self.is_exact:
            spread = self.spread(both[:split], both[split:], doubt)
            values[: self.certified.count] += self.certified.variation(outlook[:split], spread)
        if doubt.size and self.sides.count:
            values[-self.sides.count :] += self.sides.variation(both, self.with_inputs(doubt))
        return values

    def unit_doubt(self, estimate: Estimate) -> Array:
        """Return an estimate's generators around y."""
        return np.asarray(self.from_state.dot(estimate.doubt))

    def with_inputs(self, doubt: Array) -> Array:
        """Return generators around y as ones around (y, z), for inputs that are known."""
        return np.vstack([doubt, np.zeros((self.inputs, doubt.shape[1]))])

    def user_inputs(self, z: Vector) -> Inputs:
        """Return the inputs in the user's units, within their bounds whatever the rounding."""
        scales = zip(z, self._scales)  # noqa: B905 (strict is slower)
        values = self.clipped([centre + r * v for v, (centre, r) in scales])
        return Inputs(values[: self._m], values[self._m :] or None)

    def clipped(self, values: Vector) -> Vector:
        """Return the nearest inputs within the bounds, in the user's units."""
        return [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(values, self._limits)  # noqa: B905 (strict is slower)
        ]

    def spread(self, y: Array, z: Array, generators: Array) -> Array:
        """Return generators around `advance` that cover the successors under every disturbance.

        ``generators`` lie around y, or around (y, z) if they have rows for both. With columns of y
        and z, the result has one set of generators for each, unless the plant is linear.
        """
        rows, first = len(generators), self.size + self.inputs
        if self.is_linear:
            slopes = self._constant_slopes
            return np.concatenate([slopes[:, :rows].dot(generators), slopes[:, first:]], axis=1)
        count, columns = generators.shape[1], z.shape[1:]
        around = np.zeros_like(z, shape=(*columns, self.dynamics.size, count + self.disturbances))
        around[..., :rows, :count] = generators
        around[..., first:, count:] = np.eye(self.disturbances)
        centres = np.concatenate([y, z, np.zeros((self.disturbances, *columns))])
        dynamics = self.dynamics
        return self.spread_by(dynamics.gradient(centres), dynamics.term_sizes(centres), around)

    def spread_by(self, slopes: Array, term_sizes: Array, around: Array) -> Array:
        """Return `spread` from the dynamics' Taylor terms at (y, z, 0) and generators around it."""
        rest = self.dynamics.remainder_by(term_sizes, around).T[..., None] * self._curved_axes
        return np.concatenate([times(slopes, around), rest], axis=-1)

    @cached_property
    def _constant_slopes(self) -> Array:
        return self.dynamics.gradient(np.eye(1 + self.dynamics.size)[0])


def _joined(estimate: Estimate, inputs: Inputs) -> Vector:
    if estimate.shadow and inputs.shadow_input:
        return estimate.state + estimate.shadow + inputs.command + inputs.shadow_input
    return estimate.state + inputs.command


def scale_of(box: Box) -> Box:
    """Return ``box`` with sides of no width widened, so that one can divide by its radius."""
    return Box(tuple((a, b) if a < b else (a - 1, b + 1) for a, b in box.intervals))


def restricted(polynomial: Polynomial, size: int) -> Polynomial:
    """Return the polynomial in its first ``size`` variables, with the others at zero."""
    terms = polynomial.terms().items()
    return Polynomial.from_terms(size, {e[:size]: c for e, c in terms if not any(e[size:])})


class _Symbols:
    """The exact polynomials of a `System`."""

    def __init__(self, certificate: Certificate, opacity: OpacityPart | None) -> None:
        self._problem = problem = certificate.model
        self._safety, self._opacity = certificate.safety, opacity
        self._n, self._m = n, m = len(problem.states), len(problem.inputs)
        scale = scale_of(problem.input_box)
        self.input_scale = scale * scale if opacity else scale
        self.size, self.inputs = (2 * n, 2 * m) if opacity else (n, m)

        both = self.size + self.inputs
        rests = dict(enumerate(problem.stand_in.shadow_error if opacity else ()))
        rests = {index: error for index, error in rests.items() if error}
        self.errors = problem.disturbance_box * Box.symmetric(rests.values())
        variables = Polynomial.variables(both + len(self.errors))
        point = self._point(variables[: self.size])
        u = self.input_scale.from_unit(variables[self.size : both])
        w, count = self.errors.from_unit(variables[both:]), len(problem.disturbances)
        ahead = [f.compose([*point[:n], *u[:m], *w[:count]]) for f in problem.dynamics]
        if opacity:
            ahead += [f.compose([*point[n:], *u[m:]]) for f in problem.nominal_dynamics]
        for index, rest in zip(rests, w[count:], strict=True):
            ahead[n + index] += rest
        self.successor = self._unit(ahead)

    def to_unit(self, count: int) -> list[Polynomial]:
        """Return the lifted y, or (y, z), in the first ``count`` of states, shadow and inputs."""
        given = Polynomial.variables(count)
        z = self.input_scale.to_unit(given[self.size :]) if count > self.size else ()
        left_out = self._problem.stand_in.left_out
        states = [x * (i % self._n not in left_out) for i, x in enumerate(given[: self.size])]
        return [Polynomial.constant(count, 1), *self._unit(states), *z]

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

    def between(self) -> list[Clause]:
        variables, stand_in = Polynomial.variables(self.size + self.inputs), self._problem.stand_in
        point, n, m = self._point(variables[: self.size]), self._n, self._m
        u = self.input_scale.from_unit(variables[self.size :])
        clauses = between_clauses(stand_in.robot_between, [*point[:n], *u[:m]])
        if self._opacity:
            clauses += between_clauses(stand_in.shadow_between, [*point[n:], *u[m:]])
        return clauses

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
