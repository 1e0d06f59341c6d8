"""The problem: a plant, its sets, and the secrets to keep."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbc_ros.model.numeric import Array, Frame, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box, Region, in_union

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Opacity:
    """What the intruder sees, h(x) to within δ, and what must stay deniable."""

    output: tuple[Polynomial, ...]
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
    def _output(self) -> PolynomialMap:
        return PolynomialMap(self.output[0].size, self.output, self.frame)


@dataclass(frozen=True)
class Cost:
    """Weights of (x⁺ − r)ᵀ state (x⁺ − r) + uᵀ input u. None leaves one to the controller."""

    state: Matrix | None = None
    input: Matrix | None = None


@dataclass(frozen=True)
class Problem:
    """The plant x⁺ = f(x, u, w) with its requirements, all in the user's units.

    ``dynamics`` are polynomials in (states, inputs, disturbances), in that order, and affine in
    the inputs. ``input_constraints`` are polynomials in the inputs that are ≥ 0 on U. Regions and
    outputs are in the states. ``measurement_error`` has one bound a state. A command acts
    ``input_delay`` ticks after it is sent; until the first one does, the plant gets `idle_input`.
    ``discretisation`` says how ``dynamics`` came from an ODE, and is empty if they did not.
    """

    name: str
    dt: float
    states: tuple[str, ...]
    state_box: Box
    inputs: tuple[str, ...]
    input_box: Box
    dynamics: tuple[Polynomial, ...]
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
    discretisation: str = ""

    def __post_init__(self) -> None:
        """Have every region and output evaluated about the states' ranges."""
        frame = self.state_box.frame

        def framed(regions: tuple[Region, ...]) -> tuple[Region, ...]:
            return tuple(replace(region, frame=frame) for region in regions)

        parts = {
            "initial": framed(self.initial),
            "safe": replace(self.safe, frame=frame),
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

    def step(self, x: ArrayLike, u: ArrayLike, w: ArrayLike | None = None) -> Array:
        """Return f(x, u, w) for one point or for rows; w defaults to the nominal disturbance."""
        parts = [
            np.asarray(part, dtype=float)
            for part in (x, u, self.nominal_disturbance if w is None else w)
        ]
        if any(part.ndim > 1 for part in parts):
            rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
            parts = [np.broadcast_to(part, (*rows, part.shape[-1])) for part in parts]
        return self._dynamics(np.concatenate(parts, axis=-1))

    def predict(self, x: list[float], u: list[float]) -> list[float]:
        """Return `step` for one point under the nominal disturbance, at the pace of a tick."""
        return self._dynamics.at(x + u + self._calm)

    def is_safe(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Say whether x is in X, inside ``safe`` and outside ``unsafe``."""
        allowed = self.state_box.contains(x) & self.safe.contains(x)
        return np.asarray(allowed & ~in_union(self.unsafe, x))

    def is_initial(self, x: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(self.state_box.contains(x) & in_union(self.initial, x))

    @cached_property
    def _dynamics(self) -> PolynomialMap:
        box = self.state_box * self.input_box * self.disturbance_box
        return PolynomialMap(len(box), self.dynamics, box.frame)

    @cached_property
    def _calm(self) -> list[float]:
        return [float(w) for w in self.nominal_disturbance]


def _nearest_zero(box: Box) -> tuple[Fraction, ...]:
    return tuple(min(max(Fraction(0), low), high) for low, high in box.intervals)
