"""Choosing a solver, and solving a `Program` with it through cvxpy."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from sbc_offline.sos.program import ONE, Program, Rows
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

DEFAULT_SOLVER = "clarabel"

# One thread makes results repeat exactly. SCS needs far more than its default accuracy before its
# answers survive the exact check.
_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"max_threads": 1, "max_iter": 80},
    "scs": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000},
    "mosek": {},
}
SOLVERS = tuple(_OPTIONS)
# Up to these sizes, Clarabel's plain factorisation beats its supernodal one.
_SMALL_BLOCK = 19
_FEW_UNKNOWNS = 3000


class OutOfTime(Exception):
    """The time limit has passed."""


class SolverCrash(Exception):
    """The solver broke down, as opposed to finding a program too hard."""


@dataclass
class Solver:
    """A named solver. ``deadline`` is on the clock `time.monotonic`."""

    name: str = DEFAULT_SOLVER
    deadline: float | None = None

    def __post_init__(self) -> None:
        self.name = self.name.lower()
        if self.name not in SOLVERS:
            raise InputError(f"--solver {self.name!r} is unknown; use one of {', '.join(SOLVERS)}.")
        if self.name == "mosek":
            _require_mosek()

    def solve(self, program: Program) -> Array | None:
        """Return a value for each unknown, or None. The values prove nothing by themselves."""
        unknowns = cp.Variable(program.size - 1)
        problem = _translate(program, unknowns)
        options = _OPTIONS[self.name] | self._time_option()
        if self.name == "clarabel":
            large = max(map(len, program.semidefinite), default=0) > _SMALL_BLOCK
            large = large or program.size > _FEW_UNKNOWNS
            options["direct_solve_method"] = "faer" if large else "qdldl"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # inaccuracy is for the exact check to judge
                if self.name == "scs":
                    _solve_with_scs(problem, options)
                else:
                    problem.solve(solver=self.name.upper(), **options)
        except cp.SolverError:
            return None
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel's Rust is no Exception
            raise SolverCrash(f"{self.name} crashed ({type(error).__name__}: {error})") from error
        finally:
            self._time_option()
        if unknowns.value is None or not np.isfinite(unknowns.value).all():
            return None
        return np.concatenate([[1.0], unknowns.value])

    def _time_option(self) -> dict[str, Any]:
        """Return the option that ends a solve at the deadline; raise if that has passed."""
        if self.deadline is None:
            return {}
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        if self.name == "mosek":
            return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": left}}
        return {"time_limit" if self.name == "clarabel" else "time_limit_secs": left}


def _translate(program: Program, unknowns: cp.Variable) -> cp.Problem:
    def values(rows: Rows) -> Any:
        matrix = rows.matrix(program.size)
        return matrix[:, 1:] @ unknowns + matrix[:, [ONE]].toarray().ravel()

    def square(indices: Any) -> Any:
        return cp.reshape(unknowns[indices.ravel() - 1], indices.shape, order="C")

    constraints = [values(program.zeros) == 0]
    if program.non_negatives.count:
        constraints.append(values(program.non_negatives) >= 0)
    constraints += [square(indices) >> 0 for indices in program.semidefinite]
    constraints += [cp.SOC(cp.Constant(radius), values(rows)) for rows, radius in program.balls]
    cost = cp.sum(values(program.cost)) if program.cost.count else cp.Constant(0.0)
    for indices, weight in program.log_dets:
        cost = cost - weight * cp.log_det(square(indices))
    return cp.Problem(cp.Minimize(cost), constraints)


def _solve_with_scs(problem: cp.Problem, options: dict[str, Any]) -> None:
    """SCS takes a Ctrl-C for itself, and only its raw result tells."""
    data, chain, inverse = problem.get_problem_data("SCS", solver_opts=options)
    result = chain.solve_via_data(problem, data, solver_opts=options)
    if result["info"]["status"] == "interrupted":
        raise KeyboardInterrupt
    problem.unpack_results(result, chain, inverse)


def _require_mosek() -> None:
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
