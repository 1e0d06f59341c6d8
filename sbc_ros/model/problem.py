"""The problem: a plant, its sets, and the secrets to keep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.evaluation import FormulaMap, evaluator
from sbc_ros.model.flow import Flow
from sbc_ros.model.formula import Formula
from sbc_ros.model.map import Map
from sbc_ros.model.numeric import Array, Frame, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import UNBOUNDED, Box, Formulas, Region, in_union

Matrix = tuple[tuple[float, ...], ...]
Forbidden = tuple[Polynomial, ...]  # of (states, inputs): they may not all be ≥ 0


@dataclass(frozen=True)
class Opacity:
    """What the intruder sees, h(x) to within δ, and what must stay deniable."""

    output: Formulas
    delta: Fraction
    initial_state_secret: tuple[Region, ...] = ()
    infinite_step_secret: tuple[Region, ...] = ()
    safe_shadow: bool = False
    frame: Frame | None = field(default=None, compare=False, repr=False)  # as for a `Region`

    def observe(self, x: ArrayLike) -> Array:
        """Return h(x)."""
        return self._output(x)

    def gap(self, x: ArrayLike, shadow: ArrayLike) -> Array:
        """Return ‖h(x) − h(x̂)‖."""
        return np.asarray(np.linalg.norm(self.observe(x) - self.observe(shadow), axis=-1))

    @cached_property
    def _output(self) -> PolynomialMap | FormulaMap:
        return evaluator(self.output[0].size, self.output, self.frame)


@dataclass(frozen=True)
class Cost:
    """Weights of (x⁺ − r)ᵀ state (x⁺ − r) + uᵀ input u. None leaves one to the controller."""

    state: Matrix | None = None
    input: Matrix | None = None


@dataclass(frozen=True)
class StandIn:
    """What a plain problem needs besides, to stand in for another (see `certificate.sampling`).

    The states that are ``left_out`` are 0. A shadow must start in ``inner_initial``. Each true next
    state may be further from ``dynamics`` by ``dust``, and the shadow's by ``shadow_error`` too.
    ``robot_between`` and ``shadow_between`` keep each within its limits between ticks. If the model
    ``clips``, the policy's inputs are cut off at their bounds. Empty tuples mean no such thing.
    """

    left_out: tuple[int, ...] = ()
    inner_initial: tuple[Region, ...] = ()
    dust: tuple[Fraction, ...] = ()
    shadow_error: tuple[Fraction, ...] = ()
    robot_between: tuple[Forbidden, ...] = ()
    shadow_between: tuple[Forbidden, ...] = ()
    clips: bool = False


@dataclass(frozen=True)
class Problem:
    """A plant with its requirements, all in the user's units.

    The plant is ẋ = g(x, u, w) if ``continuous``, with u held over each tick, and x⁺ = g(x, u, w)
    if not. g is ``right_sides``: formulas in (states, inputs, disturbances), in that order. They
    are ``dynamics`` where those can state the plant (discrete, polynomial, affine in the inputs),
    and ``equations`` otherwise. Beside ``equations``, ``dynamics`` are empty or approximate a
    polynomial ODE, in the way that ``discretisation`` names.

    ``angles``, ``assumed``, ``no_low`` and ``no_high`` are indices of states. ``state_box`` is
    always finite: [−π, π] for an angle, and a working range, which nothing requires, in place of a
    missing end. `required` has the true limits.

    ``input_constraints`` are polynomials in the inputs that are ≥ 0 on U. Regions and outputs are
    in the states. ``measurement_error`` has one bound a state. A command acts ``input_delay``
    ticks after it is sent; until the first one does, the plant gets `idle_input`.
    """

    name: str
    dt: float
    states: tuple[str, ...]
    state_box: Box
    inputs: tuple[str, ...]
    input_box: Box
    dynamics: tuple[Polynomial, ...] = field(compare=False)
    initial: tuple[Region, ...]
    safe: Region
    measurement_error: tuple[Fraction, ...]
    unsafe: tuple[Region, ...] = ()
    input_constraints: tuple[Polynomial, ...] = ()
    disturbances: tuple[str, ...] = ()
    disturbance_box: Box = Box(())
    input_delay: int = 0
    opacity: Opacity | None = None
    cost: Cost = Cost()
    discretisation: str = field(default="", compare=False)
    equations: tuple[Formula, ...] = field(default=(), compare=False)
    continuous: bool = False
    angles: tuple[int, ...] = ()
    assumed: tuple[int, ...] = ()
    no_low: tuple[int, ...] = ()
    no_high: tuple[int, ...] = ()
    map: Map | None = None
    stand_in: StandIn = StandIn()
    right_sides: tuple[Formula, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        """Have every region and output evaluated about the states' ranges."""
        frame = self.state_box.frame

        def framed(regions: tuple[Region, ...]) -> tuple[Region, ...]:
            return tuple(replace(region, frame=frame, angles=self.angles) for region in regions)

        parts = {
            "initial": framed(self.initial),
            "right_sides": self.equations or self.dynamics,
            "safe": framed((self.safe,))[0],
            "unsafe": framed(self.unsafe),
            "opacity": self.opacity
            and replace(
                self.opacity,
                initial_state_secret=framed(self.opacity.initial_state_secret),
                infinite_step_secret=framed(self.opacity.infinite_step_secret),
                frame=frame,
            ),
        }
        for name, part in parts.items():
            object.__setattr__(self, name, part)

    @cached_property
    def safe_box(self) -> Box:
        """The box of X that the bounds of ``safe`` leave."""
        return self.safe.box(self.state_box)

    @cached_property
    def ranges(self) -> Region:
        """The set X: ``state_box`` without the ends that angles and unbounded states lack."""
        bounds = tuple(
            None
            if index in self.angles or (index in self.no_low and index in self.no_high)
            else (
                -UNBOUNDED if index in self.no_low else low,
                UNBOUNDED if index in self.no_high else high,
            )
            for index, (low, high) in enumerate(self.state_box.intervals)
        )
        return Region(bounds, (), self.state_box.frame, self.angles)

    @cached_property
    def required(self) -> Region:
        """The region that the robot must stay in: ``safe``, and X where that is not assumed."""
        bounds = []
        for index, own in enumerate(self.safe.bounds):
            outer = None if index in self.assumed else self.ranges.bounds[index]
            both = own and outer and (max(own[0], outer[0]), min(own[1], outer[1]))
            bounds.append(both or own or outer)
        return replace(self.safe, bounds=tuple(bounds))

    @cached_property
    def assumptions(self) -> Region:
        """The ranges of the assumed states."""
        bounds = enumerate(self.ranges.bounds)
        return replace(
            self.ranges, bounds=tuple(b if i in self.assumed else None for i, b in bounds)
        )

    @cached_property
    def regions(self) -> tuple[Region, ...]:
        """Every region of the states: initial, safe, unsafe and secret."""
        regions = (*self.initial, self.safe, *self.unsafe)
        if self.opacity is None:
            return regions
        return regions + self.opacity.initial_state_secret + self.opacity.infinite_step_secret

    @cached_property
    def is_plain(self) -> bool:
        """Whether all is polynomial, discrete and bounded, as a proof's conditions need it."""
        formulas = [g for region in self.regions for g in region.where]
        formulas += self.opacity.output if self.opacity else ()
        special = self.equations or self.angles or self.assumed or self.no_low or self.no_high
        return not special and all(isinstance(formula, Polynomial) for formula in formulas)

    @cached_property
    def approximation(self) -> Problem:
        """The problem with ``dynamics`` taken for the truth, as certificates of format 1 do."""
        return replace(self, equations=(), continuous=False) if self.dynamics else self

    @cached_property
    def input_region(self) -> Region:
        """The set U."""
        return Region(self.input_box.intervals, self.input_constraints, self.input_box.frame)

    @cached_property
    def idle_input(self) -> tuple[Fraction, ...]:
        """The input nearest to zero within the bounds."""
        return _nearest_zero(self.input_box)

    @cached_property
    def nominal_disturbance(self) -> tuple[Fraction, ...]:
        """The disturbance nearest to zero within W. The shadow and all predictions run with it."""
        return _nearest_zero(self.disturbance_box)

    @cached_property
    def nominal_dynamics(self) -> tuple[Polynomial, ...]:
        """f(x, u) under the nominal disturbance, in (states, inputs)."""
        size = len(self.states) + len(self.inputs)
        fixed = [Polynomial.constant(size, value) for value in self.nominal_disturbance]
        return tuple(f.compose([*Polynomial.variables(size), *fixed]) for f in self.dynamics)

    def step(
        self, x: ArrayLike, u: ArrayLike, w: ArrayLike | None = None, duration: float | None = None
    ) -> Array:
        """Return the next state for one point or for rows; w defaults to the nominal disturbance.

        An ODE is integrated with u and w held, for ``duration`` seconds or else for a tick.
        Angles are not wrapped.
        """
        parts = [np.asarray(part, dtype=float) for part in (x, u, self._calm if w is None else w)]
        if parts[0].ndim + parts[1].ndim + parts[2].ndim > 3:
            rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
            parts = [np.full((*rows, part.shape[-1]), part) for part in parts]
        points = np.concatenate(parts, axis=-1)
        if self.continuous:
            return self._flow(points, self.dt if duration is None else duration)
        return self.right_side_map(points)

    def predict(self, x: list[float], u: list[float]) -> list[float]:
        """Return `step` for one point under the nominal disturbance, at the pace of a tick."""
        if self.continuous:
            return self._flow.at(x + u + self._calm, self.dt)
        return self.right_side_map.at(x + u + self._calm)

    def is_safe(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Say whether x is in `required`, outside ``unsafe`` and clear on the map."""
        allowed = np.isfinite(x).all(axis=-1) & self.required.contains(x)
        if self.map is not None:
            allowed = allowed & self.map.is_safe(x)
        return np.asarray(allowed & ~in_union(self.unsafe, x))

    def is_initial(self, x: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(self.ranges.contains(x) & in_union(self.initial, x))

    @cached_property
    def variable_box(self) -> Box:
        """The box of all the variables of ``right_sides``."""
        return self.state_box * self.input_box * self.disturbance_box

    @cached_property
    def right_side_map(self) -> PolynomialMap | FormulaMap:
        """Evaluates ``right_sides`` and their Jacobian."""
        return evaluator(len(self.variable_box), self.right_sides, self.variable_box.frame)

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.right_sides, self.variable_box.frame)

    @cached_property
    def _calm(self) -> list[float]:
        return [float(w) for w in self.nominal_disturbance]


def as_dynamics(formulas: Sequence[Formula], inputs: range) -> tuple[Polynomial, ...]:
    """Return the formulas if all are polynomials that are affine in the inputs, and else ()."""
    plain = tuple(f for f in formulas if isinstance(f, Polynomial) and f.degree(inputs) <= 1)
    return plain if len(plain) == len(formulas) else ()


def _nearest_zero(box: Box) -> tuple[Fraction, ...]:
    return tuple(min(max(Fraction(0), low), high) for low, high in box.intervals)
