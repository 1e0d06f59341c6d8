"""Ways to make OSQP fail."""

import numpy as np
import osqp
import pytest


@pytest.fixture
def break_solver(monkeypatch):
    """Return a function that makes this share of OSQP's solves fail, and lists the failures."""
    solve, random = osqp.OSQP.solve, np.random.default_rng(5)

    def install(kinds, share=1.0):
        failures = []

        def broken(self, *arguments, **options):
            answer = solve(self, *arguments, **options)
            if random.random() >= share:
                return answer
            kind = random.choice(kinds)
            failures.append(kind)
            if kind == "raises":
                raise RuntimeError("the solver is broken")
            if kind == "nothing":
                return None
            answer.info.status_val = int(osqp.SolverStatus.OSQP_SOLVED)
            if kind == "nan":
                answer.x = answer.x * np.nan
            elif kind == "short":
                answer.x = answer.x[:-1]
            else:
                size = {"wrong": 1.0, "huge": 2e9}[kind]
                answer.x = size * random.uniform(-1, 1, answer.x.shape)
                answer.y = size * random.normal(size=answer.y.shape)
            return answer

        monkeypatch.setattr(osqp.OSQP, "solve", broken)
        return failures

    return install
