"""The linear equations of a step: A H Aᵀ dy + F df = r and Fᵀ dy = s, with H the cones' scaling.

Two things make them cheap. Conditions share no cone, so A H Aᵀ is block diagonal. And the entries
of a Gram matrix that form the same monomial have the same column of A, so H is summed over them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import connected_components

from sbc_offline.sos.cores import each
from sbc_offline.sos.interior.cones import Balls, Cones, Matrices, Numbers
from sbc_offline.sos.interior.form import Form
from sbc_offline.sos.program import Indices
from sbc_ros.model.numeric import Array

_WORTH_A_THREAD = 150  # equations in a block
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9)  # shares of a diagonal, tried in turn until it factors


@dataclass(frozen=True)
class _Gram:
    """A matrix, with its entries in classes that have the same column of A.

    ``places`` has one entry of each class. Row a meets class i in column ``partners[a, i]``, or
    else that is the order. ``summing`` adds up the entries of each class.
    """

    batch: int
    index: int
    places: Indices
    partners: Indices
    summing: sparse.csr_matrix

    def scaling(self, cones: Sequence[Cones]) -> Array:
        matrices = cones[self.batch]
        assert isinstance(matrices, Matrices)
        x = matrices.x[self.index]
        padded = np.zeros((len(x), len(x) + 1))
        padded[:, :-1] = matrices.inverse[self.index]
        products = x @ padded.take(self.partners, axis=1)
        return np.asarray(self.summing @ products.reshape(x.size, -1))


@dataclass(frozen=True)
class _Ball:
    batch: int
    index: int
    places: Indices

    def scaling(self, cones: Sequence[Cones]) -> Array:
        balls, length = cones[self.batch], len(self.places)
        assert isinstance(balls, Balls)
        axis = balls.axis[self.index, :length]
        form = 2 * np.outer(axis, axis) - np.diag(balls.signs[:length])
        return np.asarray(balls.ratio[self.index] * form)


class _Block:
    """Equations that share cones with no others: those of one condition, as a rule."""

    def __init__(
        self, form: Form, rows: Indices, members: Sequence[_Gram | _Ball], numbers: Indices
    ) -> None:
        self.rows, self._members, self._numbers = rows, members, numbers
        places = np.concatenate([*(member.places for member in members), numbers])
        self._matrix = form.matrix[rows][:, places]
        self._scaling = np.zeros((len(places), len(places)))
        free = form.free_matrix[rows].toarray()
        self.columns = np.flatnonzero(free.any(axis=0))
        self._free = np.asfortranarray(free[:, self.columns])

    def factored(self, cones: Sequence[Cones]) -> tuple[Array, Array, Array]:
        """Return L with L Lᵀ = A H Aᵀ, then Y = L⁻¹ F, and Yᵀ Y."""
        start = 0
        for member in self._members:
            span = slice(start, start := start + len(member.places))
            self._scaling[span, span] = member.scaling(cones)
        if isinstance(cones[0], Numbers):
            np.fill_diagonal(self._scaling[start:, start:], cones[0].ratio[self._numbers])
        root = _root(self._matrix @ (self._matrix @ self._scaling).T)
        reduced = blas.dtrsm(1.0, root, self._free, lower=True) if self._free.size else self._free
        return root, reduced, reduced.T @ reduced


class Equations:
    """Call `factor` at each point, and then `solve` for any right-hand sides."""

    def __init__(self, form: Form) -> None:
        members = list(_members(form))
        first = form.batches[0]
        numbers = first.places if first.kind is Numbers else np.arange(0)
        cones = [*(member.places for member in members), *numbers[:, None]]
        owners = np.repeat(np.arange(len(cones)), list(map(len, cones)))
        used = form.matrix[:, np.concatenate(cones)].tocoo()
        count = len(form.right) + len(cones)
        links = (np.ones(used.nnz), (len(cones) + used.row, owners[used.col]))
        _, labels = connected_components(sparse.csr_matrix(links, (count, count)), directed=False)
        of_members, of_numbers, of_rows = np.split(labels, [len(members), len(cones)])
        self._blocks = [
            _Block(
                form,
                np.flatnonzero(of_rows == label),
                [members[index] for index in np.flatnonzero(of_members == label)],
                numbers[of_numbers == label],
            )
            for label in np.unique(of_rows)
        ]
        self._free = len(form.free_cost)
        self._is_large = sum(len(block.rows) > _WORTH_A_THREAD for block in self._blocks) > 1

    def factor(self, cones: Sequence[Cones]) -> None:
        """Raise `LinAlgError` if the equations are singular."""
        if self._is_large:
            self._factors = each(lambda block: block.factored(cones), self._blocks)
        else:
            self._factors = [block.factored(cones) for block in self._blocks]
        shared = np.zeros((self._free, self._free))
        for block, (_, _, share) in zip(self._blocks, self._factors, strict=True):
            shared[block.columns[:, None], block.columns] += share
        self._root = _root(shared)

    def solve(self, right: Array, free_right: Array) -> tuple[Array, Array]:
        """Return dy and df."""
        total, halves = -free_right, []
        for block, (root, reduced, _) in zip(self._blocks, self._factors, strict=True):
            halves.append(blas.dtrsv(root, right[block.rows], lower=True))
            total[block.columns] += halves[-1] @ reduced
        df = lapack.dpotrs(self._root, total, lower=True)[0] if self._free else total
        dy = np.empty_like(right)
        for block, (root, reduced, _), half in zip(
            self._blocks, self._factors, halves, strict=True
        ):
            rest = half - reduced @ df[block.columns]
            dy[block.rows] = blas.dtrsv(root, rest, lower=True, trans=1)
        return dy, df


def _root(matrix: Array) -> Array:
    diagonal = matrix.diagonal().copy()
    for shift in _SHIFTS:
        np.fill_diagonal(matrix, (1 + shift) * diagonal)
        with suppress(np.linalg.LinAlgError):  # scipy's would hold Python's lock
            return np.asfortranarray(np.linalg.cholesky(matrix))
    raise np.linalg.LinAlgError("the equations of a step are singular")


def _members(form: Form) -> Iterator[_Gram | _Ball]:
    # Equal columns have equal products with a random vector, and no others do.
    marks = np.random.default_rng(0).random(len(form.right)) @ form.matrix
    known: dict[bytes, tuple[Indices, sparse.csr_matrix]] = {}
    for number, batch in enumerate(form.batches):
        for index, places in enumerate(batch.places if batch.kind is not Numbers else ()):
            if batch.kind is Balls:
                yield _Ball(number, index, places[marks[places] != 0])
                continue
            keys = marks[places]
            if not np.diff(np.sort(keys)).all():  # a row may meet a class only once
                keys = np.minimum(places, places.T)
            _, first, classes = np.unique(keys.ravel(), return_index=True, return_inverse=True)
            classes = first.argsort().argsort()[classes].reshape(places.shape)
            if (pattern := classes.tobytes()) not in known:
                known[pattern] = _tables(classes)
            yield _Gram(number, index, places.ravel()[np.sort(first)], *known[pattern])


def _tables(classes: Indices) -> tuple[Indices, sparse.csr_matrix]:
    order = len(classes)
    partners = np.full((order, classes.max() + 1), order)
    partners[np.arange(order)[:, None], classes] = np.arange(order)
    entries = (classes.ravel(), np.arange(classes.size))
    return partners, sparse.csr_matrix((np.ones(classes.size), entries))
