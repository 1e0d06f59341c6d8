"""Sparse matrices whose pattern is fixed and whose entries change at every tick."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sbc_ros.model.numeric import Array


class Blocks(NamedTuple):
    """Dense blocks of one shape, by their first rows and columns. ``mask`` picks their entries."""

    rows: NDArray[np.int_]
    columns: NDArray[np.int_]
    mask: NDArray[np.bool_]


class Pattern:
    """A matrix made of groups of `Blocks`. ``rows`` has the row of each stored entry."""

    def __init__(self, shape: tuple[int, int], groups: list[Blocks]) -> None:
        rows, columns, used = [], [], []
        for group in groups:
            row, column = np.indices(group.mask.shape)
            rows.append(np.add.outer(group.rows, row).ravel())
            columns.append(np.add.outer(group.columns, column).ravel())
            used.append(np.tile(group.mask.ravel(), len(group.rows)))
        picked = np.flatnonzero(np.concatenate(used))
        places = np.concatenate(rows)[picked], np.concatenate(columns)[picked]
        self._matrix = sparse.csc_matrix((picked + 1.0, places), shape=shape)
        self._order = self._matrix.data.astype(np.intp) - 1
        self.rows: NDArray[np.intp] = self._matrix.indices.astype(np.intp)

    def entries(self, *groups: Array) -> Array:
        """Return the stored entries, in CSC order, from the stacked blocks of each group."""
        return np.asarray(np.concatenate([blocks.ravel() for blocks in groups]).take(self._order))

    def matrix(self, entries: Array | None = None) -> sparse.csc_matrix:
        """Return the matrix with these entries, or with zeros stored in their places."""
        matrix = self._matrix.copy()
        matrix.data = np.zeros(matrix.nnz) if entries is None else entries
        return matrix
