"""Estimating the robot's room under a barrier, and how it answers to the barrier's coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, orth
from scipy.stats import norm, qmc

from sbc_offline.sos.axes import Axes
from sbc_offline.synthesis.task import Task
from sbc_ros.certificate.condition import BARRIER, Functions
from sbc_ros.model.numeric import Array, PolynomialMap, monomial_values
from sbc_ros.model.polynomial import Polynomial, unpack
from sbc_ros.model.sets import Box

_STATE_SAMPLES = 2**15
_PAIR_SAMPLES = 2**12  # each needs a search for its best shadow
# A point counts 1 − V^p, with V = B + 1, so that the estimate has a slope. Points outside count
# nothing: if they did, a barrier that is barely positive everywhere would score best.
_SHARPNESS = 30
# A costly pair stays an ellipsoid, and the largest one leans so that the robot cannot stop near its
# tips. So its score weighs the logs of its volume and of its resting places.
_VOLUME_WEIGHT, _RESTING_WEIGHT = 0.15, 2.5
_RESTING_SAMPLES = 2**10
# The search for a shadow ends at a step that changes B_O by less, or once a point counts in full.
_SETTLED, _DEEP = 1e-4, -0.3


@dataclass(frozen=True)
class Measurement:
    """``volume`` is in the user's units, as is ``ceiling``, the most that it could be.

    ``score`` is the log of its softened form. It changes by Σ slopes · (change of B at points).
    """

    volume: float
    ceiling: float
    score: float
    points: Array
    levels: Array
    slopes: Array

    def gradient(self, basis: Sequence[int], axes: Axes | None) -> Array:
        near = np.abs(self.slopes) > 1e-6 * np.abs(self.slopes).max()
        return np.asarray(self.slopes[near] @ basis_values(basis, self.points[near], axes))


class Gauge:
    """Measures the states that have a certified point: themselves, or a pair with some shadow.

    Samples lie on rays from ``centre``, spread evenly as seen from the ellipsoid ``shape``, so that
    a thin set in many dimensions still gets its share of them.
    """

    def __init__(self, task: Task, centre: Array, shape: Array) -> None:
        n = self._states = len(task.problem.states)
        count = _STATE_SAMPLES if task.size == n else _PAIR_SAMPLES
        if task.snug and task.size > 2:  # a high degree has enough terms to fit the samples' noise
            count *= 4
        uniform = qmc.Sobol(n + 1, seed=0).random(count).clip(1e-9, 1 - 1e-9)
        directions = norm.ppf(uniform[:, 1:])
        root = np.linalg.cholesky(shape[:n, :n])
        rays = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ root.T
        reach = ((np.sign(rays) - centre[:n]) / rays).min(axis=1)
        states = centre[:n] + rays * (reach * uniform[:, 0])[:, None]
        sphere = 2 * math.pi ** (n / 2) / math.gamma(n / 2)
        scale = sphere * np.linalg.det(root) * task.box.radius[:n].prod() / count
        self._weights = scale * reach**n * uniform[:, 0] ** (n - 1)
        self._resting = np.zeros(count, dtype=bool)
        if task.size > n and task.is_costly:
            places = resting_places(task, centre[:n])
            states = np.vstack([states, places])
            self._weights = np.concatenate([self._weights, np.zeros(len(places))])
            self._resting = np.arange(len(states)) >= count
        offsets = centre[n:] + (states - centre[:n]) @ np.linalg.solve(shape[:n, :n], shape[:n, n:])
        self._points = np.hstack([states, np.clip(offsets, -1, 1)])
        self._barrier = task.barrier
        self.centre, self.shape, self.axes = centre, shape, Axes(centre, shape)
        physical = task.box.centre[:n] + task.box.radius[:n] * states
        self._safe_volume = float(self._weights[task.problem.is_safe(physical)].sum())

    def measure(self, functions: Functions) -> Measurement:
        n, barrier = self._states, functions[self._barrier]
        values, points, weights = (
            PolynomialMap(barrier.size, [barrier]),
            self._points,
            self._weights,
        )
        resting = self._resting
        if barrier.size > n:
            safe = PolynomialMap(n, [functions[BARRIER]])(points[:, :n])[:, 0] <= 0
            points, weights = best_shadows(values, points[safe]), weights[safe]
            resting = resting[safe]
        levels = np.clip(values(points)[:, 0] + 1, 1e-3, 1e3)
        edge = np.minimum(levels, 1) ** _SHARPNESS
        total = max(float(weights @ (1 - edge)), np.finfo(float).tiny)
        slopes = -weights * (levels <= 1) * _SHARPNESS * edge / levels / total
        score = math.log(total)
        if resting.any():
            score, slopes = _VOLUME_WEIGHT * score, _VOLUME_WEIGHT * slopes
            places = 1 + float(resting @ (1 - edge))
            slopes -= (
                _RESTING_WEIGHT * resting * (levels <= 1) * _SHARPNESS * edge / levels / places
            )
            score += _RESTING_WEIGHT * math.log(places / _RESTING_SAMPLES)
        volume = float(weights[levels <= 1].sum())
        ceiling = float(weights.sum()) if barrier.size > n else self._safe_volume
        return Measurement(volume, ceiling, score, points, levels, slopes)

    def spread(self, points: Array, barrier: Polynomial, level: float) -> Array:
        """Move the shadows of sample points apart at random, while B + 1 stays below ``level``."""
        values, moved = PolynomialMap(barrier.size, [barrier]), points.copy()
        shifts = np.random.default_rng(0).uniform(-1, 1, points.shape)
        shifts[:, : self._states] = 0
        for length in np.geomspace(0.01, 1, 10) if barrier.size > self._states else ():
            trial = points + length * shifts
            inside = values(trial)[:, 0] + 1 < level
            moved[inside] = trial[inside]
        return moved


def best_shadows(values: PolynomialMap, points: Array) -> Array:
    """Move each sample's offset x − x̂ to where B_O is least, by damped Newton steps."""
    n, (barrier,) = values.size // 2, values.polynomials
    gradient = PolynomialMap(barrier.size, [barrier.derivative(n + i) for i in range(n)])
    lengths, moving = np.ones(len(points)), np.arange(len(points))
    levels = values(points)[:, 0]
    for _ in range(1 if barrier.degree() == 2 else 8):
        trial = points[moving]
        curvatures, axes = np.linalg.eigh(gradient.jacobian(trial)[:, :, n:])
        along = np.einsum("pij,pi->pj", axes, gradient(trial)) / (np.abs(curvatures) + 1e-3)
        trial[:, n:] -= lengths[moving, None] * np.einsum("pij,pj->pi", axes, along)
        gains = levels[moving] - values(np.clip(trial, -1, 1, out=trial))[:, 0]
        better = gains > 0
        points[moving[better]] = trial[better]
        levels[moving[better]] -= gains[better]
        lengths[moving] = np.where(better, 1.0, lengths[moving] / 3)
        moving = moving[(np.abs(gains) > _SETTLED) & (levels[moving] > _DEEP)]
    return points


