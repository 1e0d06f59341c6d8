"""The one place that calls OSQP. Nothing that it returns is trusted beyond being finite."""

from __future__ import annotations

import ctypes
import math
import os
import signal
import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import blas, lapack

from sbc_ros.model.numeric import Array

# OSQP takes a bound of this size as absent.
UNBOUNDED = 1e30

# The data are scaled, so no real answer comes near this, and no power of a smaller one overflows.
_LARGEST_ANSWER = 1e12

_SOLVED = osqp.SolverStatus.OSQP_SOLVED
_UNFINISHED = (
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED,
    osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED,
)
_INFEASIBLE = (
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE,
)


def convex_part(matrix: Array) -> Array:
    """Return a symmetric matrix with its negative eigenvalues set to zero."""
    sizes, axes, _ = lapack.dsyev(matrix)  # on a small matrix, a few times faster than numpy
    if sizes[0] >= 0:
        return matrix
    return np.asarray((axes * np.maximum(sizes, 0)).dot(axes.T))


class Budget:
    """What the solves of one tick may use together, and what they have used."""

    def __init__(self, iterations: int, seconds: float | None) -> None:
        self.iterations, self.seconds = iterations, seconds
        self.used = 0
        self.failed = False
        self.deadline = math.inf

    def renew(self) -> None:
        """Begin a tick."""
        self.used, self.failed = 0, False
        if self.seconds is not None:
            self.deadline = time.perf_counter() + self.seconds

    def is_late(self) -> bool:
        return self.seconds is not None and time.perf_counter() >= self.deadline


class Solution(NamedTuple):
    """An iterate with its multipliers. It need not be feasible, even if ``converged``."""

    x: Array
    multipliers: Array
    converged: bool


class QuadraticProgram:
    """Minimise ½ xᵀPx + qᵀx subject to l ≤ Ax ≤ u, for changing data of one sparsity pattern.

    ``hessian`` (the upper triangle of P) and ``rows`` (A) give the patterns and valid first values.
    One solve takes at most ``iterations``.
    """

    def __init__(
        self,
        hessian: sparse.csc_matrix,
        rows: sparse.csc_matrix,
        bounds: tuple[Array, Array],
        budget: Budget,
        iterations: int,
        **settings: Any,
    ) -> None:
        self._budget = budget
        self._iterations = self._cap = min(iterations, budget.iterations)
        self._zero = np.zeros(rows.shape[1]), np.zeros(rows.shape[0])
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(
            hessian, self._zero[0], rows, *bounds, verbose=False, max_iter=self._cap, **settings
        )
        self._solver.constant = cache(self._solver.constant)  # else looked up at every update
        self._rho = self._solver.settings.rho
        self._interrupted = _interrupt_flag(self._solver)

    def solve(self, start: tuple[Array, Array] | None = None, **data: Array) -> Solution | None:
        """Solve with new ``Px``, ``q``, ``Ax``, ``l`` or ``u``, from ``start`` or the last iterate.

        Return None if the budget is spent, the program is infeasible, or the solver fails.
        """
        try:
            if not self._limit():
                return None
            if data:
                self._solver.update(**data)
            if start is not None:
                self._solver.warm_start(*start)
            answer = self._solver.solve(raise_error=False)
            status = answer.info.status_val
            self._budget.used += min(max(int(answer.info.iter), 1), self._cap)
            solution = self._usable(answer)
        except Exception:  # whatever the solver does, the tick goes on to its fallback
            status = solution = None
        if status is not None and (self._interrupted() or status == osqp.SolverStatus.OSQP_SIGINT):
            _resend_interrupt()
        elif solution is None and status not in _INFEASIBLE:
            self._budget.failed = True
        if solution is None:
            self.forget()
        return solution

    def forget(self) -> None:
        """Start the next solve afresh. A NaN left in the iterate would spoil every later one."""
        try:
            self._solver.warm_start(*self._zero)
            self._solver.update_settings(rho=self._rho)
        except Exception:
            self._budget.failed = True

    def _limit(self) -> bool:
        """Cap the next solve at what is left of the budget. Say whether anything is left."""
        budget = self._budget
        cap = min(self._iterations, budget.iterations - budget.used)
        if cap < 1 or budget.failed:
            return False
        if budget.seconds is not None:
            left = budget.deadline - time.perf_counter()
            if left <= 0:
                return False
            self._solver.update_settings(time_limit=left)
        if cap != self._cap:
            self._solver.update_settings(max_iter=cap)
            self._cap = cap
        return True

    def _usable(self, answer: Any) -> Solution | None:
        status, x, y = answer.info.status_val, answer.x, answer.y
        if (
            (status == _SOLVED or status in _UNFINISHED)
            and (x.shape, y.shape) == (self._zero[0].shape, self._zero[1].shape)
            and blas.dasum(x) + blas.dasum(y) < _LARGEST_ANSWER
        ):
            return Solution(x, y, status == _SOLVED)
        return None


def _resend_interrupt() -> None:
    """Hand the program the SIGINT that OSQP's own handler caught during a solve."""
    if os.name == "posix":
        os.kill(os.getpid(), signal.SIGINT)  # to the process, since this thread may block it
    else:
        signal.raise_signal(signal.SIGINT)


def _interrupt_flag(solver: osqp.OSQP) -> Callable[[], int]:
    """Return a function that says whether SIGINT came during the last solve.

    The status misses a signal that comes after the last iteration. OSQP's own flag does not, where
    its library exports it.
    """
    try:
        flag: Callable[[], int] = ctypes.PyDLL(solver.ext.__file__).osqp_is_interrupted
    except (AttributeError, OSError):
        return lambda: 0
    return flag
