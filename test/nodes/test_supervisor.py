"""The fault logic's finer points. test_node_faults.py has each fault on the real node."""

import numpy as np
import pytest

from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError
from sbc_ros.nodes.health import Health, Level
from sbc_ros.nodes.parameters import CONTROLLER, resolve
from sbc_ros.nodes.supervisor import Fault, Supervisor, set_cost

START = [3.0, 0.0]


@pytest.fixture
def supervise(certificates):
    def make(example="car", **settings):
        sent = []
        controller = Controller(certificates(example))
        supervisor = Supervisor(controller, resolve(CONTROLLER, settings), sent.append)
        supervisor.start()
        return supervisor, sent

    return make


def poll(supervisor, start, end):
    for now in np.arange(start, end, supervisor.poll_period):
        supervisor.poll(now)


@pytest.mark.parametrize(
    ("example", "settings"),
    [
        ("car", {"last_resort": [4.5]}),
        ("car", {"last_resort": [0, 0]}),
        ("car", {"idle_command": [0, 0]}),
        ("car", {"state_timeout": 0.5}),
        ("windy_cart", {"shadow_start": [0, 0]}),
    ],
)
def test_settings_that_do_not_fit_the_problem_are_refused(supervise, example, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        supervise(example, **settings)


@pytest.mark.parametrize("trigger", ["state", "timer"])
def test_nothing_is_sent_before_the_first_state_or_after_the_last_command(supervise, trigger):
    supervisor, sent = supervise(trigger=trigger, last_resort=[1.0])
    poll(supervisor, 1, 3)
    assert not sent
    supervisor.receive_state(START, 3)
    supervisor.poll(3)
    supervisor.stop()
    supervisor.stop()
    supervisor.receive_state(START, 3.1)
    poll(supervisor, 3.1, 4)
    supervisor.start()
    poll(supervisor, 4, 5)
    assert sent[1:] == [[1.0]]


def test_a_stream_of_bad_states_counts_as_no_state(supervise):
    supervisor, sent = supervise(last_resort=[1.0], coast_ticks=0)
    supervisor.receive_state(START, 1)
    for now in (1.05, 1.1, 1.16):
        supervisor.receive_state([np.nan, 0], now)
        supervisor.poll(now)
    assert sent[1:] == [[1.0]]


def test_coasting_on_an_exact_model_keeps_both_guarantees(supervise):
    supervisor, sent = supervise()
    problem = supervisor.controller.certificate.problem
    supervisor.receive_state(START, 1)
    poll(supervisor, 1, 1.4)
    state = START
    for command in sent:
        state = problem.step(state, command).tolist()
    supervisor.receive_state(state, 1.4)
    statuses = Health(supervisor, 1).statuses(0)
    assert supervisor.faults[Fault.MISSED_STATE] == 3
    assert statuses["safety"].level == statuses["opacity"].level == Level.OK


def test_coasting_under_a_disturbance_claims_no_safety(supervise):
    supervisor, _ = supervise("windy_cart")
    supervisor.receive_state([0.0, 0.0], 1)
    poll(supervisor, 1, 1.2)
    assert Health(supervisor, 1).statuses(0)["safety"].level == Level.ERROR


@pytest.mark.parametrize("now", [0.5, 2.0])
def test_a_stale_nominal_command_revives_no_older_set_point(supervise, now):
    supervisor, _ = supervise()
    supervisor.receive_setpoint([7.0, 0.0], 0)
    supervisor.receive_nominal([1.0], 1)
    supervisor.receive_state(START, now)
    assert supervisor.result.status == "policy"


def test_a_passing_fault_is_held_for_a_period_and_a_reset_clears_it(supervise):
    supervisor, _ = supervise()
    health = Health(supervisor, 1)
    supervisor.receive_state(START, 0)
    supervisor.receive_setpoint(None, 0)
    levels = [health.statuses(now)["inputs"].level for now in (0, 0.9, 1.1)]
    assert levels == [Level.WARN, Level.WARN, Level.OK]
    supervisor.reset()
    supervisor.receive_setpoint(None, 0)
    assert health.statuses(2)["inputs"].level == Level.WARN
    supervisor.reset()
    assert health.statuses(2)["inputs"].level == Level.OK


def test_a_failing_solver_shows_only_in_the_private_values(supervise, monkeypatch):
    def report():
        supervisor, sent = supervise()
        supervisor.receive_setpoint([7.0, 0.0], 0)
        state = START
        for _ in range(40):
            supervisor.receive_state(state, 0)
            state = supervisor.controller.certificate.problem.step(state, sent[-1]).tolist()
        health = Health(supervisor, 1)
        return (health.statuses(0), health.public_values()), health.private_values()["solver"]

    public, private = report()
    monkeypatch.setattr("osqp.OSQP.solve", lambda *_, **__: 1 / 0)
    failing_public, failing_private = report()
    assert public == failing_public
    assert private["failures"] < failing_private["failures"]


def test_a_cost_is_a_diagonal_or_a_matrix_row_by_row(certificates):
    controller = Controller(certificates("car"))
    set_cost(controller, {"cost.state": [2.0, 1.0, 1.0, 3.0], "cost.input": [0.5]})
    assert [weights.tolist() for weights in controller.cost] == [[[2, 1], [1, 3]], [[0.5]]]
