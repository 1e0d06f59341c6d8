"""Functions of a stage, each with an affine model that is proved to enclose it over a box."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbc_ros.model.evaluation import FormulaMap
from sbc_ros.model.formula import Formula
from sbc_ros.model.functions import Undefined
from sbc_ros.model.intervals import enclose
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial
from sbc_ros.model.sets import Box

Flags = NDArray[np.bool_]

# Bounds the relative error of a short sum of floating-point products: about 500 roundings.
ROUNDING = 1e-13


class Affine(NamedTuple):
    """For each box: f(centre + d) is within ``lost`` of values + slopes · d.

    ``lost`` is infinite where nothing is known, and the rest is then zero.
    """

    values: Array
    slopes: Array
    lost: Array

    def without(self, unknown: Flags) -> Affine:
        """Give up these rows, and any that are not finite."""
        known = ~unknown & np.isfinite(self.values + self.lost + self.slopes.sum(axis=-1))
        return Affine(
            np.where(known, self.values, 0.0),
            np.where(known[..., None], self.slopes, 0.0),
            np.where(known, self.lost, np.inf),
        )


class StageMap:
    """Formulas in a stage. ``uses`` says for each which variables it depends on."""

    def __init__(self, size: int, formulas: Sequence[Formula]) -> None:
        self.size, self.formulas = size, tuple(formulas)
        self.curved = np.array([f.degree() > 1 for f in formulas], dtype=bool)
        uses = [[bool(f.degree([index])) for index in range(size)] for f in formulas]
        self.uses = np.array(uses, dtype=bool).reshape(len(formulas), size)
        plain = [f for f in formulas if isinstance(f, Polynomial)]
        self._map: PolynomialMap | FormulaMap
        self._majorant: PolynomialMap | None = None
        if len(plain) == len(formulas):
            self._map = PolynomialMap(size, plain)
            self._majorant = PolynomialMap(size, [_positive(p) for p in plain])
        else:
            self._map = FormulaMap(size, formulas)
            self._slopes = [f.derivative(index) for f in formulas for index in range(size)]

    def __len__(self) -> int:
        return len(self.formulas)

    def __call__(self, stages: Array) -> Array:
        return self._map(stages)

    def jacobian(self, stages: Array) -> Array:
        return self._map.jacobian(stages)

    def affine(self, centres: Array, radii: Array) -> Affine:
        """Enclose the formulas over each row's box, which may be infinite in some directions."""
        endless = np.isinf(radii)
        radii = np.where(endless, 0.0, radii)
        with np.errstate(all="ignore"):
            values, slopes = self(centres), self.jacobian(centres)
            model = Affine(values, slopes, self.remainder(centres, radii))
            if self._majorant is None:  # a plain range can be the tighter, or the only one
                low, high = _ranges(self.formulas, centres, radii)
                half = (high - low) / 2 + ROUNDING * (np.abs(low) + np.abs(high))
                flat = self.curved & ~(model.lost <= half)
                model = Affine(
                    np.where(flat, (low + high) / 2, values),
                    np.where(flat[..., None], 0.0, slopes),
                    np.where(flat, half, model.lost),
                )
            return model.without(endless @ self.uses.T)

    def remainder(self, centres: Array, radii: Array) -> Array:
        """Bound |f(c + d) − f(c) − f′(c) d| over |d| ≤ radius, for each row.

        With its coefficients made positive and taken at |c|, a polynomial has larger Taylor
        coefficients. Any other formula is bounded by the mean value theorem.
        """
        if not self.curved.any():
            return np.zeros((len(centres), len(self)))
        if self._majorant is None:
            here, values = self.jacobian(centres), self(centres)
            low, high = (s.reshape(here.shape) for s in _ranges(self._slopes, centres, radii))
            bent = np.einsum("krs,ks->kr", np.maximum(high - here, here - low), radii)
            low, high = _ranges(self.formulas, centres, 0 * radii)
            total = (bent + np.maximum(high - values, values - low)) * (1 + ROUNDING)
            return np.where(self.curved, total, 0.0)
        near = np.abs(centres)
        far = self._majorant(near + radii)
        slope = np.einsum("krs,ks->kr", self._majorant.jacobian(near), radii)
        return np.asarray(self.curved * (far * (1 + ROUNDING) - self._majorant(near) - slope))

    def ceiling(self, centres: Array, radii: Array) -> Array:
        """Bound the values from above on each box."""
        return self.bounds(centres, radii)[1]

    def bounds(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Bound the values from below and from above on each box."""
        values, slopes, lost = self.affine(centres, radii)
        radii = np.where(np.isinf(radii), 0.0, radii)
        spread = np.einsum("krs,ks->kr", np.abs(slopes), radii) + lost
        if self._majorant is None:
            spread += ROUNDING * (1 + np.abs(values) + spread)
        else:
            spread += ROUNDING * self._majorant(np.abs(centres) + radii)
        return values - spread, values + spread


def normalised(formula: Formula) -> Formula:
    """Scale a formula in a stage so that it varies by about 1 over the unit box."""
    if isinstance(formula, Polynomial):
        total = sum(abs(value) for key, value in formula.numerators.items() if key)
        return formula / Fraction(total, formula.denominator) if total else formula
    try:
        low, high = Box.symmetric([1] * formula.size).range_of(formula)
    except Undefined:
        return formula
    return formula / (float(high - low) / 2) if high > low else formula


def as_centres(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the centres and radii of boxes, which rounding cannot have cut."""
    endless = np.isinf(low) | np.isinf(high)
    low, high = np.where(endless, 0.0, low), np.where(endless, 0.0, high)
    radii = (high - low) / 2 + ROUNDING * np.maximum(1, np.abs(low + high) / 2)
    return (low + high) / 2, np.where(endless, np.inf, radii)


def _positive(p: Polynomial) -> Polynomial:
    return Polynomial(p.size, {key: abs(n) for key, n in p.numerators.items()}, p.denominator)


def _ranges(formulas: Sequence[Formula], centres: Array, radii: Array) -> tuple[Array, Array]:
    low, high = np.nextafter(centres - radii, -np.inf), np.nextafter(centres + radii, np.inf)
    found = enclose(formulas, low, high)
    return np.column_stack([f.low for f in found]), np.column_stack([f.high for f in found])
