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
        ("car", {"body_frame": True}),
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


def run(supervisor, sent, state, ticks, plant):
    """Play ``plant``, a function of the tick, the state and the command. Return the states."""
    states, dt = [np.array(state, float)], supervisor.controller.certificate.problem.dt
    for tick in range(ticks):
        supervisor.receive_state(states[-1].tolist(), tick * dt)
        states.append(plant(tick, states[-1], np.array(sent[-1])))
    return np.array(states)


@pytest.mark.parametrize(
    ("brakes", "shove"), [(1.0, 0.0), (0.3, 0.0), (1.0, 2.0)], ids=["sound", "weak", "shoved"]
)
def test_a_car_that_brakes_gets_worse_for_a_while_and_is_not_given_up(supervise, brakes, shove):
    supervisor, sent = supervise(last_resort=[0.0])
    step = supervisor.controller.certificate.problem.step
    states = run(
        supervisor,
        sent,
        [7.6, 3.0],
        120,
        lambda tick, x, u: step(x, brakes * u) + np.array([0, shove * (tick == 5)]),
    )
    assert states[:, 0].max() > 8.5 and states[-1, 0] < 7.5
    assert not supervisor.backfired


@pytest.mark.parametrize(
    ("settings", "gives_up"),
    [
        ({"last_resort": [0.0]}, True),
        ({}, False),
        ({"last_resort": [0.0], "recovery_patience": 0}, False),
    ],
)
def test_a_reversed_motor_is_given_up_if_there_is_a_last_resort(supervise, settings, gives_up):
    supervisor, sent = supervise(**settings)
    step = supervisor.controller.certificate.problem.step
    run(supervisor, sent, [7.6, 0.0], 12, lambda _, x, u: step(x, -u))
    assert (sent[-4:] == [[0.0]] * 4) == gives_up
    said = "made things worse" in Health(supervisor, 1).statuses(0)["safety"].message
    assert said == ("recovery_patience" not in settings)


def test_a_base_that_digs_into_a_round_obstacle_is_given_up_until_a_reset(supervise):
    supervisor, sent = supervise("obstacle", last_resort=[0.0, 0.0])
    states = run(supervisor, sent, [-0.6, -2.25], 20, lambda _, x, u: x - 0.1 * u)
    assert supervisor.backfired and np.linalg.norm(states[-1] - states[0]) < 0.9
    count = len(sent)
    poll(supervisor, 4, 5)
    assert sent[count:] and not np.any(sent[count:])
    supervisor.reset()
    supervisor.receive_state(states[-1].tolist(), 5)
    assert np.any(sent[-1])


def test_the_last_command_before_silence_does_not_pursue_the_request(supervise):
    supervisor, sent = supervise("obstacle", coast_ticks=2, nominal_timeout=0)
    supervisor.receive_nominal([0.5, 0.0], 1)
    supervisor.receive_state([2.0, 2.0], 1)
    poll(supervisor, 1, 3)
    assert np.array(sent) == pytest.approx(np.array([[0.5, 0], [0.5, 0], [0, 0]]), abs=1e-6)


def test_a_state_that_has_aged_by_the_time_of_its_tick_is_not_used(supervise):
    supervisor, sent = supervise(trigger="timer")
    supervisor.receive_state(START, 1, expires=1.05)
    supervisor.poll(1.1)
    assert not sent and supervisor.faults[Fault.BAD_STATE] == 1


FAULTS = {
    "bad state": lambda s, now: s.receive_state([np.nan, 0], now),
    "bad request": lambda s, now: s.receive_nominal(None, now),
    "stale nominal": lambda s, now: s.receive_nominal([0.0], now - 1),
    "gap": lambda s, now: poll(s, now - 0.1, now + 0.1),
    "outage": lambda s, now: poll(s, now - 0.1, now + 1),
    "hold": lambda s, now: s.requests.hold(True),
    "deactivation": lambda s, now: (s.stop(), s.start()),
    "nudge": 2e-4,
    "push": 0.05,
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_fault_is_reported_alike_in_a_secret_run_and_in_an_innocent_one(supervise, fault):
    def public_record(start, setpoint):
        supervisor, sent = supervise(idle="hold", last_resort=[0.0], rate_tolerance=0)
        problem, health = supervisor.controller.certificate.problem, Health(supervisor, 0.3)
        supervisor.receive_setpoint([setpoint, 0.0], 0)
        state, record, applied = np.array([start, 0.0]), [], 0
        for tick in range(70):
            now = 1 + tick * problem.dt
            if tick == 60 and callable(fault):
                fault(supervisor, now)
            for command in sent[applied:]:
                state = problem.step(state, command)
            applied = len(sent)
            if tick == 60 and not callable(fault):
                state[1] += fault
            supervisor.receive_state(state.tolist(), now)
            record.append((health.statuses(now), health.public_values()))
        return record, supervisor.result.verdict.in_secret

    (secret, is_secret), (innocent, is_secret_too) = (
        public_record(3.0, 6.0),
        public_record(2.7, 2.7),
    )
    assert is_secret and not is_secret_too
    assert secret == innocent
