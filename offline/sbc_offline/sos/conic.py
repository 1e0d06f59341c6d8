"""A `Program` in the standard form that conic solvers take."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbc_offline.sos.program import ONE, Indices, Program, Rows
from sbc_ros.model.numeric import Array

# From a matrix's order to the rows and columns of one triangle, in the order a solver reads it.
Triangle = Callable[[int], tuple[Indices, ...]]
_ABSENT = -1  # in place of an unknown, for an entry of a matrix that is zero


@dataclass(frozen=True)
class ConicForm:
    """Minimise cost · x, with offset − matrix · x in a product of cones, in the fields' order.

    x has the program's unknowns but `ONE`, and after them those that its log-determinants need.
    ``balls`` has the length of each second-order cone, ``semidefinite`` the order of each matrix.
    """

    cost: Array
    matrix: sparse.csc_matrix
    offset: Array
    zeros: int
    non_negatives: int
    balls: list[int]
    semidefinite: list[int]
    exponentials: int


def conic_form(program: Program, triangle: Triangle) -> ConicForm:
    """Stack the program's constraints. Each triangle's off-diagonal entries are scaled by √2."""
    lifted = Program(program.size, semidefinite=list(program.semidefinite))
    exponentials = Rows()
    for matrix, weight in program.log_dets:
        _lift_log_det(lifted, exponentials, matrix, weight)

    blocks = [program.zeros, program.non_negatives]
    for rows, radius in program.balls:
        blocks += [Rows(1, [(0, ONE, radius)]), rows]
    blocks += [_packed(matrix, triangle) for matrix in lifted.semidefinite]
    stacked = stack([*blocks, exponentials], lifted.size)
    cost = stack([program.cost, lifted.cost], lifted.size).sum(axis=0)
    return ConicForm(
        np.asarray(cost).ravel()[1:],
        -stacked[:, 1:],
        stacked[:, [ONE]].toarray().ravel(),
        program.zeros.count,
        program.non_negatives.count,
        [rows.count + 1 for rows, _ in program.balls],
        [len(matrix) for matrix in lifted.semidefinite],
        exponentials.count // 3,
    )


def _lift_log_det(program: Program, exponentials: Rows, matrix: Indices, weight: float) -> None:
    """log det M is the most that Σ log Zᵢᵢ can be, with Z triangular and [diag Z, Z; Zᵀ, M] ⪰ 0."""
    order = len(matrix)
    factor = np.full((order, order), _ABSENT)
    factor[np.triu_indices(order)] = program.unknowns(order * (order + 1) // 2)
    diagonal = np.where(np.eye(order, dtype=bool), factor, _ABSENT)
    program.semidefinite.append(np.block([[diagonal, factor], [factor.T, matrix]]))
    logarithms = program.unknowns(order)
    program.minimise(logarithms, -weight)
    for logarithm, entry in zip(logarithms.tolist(), np.diag(factor).tolist(), strict=True):
        for unknown in (logarithm, ONE, entry):  # exp(logarithm) ≤ entry
            exponentials.append([unknown], [1.0])


def _packed(matrix: Indices, triangle: Triangle) -> Rows:
    rows, columns = triangle(len(matrix))
    weights = np.where(rows == columns, 1.0, math.sqrt(2)).tolist()
    entries = zip(range(len(rows)), matrix[rows, columns].tolist(), weights, strict=True)
    return Rows(len(rows), [entry for entry in entries if entry[1] != _ABSENT])


def stack(blocks: list[Rows], columns: int) -> sparse.csc_matrix:
    """Return the blocks one below the other, with repeated entries summed and zeros left out."""
    tables = [np.array(block.entries, dtype=float).reshape(-1, 3) for block in blocks]
    count = 0
    for block, table in zip(blocks, tables, strict=True):
        table[:, 0] += count
        count += block.count
    rows, unknowns, weights = np.vstack(tables).T
    matrix = sparse.csc_matrix(
        (weights, (rows.astype(int), unknowns.astype(int))), (count, columns)
    )
    matrix.eliminate_zeros()
    return matrix
