"""Choosing a solver, and solving a `Program` with it within the time limit."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from sbc_offline.sos import backends
from sbc_offline.sos.program import Program
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array

DEFAULT_SOLVER = "clarabel"

_BACKENDS = {
    "clarabel": backends.solve_by_default,
    "scs": backends.solve_with_scs,
    "mosek": backends.solve_with_mosek,
}
SOLVERS = tuple(_BACKENDS)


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
            backends.require_mosek()

    @property
    def is_thread_safe(self) -> bool:
        """SCS sets the process's handler of Ctrl-C in each solve, and cvxpy has global state."""
        return self.name == DEFAULT_SOLVER

    def solve(self, program: Program) -> Array | None:
        """Return a value for each unknown, or None. The values prove nothing by themselves."""
        seconds = self._seconds_left()
        try:
            values = _BACKENDS[self.name](program, seconds)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel's Rust is no Exception
            raise SolverCrash(f"{self.name} crashed ({type(error).__name__}: {error})") from error
        self._seconds_left()
        if values is None or not np.isfinite(values).all():
            return None
        return np.concatenate([[1.0], values[: program.size - 1]])

    def _seconds_left(self) -> float:
        """Return the time until the deadline; raise if that has passed."""
        left = math.inf if self.deadline is None else self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left
