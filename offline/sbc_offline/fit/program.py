"""The convex program for one linearisation of a recording's steps.

Its variables are each tick's measurement error and each step's disturbances, in that order, then
the *widths* that bound them, then any slack in the equations. It minimises the sum of the widths.
"""

from __future__ import annotations

from typing import NamedTuple

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sbc_ros.model.numeric import Array

# Slack in an equation costs this many times as much as the widths that would have avoided it.
_PENALTY = 1e2


class Widths(NamedTuple):
    """Variable i is from −width[below[i]] to width[above[i]]. Each width has a least and a most."""

    below: NDArray[np.intp]
    above: NDArray[np.intp]
    least: Array
    most: Array


def solve(
    matrix: sparse.csr_matrix,
    values: Array,
    widths: Widths,
    near: Array,
    damping: float,
    slack: bool,
) -> Array | None:
    """Return variables with matrix · variables = values, or None if the solver finds none.

    ``damping`` weighs their distance from ``near``. With ``slack``, equations may be broken.
    """
    rows, size = matrix.shape
    free = np.flatnonzero(widths.least < widths.most)
    fixed = np.where(widths.least < widths.most, 0.0, widths.most)
    extra = 2 * rows * slack
    eye, ones = sparse.identity(size), sparse.identity(len(fixed), format="csr")[:, free]
    own, loose = sparse.identity(len(free)), sparse.identity(rows)
    blocks = [
        [matrix, None, sparse.hstack([loose, -loose]).tocsr()[:, :extra]],
        [eye, -ones[widths.above], None],
        [-eye, -ones[widths.below], None],
        [None, own, None],
        [None, -own, None],
        [None, None, -sparse.identity(extra)],
    ]
    limits = [fixed[widths.above], fixed[widths.below], widths.most[free], -widths.least[free]]
    right = np.concatenate([values, *limits, np.zeros(extra)])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-4 if slack else 1e-6
    found = clarabel.DefaultSolver(
        sparse.diags(np.append(np.full(size, damping), np.zeros(len(free) + extra)), format="csc"),
        np.concatenate([-damping * near, np.ones(len(free)), np.full(extra, _PENALTY)]),
        sparse.bmat(blocks, format="csc"),
        right,
        [clarabel.ZeroConeT(rows), clarabel.NonnegativeConeT(len(right) - rows)],
        settings,
    ).solve()
    variables = np.array(found.x)[:size]
    if not (np.isfinite(variables).all() and (slack or "Solved" in str(found.status))):
        return None
    return np.asarray(np.clip(variables, -widths.most[widths.below], widths.most[widths.above]))
