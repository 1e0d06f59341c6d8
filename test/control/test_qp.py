import signal
import subprocess
import sys

import numpy as np
import osqp
import pytest
from scipy import sparse

from sbc_ros.control.controller import Controller
from sbc_ros.control.qp import Budget, QuadraticProgram


def program(budget, iterations=200):
    """Return: minimise ½ x² + q x for x in both of two intervals, at first [−1, 1]."""
    rows = sparse.csc_matrix(np.ones((2, 1)))
    return QuadraticProgram(
        sparse.identity(1, format="csc"), rows, (-np.ones(2), np.ones(2)), budget, iterations
    )


def test_a_nan_spoils_one_solve_only():
    budget = Budget(1000, None)
    qp = program(budget)
    assert qp.solve(q=np.array([np.nan])) is None
    assert budget.failed
    budget.renew()
    assert qp.solve(q=np.array([-3.0])).x == pytest.approx([1], abs=0.01)


def test_an_infeasible_program_has_no_answer_and_is_no_failure():
    budget = Budget(1000, None)
    assert program(budget).solve(l=np.array([-2.0, 1]), u=np.array([-1.0, 2])) is None
    assert not budget.failed


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("cap", [1, 7, 130])
def test_a_tick_takes_no_more_iterations_than_its_budget(plants, monkeypatch, horizon, cap):
    counted, solve = [], osqp.OSQP.solve

    def counting(self, **options):
        answer = solve(self, **options)
        counted[-1] += answer.info.iter
        return answer

    monkeypatch.setattr(osqp.OSQP, "solve", counting)
    controller, x = Controller(plants("car"), horizon, max_iterations=cap), [3, 0]
    for _ in range(40):
        counted.append(0)
        result = controller.step(x, setpoint=[20, 0])
        assert result.iterations == counted[-1]
        x = controller.certificate.problem.step(x, result.command)
    assert 0 < max(counted) <= cap


def test_no_solve_starts_after_the_deadline():
    for seconds, solves in ((60.0, True), (1e-12, False)):
        budget = Budget(1000, seconds)
        qp = program(budget)
        budget.renew()
        assert (qp.solve(q=np.ones(1)) is not None) == solves
        assert not budget.failed


ENDLESS_SOLVE = """
import signal, sys
import numpy as np
from scipy import sparse
from sbc_ros.control.qp import Budget, QuadraticProgram

signal.signal(signal.SIGINT, lambda *_: sys.exit(7))
one, budget = sparse.identity(1, format="csc"), Budget(2**31 - 1, 20.0)
qp = QuadraticProgram(one, one, (-np.ones(1), np.ones(1)), budget, 2**31 - 1, check_termination=0)
budget.renew()
print("solving", flush=True)
qp.solve(q=np.ones(1))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_during_a_solve_reaches_the_programs_handler(pytestconfig):
    command = [sys.executable, "-c", ENDLESS_SOLVE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as child:
        assert child.stdout.readline() == b"solving\n"
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.3)
        child.send_signal(signal.SIGINT)
        assert child.wait(15) == 7
