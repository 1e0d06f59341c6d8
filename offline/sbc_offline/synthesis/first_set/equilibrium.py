"""The plant in a task's unit coordinates, and the equilibria that a first set can surround."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbc_offline.synthesis.sampling import unit_points
from sbc_offline.synthesis.task import Task
from sbc_ros.model.numeric import Array, PolynomialMap
from sbc_ros.model.polynomial import Polynomial

_AT_REST = 1e-11  # the largest step, in unit coordinates, that counts as none
_DISTINCT = 0.1  # equilibria closer than this lead to the same ellipsoid
_MOST_CANDIDATES = 4


@dataclass(frozen=True)
class UnitPlant:
    """z⁺ = F(z, v) with all errors at their centres. z and the inputs v range over [−1, 1]."""

    task: Task

    @cached_property
    def dynamics(self) -> list[Polynomial]:
        task, box = self.task, self.task.problem.input_box
        size = task.size + len(task.inputs)
        variables = Polynomial.variables(size)
        point = [*variables[: task.size], *[Polynomial.constant(size, 0)] * task.invariance.minor]

        def successor(raised: str | None) -> list[Polynomial]:
            inputs = {
                name: box.intervals[i][1] if name == raised else sum(box.intervals[i]) / 2
                for name, i in task.inputs.items()
            }
            policies = {name: Polynomial.constant(task.size, u) for name, u in inputs.items()}
            return [part.compose(point) for part in task.successor(policies)]

        dynamics = centred = successor(None)
        for name, v in zip(task.inputs, variables[task.size :], strict=True):
            parts = zip(dynamics, successor(name), centred, strict=True)
            dynamics = [total + (raised - plain) * v for total, raised, plain in parts]
        return dynamics

    @cached_property
    def values(self) -> PolynomialMap:
        return PolynomialMap(self.dynamics[0].size, self.dynamics)

    def inputs_allowed(self, v: Array) -> Array:
        """Say for rows of unit inputs whether each policy's share is in U."""
        problem = self.task.problem
        shares = v.reshape(len(v), len(self.task.policies), len(problem.inputs))
        inputs = problem.input_box.centre + problem.input_box.radius * shares
        return np.asarray(problem.input_region.contains(inputs).all(axis=1))


def find_equilibria(plant: UnitPlant) -> list[Array]:
    """Return a few allowed points (z, v) with F(z, v) = z, the most promising first."""
    task = plant.task
    middle = (task.starts.min(axis=0) + task.starts.max(axis=0)) / 2
    near_starts = np.hstack([np.outer([0, 0.5, 1], middle), np.zeros((3, len(task.inputs)))])
    scattered = unit_points(plant.values.size, 200) * 0.8
    paired = scattered.copy()
    paired[:, len(task.problem.states) : task.size] = 0  # the shadow on top of the robot
    points, at_rest = settle(plant, np.vstack([near_starts, scattered, paired]))
    clearance = np.where(at_rest, _clearance(plant, points), -1.0)
    # The centre comes first unless it is cramped, then points toward the starts, then the roomiest.
    roomy = [index for index in range(3) if clearance[index] > 0.5 * clearance.max()]
    distance = np.linalg.norm(points[:, : task.size] - middle, axis=1)
    nearest = np.where(clearance > 0.3 * clearance.max(), distance, np.inf).argmin()
    chosen: list[Array] = []
    for index in [*roomy, int(clearance.argmax()), int(nearest), 2, 1]:
        apart = all(np.abs(points[index] - other).max() > _DISTINCT for other in chosen)
        if clearance[index] > 0 and apart:
            chosen.append(points[index])
    return chosen[:_MOST_CANDIDATES]


def settle(plant: UnitPlant, points: Array) -> tuple[Array, Array]:
    """Move points to nearby equilibria by Gauss-Newton steps; also say which arrived."""
    size = plant.task.size
    identity = np.eye(size, points.shape[1])
    for _ in range(40):
        drift = plant.values(points) - points[:, :size]
        at_rest = np.abs(drift).max(axis=1) < _AT_REST
        if at_rest.all():
            break
        inverse = np.linalg.pinv(plant.values.jacobian(points) - identity, rcond=1e-10)
        points = np.clip(points - np.einsum("pij,pj->pi", inverse, drift), -2, 2)
    return points, at_rest


def _clearance(plant: UnitPlant, points: Array) -> Array:
    """Estimate each point's distance from what is forbidden; it is negative inside."""
    task = plant.task
    z, v = points[:, : task.size], points[:, task.size :]
    clearance = np.where(plant.inputs_allowed(v), 1 - np.abs(points).max(axis=1), -1.0)
    for region in task.forbidden:
        values = PolynomialMap(task.size, region)
        slopes = np.maximum(np.linalg.norm(values.jacobian(z), axis=-1), _AT_REST)
        clearance = np.minimum(clearance, (-values(z) / slopes).max(axis=1, initial=-1.0))
    return clearance