def resting_places(task: Task, centre: Array) -> Array:
    """Return unit states at which the plant, linearised at an equilibrium, can stay."""
    problem, n = task.problem, len(centre)
    box = Box(task.box.intervals[:n]) * problem.input_box
    at = box.centre + box.radius * np.concatenate([centre, np.zeros(len(problem.inputs))])
    slopes = PolynomialMap(len(box), problem.nominal_dynamics, box.frame).jacobian(at)
    moves = (slopes - np.eye(*slopes.shape)) * box.radius / box.radius[:n, None]
    directions = orth(null_space(moves, rcond=1e-9)[:n])
    if not directions.size:
        return np.empty((0, n))
    spots = 2 * qmc.Sobol(directions.shape[1], seed=0).random(_RESTING_SAMPLES) - 1
    places = centre + (1 + np.abs(centre).max()) * spots @ directions.T
    return np.asarray(places[(np.abs(places) <= 1).all(axis=1)])


def basis_values(basis: Sequence[int], points: Array, axes: Axes | None = None) -> Array:
    """Return the monomials' values at each point. With ``axes``, they are of its variables."""
    if axes:
        points = PolynomialMap(axes.size, axes.coordinates)(points)
    return monomial_values(np.array([unpack(key, points.shape[1]) for key in basis]), points)
