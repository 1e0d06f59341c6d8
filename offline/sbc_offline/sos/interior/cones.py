"""Batches of cones, and what a step of the method needs of each at a primal x and a dual z.

A step changes x by ``target − scaled(change of z)``. The scaling is that of Helmberg, Kojima and
Monteiro for matrices, and that of Nesterov and Todd for balls.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from sbc_ros.model.numeric import Array


class Cones(ABC):
    """Cones of one shape, one in each row of an array, at a pair of points inside them."""

    @abstractmethod
    def __init__(self, x: Array, z: Array) -> None: ...

    @staticmethod
    @abstractmethod
    def centre(shape: tuple[int, ...]) -> Array:
        """Return the point that is deepest in the cones."""

    @abstractmethod
    def scaled(self, change: Array) -> Array: ...

    @abstractmethod
    def target(self, gap: float, dx: Array, dz: Array) -> Array:
        """Aim for x ∘ z = ``gap``, less what the product of the changes dx and dz would add."""

    @abstractmethod
    def approach(self, dx: Array, dz: Array) -> tuple[float, float]:
        """Return the reciprocals of the steps along dx and dz that reach the cones' edge."""


class Numbers(Cones):
    """Non-negative numbers."""

    def __init__(self, x: Array, z: Array) -> None:
        self.x, self.z, self.ratio = x, z, x / z

    @staticmethod
    def centre(shape: tuple[int, ...]) -> Array:
        return np.ones(shape)

    def scaled(self, change: Array) -> Array:
        return self.ratio * change

    def target(self, gap: float, dx: Array, dz: Array) -> Array:
        return (gap - dx * dz) / self.z - self.x

    def approach(self, dx: Array, dz: Array) -> tuple[float, float]:
        return -float((dx / self.x).min()), -float((dz / self.z).min())


class Matrices(Cones):
    """Positive semidefinite matrices."""

    def __init__(self, x: Array, z: Array) -> None:
        self.x = x
        self._whitening = np.linalg.inv(np.linalg.cholesky(np.array([x, z])))
        self.inverse: Array = self._whitening[1].swapaxes(1, 2) @ self._whitening[1]

    @staticmethod
    def centre(shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(np.eye(shape[-1]), shape)

    def scaled(self, change: Array) -> Array:
        return _symmetric(self.x @ change @ self.inverse)

    def target(self, gap: float, dx: Array, dz: Array) -> Array:
        return gap * self.inverse - self.x - _symmetric(dx @ dz @ self.inverse)

    def approach(self, dx: Array, dz: Array) -> tuple[float, float]:
        whitened = self._whitening @ np.array([dx, dz]) @ self._whitening.swapaxes(2, 3)
        primal, dual = -np.linalg.eigvalsh(whitened).min(axis=(1, 2))
        return float(primal), float(dual)


class Balls(Cones):
    """Vectors whose first entry is at least the length of the rest. Short ones end in zeros."""

    def __init__(self, x: Array, z: Array) -> None:
        self.signs = np.where(np.arange(x.shape[1]), -1.0, 1.0)
        self._points = np.array([x, z])
        self._sizes = np.sqrt(self._form(self._points, self._points))
        self._units = unit_x, unit_z = self._points / self._sizes
        self.axis: Array = (unit_x + self.signs * unit_z) / np.sqrt(2 + 2 * _dot(unit_x, unit_z))
        self.ratio: Array = self._sizes[0] / self._sizes[1]

    @staticmethod
    def centre(shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(np.eye(1, shape[-1]), shape)

    def scaled(self, change: Array) -> Array:
        return self.ratio * (2 * _dot(self.axis, change) * self.axis - self.signs * change)

    def target(self, gap: float, dx: Array, dz: Array) -> Array:
        root, (x, z) = np.sqrt(self.ratio), self._points
        middle = root * _boosted(self.axis, z)
        left, right = _boosted(self.signs * self.axis, dx), _boosted(self.axis, dz)
        wanted = -left[:, :1] * right - right[:, :1] * left
        wanted[:, :1] = gap - _dot(left, right)
        first = self._form(middle, wanted) / (self._sizes[0] * self._sizes[1])
        quotient = (wanted - first * middle) / middle[:, :1]
        quotient[:, :1] = first
        return np.asarray(root * _boosted(self.axis, quotient) - x)

    def approach(self, dx: Array, dz: Array) -> tuple[float, float]:
        seen = _boosted(self.signs * self._units, np.array([dx, dz])) / self._sizes
        primal, dual = (np.linalg.norm(seen[..., 1:], axis=-1) - seen[..., 0]).max(axis=1)
        return float(primal), float(dual)

    def _form(self, left: Array, right: Array) -> Array:
        return _dot(left, self.signs * right)


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(1, 2)) / 2


def _dot(left: Array, right: Array) -> Array:
    return np.asarray((left * right).sum(axis=-1, keepdims=True))


def _boosted(axis: Array, vectors: Array) -> Array:
    """Apply the hyperbolic rotation that takes (1, 0, …, 0) to ``axis``."""
    first = _dot(axis, vectors)
    result = vectors + (first + vectors[..., :1]) / (1 + axis[..., :1]) * axis
    result[..., :1] = first
    return result
