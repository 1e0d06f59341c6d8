"""The certificate: barriers, policies and the pairing of starts, with their proof."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sbc_ros.certificate.resting.design import RestingPart
from sbc_ros.certificate.resting.sets import RestingSets
from sbc_ros.certificate.sampling.model import sampled_model
from sbc_ros.certificate.sampling.statement import Sampling, Unsampled
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, nearest_turn


@dataclass(frozen=True)
class SafetyPart:
    """The barrier B and the policy k, as polynomials in t = (x − centre) / radius of ``domain``.

    The certified set is S = {x in ``domain`` : B ≤ 0}. The policy gives inputs in the user's units.
    """

    domain: Box
    barrier: Polynomial
    policy: tuple[Polynomial, ...]


@dataclass(frozen=True)
class Piece:
    """One piece of the pairing: a start z in ``cell`` gets the shadow matrix · z + offset.

    It serves the initial region with the index ``region``; its shadows lie in region ``target``.
    """

    region: int
    cell: Box
    matrix: tuple[tuple[Fraction, ...], ...]
    offset: tuple[Fraction, ...]
    target: int


@dataclass(frozen=True)
class OpacityPart:
    """The augmented barrier B_O and the pair's policies, as polynomials in (t, s).

    t is as in `SafetyPart`, and s = (x − x̂ − centre) / radius of ``offset_domain``. The certified
    pairs are those with x in S, x − x̂ in ``offset_domain`` and B_O ≤ 0. In such a pair the robot
    follows ``pair_policy`` if there is one, and the safety part's policy if not.
    """

    offset_domain: Box
    barrier: Polynomial
    shadow_policy: tuple[Polynomial, ...]
    pair_policy: tuple[Polynomial, ...] | None
    pairing: tuple[Piece, ...]


@dataclass(frozen=True)
class Square:
    """One term of a witness: ‖2^exponent · rows · z‖² times a product of hypotheses.

    ``given`` indexes the condition's hypotheses. z has the monomials of ``basis``, each a list of
    variable indices: (0, 0, 2) is t₀² t₂. A short row is padded with zeros.
    """

    given: tuple[int, ...]
    basis: tuple[tuple[int, ...], ...]
    rows: tuple[tuple[int, ...], ...]
    exponent: int


Witness = tuple[Square, ...]


@dataclass(frozen=True)
class Iterate:
    """A barrier that synthesis passed through. It is kept for reports and proves nothing.

    ``stage`` is "barrier", where ``volume`` is that of S, or "augmented_barrier", where it is that
    of the states of S that have a certified shadow. Volumes are estimates, in the user's units.
    """

    stage: str
    volume: float
    barrier: Polynomial


@dataclass(frozen=True)
class Certificate:
    """A problem with all that is needed to control it. Methods take one point or rows of points.

    Its proved sets are of one of two kinds: those of the global barriers in ``safety`` and
    ``opacity``, or the sets of ``resting_part``, placed wherever there is room. Global barriers
    are proved on a `model`, which ``sampling`` ties to a problem that is not plain.
    """

    problem: Problem
    safety: SafetyPart
    opacity: OpacityPart | None = None
    proof: Mapping[str, Witness] = field(default_factory=dict, repr=False)
    history: tuple[Iterate, ...] = field(default=(), repr=False)
    resting_part: RestingPart | None = None
    sampling: Sampling | None = None

    def __post_init__(self) -> None:
        """Global barriers without ``sampling`` are about an ODE's approximation, so keep that."""
        if self.problem.equations and not (self.sampling or self.resting_part):
            object.__setattr__(self, "problem", self.problem.approximation)

    @classmethod
    def of_resting_sets(
        cls,
        problem: Problem,
        part: RestingPart,
        pairing: Sequence[Piece] = (),
    ) -> Certificate:
        """Return a certificate of the second kind. Its global barriers certify nothing."""
        n, box = len(problem.states), problem.safe_box

        def never(size: int) -> tuple[Polynomial, tuple[Polynomial, ...]]:
            inputs = tuple(Polynomial.constant(size, u) for u in part.rest_input)
            return Polynomial.constant(size, 1), inputs

        offsets = Box.symmetric(high - low for low, high in box.intervals)
        opacity = (
            OpacityPart(offsets, *never(2 * n), None, tuple(pairing)) if problem.opacity else None
        )
        return cls(problem, SafetyPart(box, *never(n)), opacity, resting_part=part)

    @cached_property
    def resting(self) -> RestingSets | None:
        """The resting sets, or None for a certificate of global barriers."""
        return RestingSets(self.problem, self.resting_part) if self.resting_part else None

    @cached_property
    def model(self) -> Problem:
        """The plain problem that the global barriers are proved on. May raise `Unsampled`."""
        problem = self.problem
        if self.sampling:
            return sampled_model(problem, self.sampling)
        if not (self.resting_part or (problem.is_plain and problem.map is None)):
            raise Unsampled("model.form", "the certificate has the fits that its problem needs")
        return problem

    @property
    def is_approximate(self) -> bool:
        """Whether the user gave an ODE, and only its discrete approximation is proved."""
        return bool(self.problem.discretisation) and not self.problem.continuous

    @property
    def subject(self) -> str:
        """Which model the proof is about, as a sentence for the user."""
        if self.is_approximate:
            return (
                "The proof is about the discrete model, not the ODE, and only at the ticks. "
                f"Discretisation: {self.problem.discretisation}."
            )
        if self.problem.continuous:
            return "The proof is about the ODE as it is written, between ticks too."
        return "The proof is about the discrete dynamics as they are written, at the ticks."

    def modelled(self, x: ArrayLike) -> Array:
        """Return states as `model` has them: angles in its turn, and 0 for what it leaves out."""
        points = self._points(x)
        if self.sampling:
            points, angles = points.copy(), list(self.problem.angles)
            points[..., angles] = nearest_turn(points, self.sampling.box.centre)[..., angles]
            points[..., list(self.sampling.left_out)] = 0
        return points

    def barrier(self, x: ArrayLike) -> Array:
        """Return B(x): at most 0 exactly on the certified set, so positive outside the domain."""
        if self.resting:
            return self.resting.barrier(self._points(x))
        return _confined(self._barrier, self.unit_state(x))

    def policy(self, x: ArrayLike) -> Array:
        """Return k(x), an input that keeps a state of the certified set in it."""
        if self.resting:
            return self.resting.robot.undelayed(self._points(x))
        inputs, box = self._policy(self.unit_state(x)), self.problem.input_box
        is_clipped = self.sampling and self.model.stand_in.clips
        return np.clip(inputs, box.low, box.high) if is_clipped else inputs

    def augmented_barrier(self, x: ArrayLike, shadow: ArrayLike) -> Array:
        """Return B_O(x, x̂). A pair is certified where this and B(x) are at most 0."""
        if self.resting and self._opacity:
            return self.resting.pair_barrier(self._points(x), self._points(shadow))
        return _confined(self._augmented_barrier, self.unit_pair(x, shadow))

    def shadow_policy(self, x: ArrayLike, shadow: ArrayLike) -> Array:
        """Return k̂(x, x̂), the shadow's input that goes with `pair_policy`."""
        if self.resting and self._opacity:
            _, shadow = np.broadcast_arrays(self._points(x), self._points(shadow))
            return self.resting.shadow.undelayed(shadow)
        return self._shadow_policy(self.unit_pair(x, shadow))

    def pair_policy(self, x: ArrayLike, shadow: ArrayLike) -> Array:
        """Return the robot's input that keeps a certified pair certified: k(x) in most cases."""
        if self._opacity.pair_policy is None:
            return self.policy(x)
        return self._pair_policy(self.unit_pair(x, shadow))

    def shadow_start(self, x0: ArrayLike) -> Array | None:
        """Return the proved innocent start for one measured start, or None outside the pairing."""
        problem = self.problem
        left_out = list(self.sampling.left_out if self.sampling else ())
        start, angles = self.modelled(x0).copy(), [i for i in problem.angles if i not in left_out]
        error = np.array(problem.measurement_error, dtype=float)
        rounding = 4 * np.spacing(np.abs(start) + error) * (error > 0)
        candidates = []
        for piece in self._opacity.pairing:
            start[angles] = nearest_turn(self._points(x0)[angles], piece.cell.centre[angles])
            inside = np.clip(start, piece.cell.low, piece.cell.high)
            distance = np.abs(inside - start)
            if (distance <= error + rounding).all() and (
                error.any() or problem.initial[piece.region].contains(x0)
            ):
                candidates.append(
                    (float((distance / problem.state_box.radius).sum()), piece, inside)
                )
        if not candidates:
            return None
        _, piece, inside = min(candidates, key=lambda candidate: candidate[0])
        shadow = np.array(piece.matrix, dtype=float) @ inside + np.array(piece.offset, dtype=float)
        target = problem.initial[piece.target].box(problem.state_box)
        shadow[left_out] = self._points(x0)[left_out]
        turning = list(problem.angles)
        shadow[turning] = nearest_turn(shadow, target.centre)[turning]
        # For the states that the proof speaks of, this undoes rounding only.
        return np.asarray(np.clip(shadow, target.low, target.high))

    def unit_state(self, x: ArrayLike) -> Array:
        """Return t, the variables of the safety part's polynomials."""
        domain = self.safety.domain
        return np.asarray((self.modelled(x) - domain.centre) / domain.radius)

    def unit_pair(self, x: ArrayLike, shadow: ArrayLike) -> Array:
        """Return (t, s), the variables of the opacity part's polynomials."""
        domain = self._opacity.offset_domain
        offset = (self.modelled(x) - self.modelled(shadow) - domain.centre) / domain.radius
        return np.concatenate(np.broadcast_arrays(self.unit_state(x), offset), axis=-1)

    def _points(self, x: ArrayLike) -> Array:
        points = np.asarray(x, dtype=float)
        if points.shape[-1:] != (len(self.problem.states),):
            names = ", ".join(self.problem.states)
            raise InputError(f"a state has one number each for {names}; got shape {points.shape}")
        return points

    @property
    def _opacity(self) -> OpacityPart:
        if self.opacity is None:
            raise InputError(f"the certificate of {self.problem.name!r} is for safety only")
        return self.opacity

    @cached_property
    def _barrier(self) -> PolynomialMap:
        return PolynomialMap(len(self.problem.states), [self.safety.barrier])

    @cached_property
    def _policy(self) -> PolynomialMap:
        return PolynomialMap(len(self.problem.states), self.safety.policy)

    @cached_property
    def _augmented_barrier(self) -> PolynomialMap:
        return PolynomialMap(2 * len(self.problem.states), [self._opacity.barrier])

    @cached_property
    def _shadow_policy(self) -> PolynomialMap:
        return PolynomialMap(2 * len(self.problem.states), self._opacity.shadow_policy)

    @cached_property
    def _pair_policy(self) -> PolynomialMap:
        return PolynomialMap(2 * len(self.problem.states), self._opacity.pair_policy or ())


def _confined(barrier: PolynomialMap, unit: Array) -> Array:
    """Evaluate a barrier; outside the unit box, where no proof speaks, make it positive."""
    values = barrier(unit)[..., 0]
    excess = np.abs(unit).max(axis=-1) - 1
    return np.where(excess > 0, np.maximum(values, excess), values)[()]
