"""One function for each solver: from a program, and the seconds it may take, to its unknowns.

Clarabel and SCS are called directly, since most programs take less time to solve than a modelling
layer takes to rewrite them. A solver's last iterate is returned even if it is inaccurate: that is
for the exact check to judge.
"""

from __future__ import annotations

import math
import time
import warnings
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from sbc_offline.sos.conic import conic_form
from sbc_offline.sos.interior.method import solve_by_blocks
from sbc_offline.sos.program import ONE, Indices, Program, Rows
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

# Clarabel's matrix has about an eighth of the fourth power of each Gram matrix's order in entries.
_WORTH_BLOCKS = 3e5  # the sum of those powers from which the method by blocks is faster
# Up to these sizes, Clarabel's plain factorisation beats its supernodal one.
_SMALL_BLOCK = 19
_FEW_UNKNOWNS = 3000
_CLARABEL_HAS_ITERATE = ("Solved", "AlmostSolved", "MaxIterations", "MaxTime")
_CLARABEL_LOST_DIGITS = ("AlmostSolved", "InsufficientProgress", "NumericalError")
# A hundredth of the least margin that a step asks for, and of the least gain that counts.
_ROUGH_FEASIBILITY = 1e-7
_ROUGH_GAP = 1e-5
# SCS needs far more than its default accuracy before its answers survive the exact check.
_SCS_OPTIONS = {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000, "verbose": False}


def solve_by_default(program: Program, seconds: float) -> Array | None:
    """Give a large program to the method by blocks, and to Clarabel if that fails."""
    began = time.perf_counter()
    work = sum(len(gram) ** 4 for gram in program.semidefinite)
    # Terms that no square forms have sparse equations of their own, which the blocks would fill in.
    is_sparse = program.non_negatives.count > program.zeros.count
    if work > _WORTH_BLOCKS and not is_sparse and not program.log_dets:
        values = solve_by_blocks(program, seconds)
        if values is not None:
            return values
    return solve_with_clarabel(program, max(seconds - (time.perf_counter() - began), 0.0))


def solve_with_clarabel(program: Program, seconds: float) -> Array | None:
    form = conic_form(program, np.tril_indices)
    cones = [
        clarabel.ZeroConeT(form.zeros),
        clarabel.NonnegativeConeT(form.non_negatives),
        *map(clarabel.SecondOrderConeT, form.balls),
        *map(clarabel.PSDTriangleConeT, form.semidefinite),
        *(clarabel.ExponentialConeT() for _ in range(form.exponentials)),
    ]
    large = max(form.semidefinite, default=0) > _SMALL_BLOCK or program.size > _FEW_UNKNOWNS
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.time_limit = False, 80, seconds
    settings.max_threads = 1  # so that results repeat exactly
    settings.direct_solve_method = "faer" if large else "qdldl"
    no_quadratic = sparse.csc_matrix((len(form.cost), len(form.cost)))
    data = (no_quadratic, form.cost, form.matrix, form.offset, cones)
    if program.rough:
        settings.tol_gap_abs = settings.tol_gap_rel = _ROUGH_GAP
        settings.tol_feas, settings.iterative_refinement_enable = _ROUGH_FEASIBILITY, False
    found = clarabel.DefaultSolver(*data, settings).solve()
    if program.rough and str(found.status) in _CLARABEL_LOST_DIGITS:
        settings.iterative_refinement_enable = True
        settings.time_limit = max(seconds - found.solve_time, 0.0)
        found = clarabel.DefaultSolver(*data, settings).solve()
    return np.array(found.x) if str(found.status) in _CLARABEL_HAS_ITERATE else None


def solve_with_scs(program: Program, seconds: float) -> Array | None:
    import scs

    form = conic_form(program, np.triu_indices)
    data = {"A": form.matrix, "b": form.offset, "c": form.cost}
    cones = {
        "z": form.zeros,
        "l": form.non_negatives,
        "q": form.balls,
        "s": form.semidefinite,
        "ep": form.exponentials,
    }
    limit = {"time_limit_secs": seconds} if math.isfinite(seconds) else {}
    found = scs.solve(data, cones, **_SCS_OPTIONS, **limit)
    status = found["info"]["status_val"]
    if status == scs.SIGINT:  # SCS takes a Ctrl-C for itself
        raise KeyboardInterrupt
    return np.array(found["x"]) if status in (scs.SOLVED, scs.SOLVED_INACCURATE) else None


def solve_with_mosek(program: Program, seconds: float) -> Array | None:
    limit = {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds} if math.isfinite(seconds) else {}
    return solve_through_cvxpy(program, solver="MOSEK", mosek_params=limit)


def solve_through_cvxpy(program: Program, **options: Any) -> Array | None:
    import cvxpy as cp  # takes a second to load

    unknowns = cp.Variable(program.size - 1)

    def values(rows: Rows) -> Any:
        matrix = rows.matrix(program.size)
        return matrix[:, 1:] @ unknowns + matrix[:, [ONE]].toarray().ravel()

    def square(indices: Indices) -> Any:
        return cp.reshape(unknowns[indices.ravel() - 1], indices.shape, order="C")

    constraints = [values(program.zeros) == 0]
    if program.non_negatives.count:
        constraints.append(values(program.non_negatives) >= 0)
    constraints += [square(indices) >> 0 for indices in program.semidefinite]
    constraints += [cp.SOC(cp.Constant(radius), values(rows)) for rows, radius in program.balls]
    cost = cp.sum(values(program.cost)) if program.cost.count else cp.Constant(0.0)
    for indices, weight in program.log_dets:
        cost = cost - weight * cp.log_det(square(indices))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Minimize(cost), constraints).solve(**options)
    except cp.SolverError:
        return None
    return None if unknowns.value is None else np.array(unknowns.value)


def require_mosek() -> None:
    try:
        import mosek
    except ImportError as error:
        raise InputError(
            "MOSEK is not installed: install the extra `mosek` and a licence, or leave out "
            "--solver to use the free Clarabel."
        ) from error
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise InputError(
            "MOSEK has no valid licence here: put one at ~/mosek/mosek.lic, or leave out --solver "
            "to use the free Clarabel."
        ) from error
