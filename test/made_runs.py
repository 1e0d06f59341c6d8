"""Problems and runs for the audit's tests, made without any certificate."""

import dataclasses

import numpy as np

from sbc_offline import examples
from sbc_offline.audit.verdict import Verdict
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.run_log import Run, Tick

SAFE_SHADOW = {"delta: 0.94": "delta: 0.94\n  safe_shadow: true"}


def example(name, edits=None):
    text = examples.problem_path(name).read_text()
    for old, new in (edits or {}).items():
        assert old in text
        text = text.replace(old, new)
    return parse_problem(text).problem


def drive(problem, start, law, steps):
    """Run the nominal model under law(tick, state), clipped to the input bounds."""
    state, ticks = np.array(start, dtype=float), []
    for tick in range(steps):
        command = np.clip(law(tick, state), problem.input_box.low, problem.input_box.high)
        ticks.append(Tick(state, command))
        state = problem.step(state, command)
    return Run.from_ticks(problem, ticks)


def creep(problem, target, steps=300):
    """The car nears a position from 3 m without overshoot, and stays."""
    return drive(problem, [3, 0], lambda _, x: [2 * (target - x[0]) - 3 * x[1]], steps)


def with_states(run, states):
    return dataclasses.replace(run, states=np.array(states, dtype=float))


def assert_opaque(run, result):
    """Replay each witness from its start and inputs, and check the definition of opacity."""
    problem, opacity = run.problem, run.problem.opacity
    assert [f.statement for f in result.findings[1:] if f.verdict is not Verdict.HOLDS] == []
    innocent_start, innocent = False, np.zeros(len(run), dtype=bool)
    for witness in result.witnesses:
        states = [witness.states[0]]
        for command, push in zip(witness.inputs[:-1], witness.disturbances[:-1], strict=True):
            states.append(problem.step(states[-1], command, push))
        assert np.array_equal(states, witness.states)
        assert max(region.slack(states[0]) for region in problem.initial) >= -1e-12
        assert problem.state_box.contains(states).all()
        assert problem.input_region.contains(witness.inputs).all()
        assert (witness.inputs[: problem.input_delay] == np.array(problem.idle_input, float)).all()
        assert problem.disturbance_box.contains(witness.disturbances).all()
        assert not (opacity.gap(run.states, states) > float(opacity.delta)).any()
        assert problem.is_safe(states).all() or not opacity.safe_shadow
        innocent_start |= not in_union(opacity.initial_state_secret, states[0])
        innocent |= ~in_union(opacity.infinite_step_secret, states)
    assert innocent_start
    assert innocent.all()
