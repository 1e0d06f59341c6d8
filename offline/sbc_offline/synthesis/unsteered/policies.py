"""Clipped linear policies that bring the steered states to rest, ranked by simulation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares

from sbc_offline.synthesis.sampling import points_in
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.problem import Problem

_PLACES = (0.0, -0.98, 0.98, -0.8, 0.8)  # to rest at, in the unit coordinates of the safe box
_INPUT_WEIGHTS = (1e-4, 1e-2, 1.0)
_DISCOUNT = 0.999  # lets the Riccati equation ignore what cannot be steered
_TICKS = 400
_SAMPLES = 64


@dataclass(frozen=True)
class Feedback:
    """u = ``rest_input`` + ``gain`` · (x − ``rest``), in the user's units."""

    rest: Array
    rest_input: Array
    gain: Array

    def __call__(self, problem: Problem, x: Array) -> Array:
        asked = self.rest_input + (x - self.rest) @ self.gain.T
        return np.asarray(np.clip(asked, problem.input_box.low, problem.input_box.high))


def promising_policies(problem: Problem) -> list[Feedback]:
    """Return the policies that keep all sampled starts safe, those that save most states first."""
    box = problem.safe_box
    starts = np.vstack([points_in(r.box(box), r.where, 8) for r in problem.initial])
    others = box.centre + box.radius * np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(box)))
    ranked = []
    for policy in _candidates(problem):
        safe = _survivors(problem, policy, np.vstack([starts, others]), len(starts))
        if safe[: len(starts)].all():
            ranked.append((int(safe.sum()), policy))
    return [policy for _, policy in sorted(ranked, key=lambda pair: -pair[0])]


def _candidates(problem: Problem) -> Iterator[Feedback]:
    box, inputs, n = problem.safe_box, problem.input_box, len(problem.states)
    steered = np.array([index not in problem.assumed for index in range(n)])
    scale = np.concatenate([box.radius, inputs.radius])
    centre = np.concatenate([box.centre, inputs.centre])
    step = PolynomialMap(len(scale), problem.nominal_dynamics, (box * inputs).frame)
    limits = PolynomialMap(n, problem.safe.where, box.frame)
    seen: list[Array] = []
    for place in _PLACES:
        wish = np.concatenate([place * steered, np.zeros(len(inputs))])

        def unrest(z: Array, wish: Array = wish) -> Array:
            point = centre + scale * z
            drift = (step(point) - point[:n]) / box.radius
            return np.concatenate([1e4 * drift[steered], (z - wish)[:n], 1e-3 * z[n:]])

        z = least_squares(unrest, wish, bounds=(-1, 1)).x if steered.any() else wish
        if any(np.abs(z - other).max() < 0.05 for other in seen):
            continue
        seen.append(z)
        point = centre + scale * z
        slopes = step.jacobian(point) * scale / box.radius[:, None]
        a, b = slopes[:, :n], slopes[:, n:]
        normals = limits.jacobian(point[:n] + 0.1 * box.radius * steered) * box.radius
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        # Either the steered states rest, or they follow the others so that `where` keeps its value.
        aims = [(a * np.outer(steered, steered), b * steered[:, None], np.diag(1.0 * steered))]
        aims += [(a, b, normals.T @ normals + 1e-3 * np.diag(steered))] * bool(len(normals))
        for (moves, pushes, cost), weight in product(aims, _INPUT_WEIGHTS):
            gain = _regulator(_DISCOUNT * moves, pushes, cost, weight)
            if gain is not None:
                yield Feedback(point[:n], point[n:], gain * inputs.radius[:, None] / box.radius)


def _regulator(a: Array, b: Array, cost: Array, weight: float) -> Array | None:
    effort = weight * np.eye(b.shape[1])
    try:
        value = solve_discrete_are(a, b, cost, effort)
    except (ValueError, np.linalg.LinAlgError):
        return None
    return np.asarray(-np.linalg.solve(effort + b.T @ value @ b, b.T @ value @ a))


def _survivors(problem: Problem, policy: Feedback, states: Array, needed: int) -> Array:
    """Say which states stay safe under a few steady disturbances, while the first ``needed`` do."""
    box, assumed = problem.disturbance_box, list(problem.assumed)
    corners = np.outer([-1, 1], np.ones(len(box)))
    corners = np.vstack([corners, corners * (-1) ** np.arange(len(box))])
    pushes = (box.centre + box.radius * corners)[:, None]
    x = np.broadcast_to(states, (len(pushes), *states.shape))
    low, high = problem.state_box.low, problem.state_box.high
    safe = problem.is_safe(x)
    for _ in range(_TICKS):
        x = problem.step(x, policy(problem, x), pushes)
        x[..., assumed] = np.clip(x, low, high)[..., assumed]
        safe &= problem.is_safe(x)
        x = np.clip(x, low, high)
        if not safe[:, :needed].all():
            break
    return np.asarray(safe.all(axis=0))
