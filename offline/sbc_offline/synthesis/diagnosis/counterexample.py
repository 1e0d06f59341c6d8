"""Searching for a concrete state at which a condition is false."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize

from sbc_offline.synthesis.diagnosis.impossibility import describe
from sbc_offline.synthesis.sampling import points_where
from sbc_ros.certificate.checker import is_enough
from sbc_ros.certificate.condition import Condition, Expander
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem

Counterexample = Mapping[str, tuple[Fraction, ...]]

_INSIDE = 1e-9  # a polished point keeps this far inside each hypothesis, against rounding


def find_counterexample(condition: Condition, expand: Expander) -> Counterexample | None:
    """Return the user's quantities at a point that refutes the condition in exact arithmetic."""
    claim = _normalised(expand(condition.claim))
    given = [_normalised(expand(g)) for g in condition.given]
    points = points_where(condition.size, given, 4096)
    values = PolynomialMap(condition.size, [claim, *given])
    table = values(points)
    strictly = points[(table[:, 1:] >= 0).all(axis=1)]
    worst = points[np.argsort(table[:, 0], kind="stable")[:4]]
    candidates = [*strictly[np.argsort(values(strictly)[:, 0], kind="stable")[:2]]]
    if condition.size:
        candidates = [*(_polished(values, point) for point in worst), *candidates]
    for candidate in candidates:
        point = [exact(value) for value in candidate.tolist()]
        if all(g.at(point) >= 0 for g in given) and not is_enough(condition, claim.at(point)):
            return {k: tuple(p.at(point) for p in parts) for k, parts in condition.point.items()}
    return None


def describe_counterexample(problem: Problem, found: Counterexample) -> str:
    names = dict.fromkeys(found, problem.states) | {"disturbance": problem.disturbances}
    parts = (f"{label} {describe(names[label], point)}" for label, point in found.items() if point)
    return "; ".join(parts)


def _normalised(polynomial: Polynomial) -> Polynomial:
    largest = max(map(abs, polynomial.numerators.values()), default=1)
    return Polynomial(polynomial.size, polynomial.numerators, largest)


def _polished(values: PolynomialMap, start: Array) -> Array:
    """Lower the claim (the first polynomial) while the others stay positive."""
    inside = {
        "type": "ineq",
        "fun": lambda t: values(t)[1:] - _INSIDE,
        "jac": lambda t: values.jacobian(t)[1:],
    }
    result = minimize(
        lambda t: (values(t)[0], values.jacobian(t)[0]),
        start,
        jac=True,
        bounds=[(-1, 1)] * len(start),
        constraints=[inside] if len(values.polynomials) > 1 else [],
        method="SLSQP",
        options={"ftol": 1e-12},
    )
    return np.asarray(np.clip(result.x, -1, 1)) if np.isfinite(result.x).all() else start
