"""A `Program` as equations between points of cones and a few free unknowns."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbc_offline.sos.conic import stack
from sbc_offline.sos.interior.cones import Balls, Cones, Matrices, Numbers
from sbc_offline.sos.program import ONE, Indices, Program, Rows
from sbc_ros.model.numeric import Array


@dataclass(frozen=True)
class Batch:
    """Cones of one kind and size, and where their entries start in x."""

    kind: type[Cones]
    start: int
    shape: tuple[int, ...]

    def of(self, vector: Array) -> Array:
        return vector[self.start : self.start + math.prod(self.shape)].reshape(self.shape)

    @property
    def places(self) -> Indices:
        return self.start + np.arange(math.prod(self.shape)).reshape(self.shape)


class Form:
    """Minimise cost · x + free_cost · f, with matrix · x + free_matrix · f = right, x in cones.

    Each inequality and each ball becomes equations for new entries of x. Matrices are stored whole.
    """

    def __init__(self, program: Program) -> None:
        signed, inequalities = _split(program.non_negatives)
        self.batches = list(_batches(program, len(signed) + inequalities.count))
        size = sum(math.prod(batch.shape) for batch in self.batches)
        unknowns = np.full(size, ONE)  # the program's unknown at each place of x, if there is one
        unknowns[: len(signed)] = signed
        blocks, slacks = (
            [program.zeros, inequalities],
            [len(signed) + np.arange(inequalities.count)],
        )
        for batch in self.batches:
            if batch.kind is Matrices:
                grams = [gram for gram in program.semidefinite if len(gram) == batch.shape[1]]
                unknowns[batch.places] = grams
            elif batch.kind is Balls:
                for places, (rows, radius) in zip(batch.places, program.balls, strict=True):
                    blocks += [Rows(1, [(0, ONE, radius)]), rows]
                    slacks.append(places[: rows.count + 1])

        taken, slack = np.flatnonzero(unknowns != ONE), np.concatenate(slacks)
        counts = np.bincount(unknowns[taken], minlength=program.size)
        self._free = np.flatnonzero(counts == 0)[1:]
        self._reading = sparse.csr_matrix(
            (1 / counts[unknowns[taken]], (unknowns[taken], taken)), (program.size, size)
        )
        equations = stack(blocks, program.size)
        places = (program.zeros.count + np.arange(len(slack)), slack)
        slacked = sparse.csr_matrix((np.ones(len(slack)), places), (equations.shape[0], size))
        cost = np.asarray(stack([program.cost], program.size).sum(axis=0)).ravel()
        self.matrix = sparse.csr_matrix(equations @ self._reading - slacked)
        self.free_matrix = equations[:, self._free].tocsr()
        self.right: Array = -equations[:, [ONE]].toarray().ravel()
        self.cost: Array = cost @ self._reading
        self.free_cost: Array = cost[self._free]

    def unknowns(self, x: Array, free: Array) -> Array:
        """Return the values of the program's unknowns but `ONE`."""
        values = self._reading @ x
        values[self._free] = free
        return np.asarray(values[1:])


def _split(rows: Rows) -> tuple[list[int], Rows]:
    """Return the unknowns that rows ask to be non-negative, and all the other rows."""
    terms = defaultdict(list)
    for row, unknown, weight in rows.entries:
        terms[row].append((unknown, weight))
    signed, others = {}, Rows()
    for (unknown, weight), *rest in terms.values():
        if rest or unknown == ONE or weight <= 0:
            others.append(*zip((unknown, weight), *rest, strict=True))
        else:
            signed[unknown] = True
    return list(signed), others


def _batches(program: Program, numbers: int) -> Iterator[Batch]:
    orders = [len(gram) for gram in program.semidefinite]
    longest = max((rows.count for rows, _ in program.balls), default=0)
    shapes: list[tuple[type[Cones], tuple[int, ...]]] = [
        (Numbers, (numbers,)),
        *((Matrices, (orders.count(order), order, order)) for order in sorted(set(orders))),
        (Balls, (len(program.balls), longest + 1)),
    ]
    start = 0
    for kind, shape in shapes:
        if shape[0]:
            yield Batch(kind, start, shape)
            start += math.prod(shape)
