"""What a program written against the first release relies on. Add to these lists; never remove."""

import inspect
import re
from fractions import Fraction
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SOME = object()  # a default, whatever it is

# Each call with its released parameters. It may have gained others that have defaults.
CALLS = {
    "sbc_ros:load_certificate": lambda path, verify=True: ...,
    "sbc_ros:Controller": (
        lambda certificate, horizon=1, *, max_iterations=600, time_budget=None: ...
    ),
    "sbc_ros:Controller.reset": (
        lambda self, x0, shadow=None, *, claim_opacity=True, in_flight=None: ...
    ),
    "sbc_ros:Controller.step": lambda self, x, setpoint=None, nominal=None: ...,
    "sbc_ros:Controller.coast": lambda self: ...,
    "sbc_ros:Controller.interrupt": lambda self, command: ...,
    "sbc_ros:Controller.set_cost": lambda self, state=None, input=None: ...,
    "sbc_ros:Certificate": lambda problem, safety, opacity=None, proof=SOME, history=(): ...,
    "sbc_ros:Certificate.barrier": lambda self, x: ...,
    "sbc_ros:Certificate.policy": lambda self, x: ...,
    "sbc_ros:Certificate.augmented_barrier": lambda self, x, shadow: ...,
    "sbc_ros:Certificate.pair_policy": lambda self, x, shadow: ...,
    "sbc_ros:Certificate.shadow_policy": lambda self, x, shadow: ...,
    "sbc_ros:Certificate.shadow_start": lambda self, x0: ...,
    "sbc_ros.model.problem:Problem": (
        lambda name, dt, states, state_box, inputs, input_box, dynamics, initial, safe,
        measurement_error, unsafe=(), input_constraints=(), disturbances=(), disturbance_box=SOME,
        input_delay=0, opacity=None, cost=SOME, discretisation="": ...
    ),
    "sbc_ros.model.problem:Problem.step": lambda self, x, u, w=None: ...,
    "sbc_ros.model.problem:Problem.is_safe": lambda self, x: ...,
    "sbc_ros.model.problem:Problem.is_initial": lambda self, x: ...,
    "sbc_ros.simulation.closed_loop:simulate": lambda controller, plant, scenario: ...,
    "sbc_ros.simulation.judge:judge": lambda run: ...,
    "sbc_ros.simulation.plant:Conditions": (
        lambda disturbance="random", measurement_error="random", input_delay="worst",
        model_error=0.0, seed=0: ...
    ),
    "sbc_ros.simulation.plant:Plant": lambda certificate, start, conditions=None, model=None: ...,
    "sbc_ros.simulation.plant:Plant.measure": lambda self, shadow=None: ...,
    "sbc_ros.simulation.plant:Plant.apply": lambda self, command, next_shadow=None: ...,
    "sbc_ros.simulation.scenario:Request": lambda step, setpoint=None, nominal=None: ...,
    "sbc_ros.simulation.scenario:Scenario": (
        lambda start, steps, requests=(), shadow_start=None: ...
    ),
    "sbc_ros.simulation.run_log:Run": (
        lambda problem, states, inputs, shadows, shadow_inputs, statuses, lost=(): ...
    ),
    "sbc_ros.simulation.run_log:Run.from_ticks": lambda problem, ticks: ...,
    "sbc_ros.simulation.run_log:Tick": (
        lambda state, input, shadow=None, shadow_input=None, status="": ...
    ),
    "sbc_ros.simulation.run_log:Violation": lambda requirement, step, count: ...,
    "sbc_offline.spec.problem_file:load_problem": lambda path: ...,
    "sbc_offline.synthesis.synthesize:synthesize": (
        lambda problem, settings=SOME, solver="clarabel", progress=SOME: ...
    ),
    "sbc_offline.synthesis.settings:Settings": (
        lambda barrier_degree=None, augmented_barrier_degree=None, policy_degree=None,
        shadow_policy_degree=None, iterations=None, objective="volume", trace_weight=1.0,
        time_limit=None: ...
    ),
    "sbc_offline.analysis.log:read_log": (
        lambda path, problem, *, topic=None, fields=None, ticks=None, note=SOME: ...
    ),
    "sbc_offline.analysis.audit:audit": lambda run: ...,
}  # fmt: skip

ARRAY, FLAG, NONE = np.ndarray, (bool, np.bool_), type(None)
BOX, REGION = "sbc_ros.model.sets:Box", "sbc_ros.model.sets:Region"
POLYNOMIAL = "sbc_ros.model.polynomial:Polynomial"
PROBLEM, OPACITY = "sbc_ros.model.problem:Problem", "sbc_ros.model.problem:Opacity"
CERTIFICATE = "sbc_ros.certificate.certificate:Certificate"
RESULT, VERDICT = "sbc_ros.control.result:Result", "sbc_ros.control.result:Verdict"
RUN, VIOLATION = "sbc_ros.simulation.run_log:Run", "sbc_ros.simulation.run_log:Violation"
AUDIT, FINDING, WITNESS, AUDIT_VERDICT = (
    f"sbc_offline.analysis.findings:{name}" for name in ("Audit", "Finding", "Witness", "Verdict")
)

# The members of each type that those calls return. A list stands for a sequence that is not empty.
MEMBERS = {
    "sbc_ros.control.controller:Controller": {"cost": [ARRAY], "in_flight": ARRAY},
    CERTIFICATE: {
        "problem": PROBLEM,
        "safety": "sbc_ros.certificate.certificate:SafetyPart",
        "opacity": "sbc_ros.certificate.certificate:OpacityPart",
        "history": ["sbc_ros.certificate.certificate:Iterate"],
    },
    PROBLEM: {
        "name": str, "dt": float, "states": [str], "inputs": [str], "state_box": BOX,
        "input_box": BOX, "safe_box": BOX, "dynamics": [POLYNOMIAL], "initial": [REGION],
        "safe": REGION, "unsafe": tuple, "disturbances": tuple, "disturbance_box": BOX,
        "measurement_error": [Fraction], "input_delay": int, "opacity": OPACITY,
        "cost": "sbc_ros.model.problem:Cost", "discretisation": str,
    },
    OPACITY: {
        "output": [POLYNOMIAL], "delta": Fraction, "initial_state_secret": [REGION],
        "infinite_step_secret": [REGION], "safe_shadow": bool,
    },
    BOX: {"low": ARRAY, "high": ARRAY, "centre": ARRAY, "radius": ARRAY, "intervals": tuple},
    RESULT: {
        "command": ARRAY, "state": ARRAY, "shadow": ARRAY, "shadow_input": ARRAY, "status": str,
        "iterations": int, "solver_failed": FLAG, "verdict": VERDICT,
    },
    VERDICT: {
        "safe": FLAG, "safety_guaranteed": FLAG, "safety_reason": str, "opacity_guaranteed": FLAG,
        "opacity_reason": str, "model_mismatch": FLAG, "started_in_initial": FLAG, "gap": float,
        "in_secret": FLAG, "shadow_in_secret": FLAG, "both_in_secret": FLAG, "barrier": float,
        "augmented_barrier": float,
    },
    RUN: {
        "problem": PROBLEM, "states": ARRAY, "inputs": ARRAY, "shadows": ARRAY,
        "shadow_inputs": ARRAY, "statuses": tuple, "lost": tuple,
    },
    VIOLATION: {"requirement": str, "step": int, "count": int},
    AUDIT: {"findings": [FINDING], "witnesses": [WITNESS], "verdict": AUDIT_VERDICT, "leak": NONE},
    FINDING: {
        "name": str, "verdict": AUDIT_VERDICT, "statement": str, "tick": (int, NONE),
        "about": (int, NONE),
    },
    WITNESS: {"states": ARRAY, "inputs": ARRAY, "disturbances": ARRAY},
}  # fmt: skip


def require(value, kind):
    if isinstance(kind, list):
        assert isinstance(value, tuple | list) and value
        for item in value:
            require(item, kind[0])
    elif isinstance(kind, str):
        assert isinstance(value, resolve_name(kind))
        for member, its_kind in MEMBERS.get(kind, {}).items():
            require(getattr(value, member), its_kind)
    else:
        assert isinstance(value, kind)


@pytest.mark.parametrize("name", CALLS)
def test_a_released_call_takes_what_it_took(name):
    now = dict(inspect.signature(resolve_name(name)).parameters)
    order = list(now)
    for place, then in enumerate(inspect.signature(CALLS[name]).parameters.values()):
        parameter = now.pop(then.name)
        if then.kind is not then.KEYWORD_ONLY:
            assert (parameter.kind, order[place]) == (then.kind, then.name)
        if then.default is not then.empty:
            assert parameter.default is not parameter.empty
            assert then.default is SOME or parameter.default == then.default
    assert all(added.default is not added.empty for added in now.values())


def test_the_released_calls_return_what_they_returned(tmp_path):
    from sbc_offline.analysis.audit import audit
    from sbc_offline.analysis.log import read_log
    from sbc_offline.spec.problem_file import load_problem
    from sbc_ros import Controller, load_certificate
    from sbc_ros.simulation.closed_loop import simulate
    from sbc_ros.simulation.judge import judge
    from sbc_ros.simulation.plant import Conditions, Plant
    from sbc_ros.simulation.scenario import Request, Scenario

    car, x, shadow = load_certificate(ROOT / "config/car.certificate.yaml"), [3, 0], [2.77, 0]
    require(car, CERTIFICATE)
    require([car.barrier(x), car.augmented_barrier(x, shadow)], [float])
    require([car.policy(x), car.pair_policy(x, shadow), car.shadow_policy(x, shadow)], [ARRAY])
    require([car.shadow_start(x), car.problem.step(x, [1])], [ARRAY])
    assert car.problem.is_safe(x)

    controller = Controller(car)
    require(controller, "sbc_ros.control.controller:Controller")
    require(controller.reset(x), VERDICT)
    require([controller.step(x, setpoint=[7, 0]), controller.coast()], [RESULT])

    scenario = Scenario(start=(3, 0), steps=5, requests=(Request(0, setpoint=(7, 0)),))
    require(simulate(controller, Plant(car, (3, 0), Conditions(seed=1)), scenario), RUN)
    require(judge(simulate(controller, Plant(car, (9, 0)), Scenario((9, 0), 2))), [VIOLATION])

    (tmp_path / "run.csv").write_text("x1,x2\n3,0\n3,0\n3,0\n")
    problem = load_problem(ROOT / "offline/problems/car.yaml")
    require(problem, PROBLEM)
    require(run := read_log(tmp_path / "run.csv", problem), RUN)
    require(found := audit(run), AUDIT)
    assert found.verdict == "holds"


def test_the_released_synthesis_returns_and_raises_what_it_did():
    from sbc_offline.spec.problem_file import load_problem
    from sbc_offline.synthesis.failure import SynthesisFailure
    from sbc_offline.synthesis.settings import Settings
    from sbc_offline.synthesis.synthesize import synthesize

    problem, lines = load_problem(ROOT / "offline/problems/windy_cart.yaml"), []
    found = synthesize(problem, Settings(iterations=0), "clarabel", lines.append)
    assert isinstance(found, resolve_name(CERTIFICATE))
    assert lines and all(type(line) is str for line in lines)
    with pytest.raises(SynthesisFailure) as failure:
        synthesize(problem, Settings(time_limit=1e-9))
    require([failure.value.condition], [str])
    assert failure.value.impossible is False


def test_errors_and_verdicts_keep_their_kinds():
    for name in ("InputError", "ProofError"):
        assert resolve_name(f"sbc_ros:{name}") is resolve_name(f"sbc_ros.errors:{name}")
        assert issubclass(resolve_name(f"sbc_ros:{name}"), ValueError)
    for word in ("holds", "violated", "undecided", "unexplained", "unchecked"):
        assert resolve_name(AUDIT_VERDICT)[word.upper()] == word


def test_the_page_on_the_api_names_every_pinned_call_and_type():
    page = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    for name in (*CALLS, *MEMBERS):
        module, _, inside = name.partition(":")
        assert re.search(rf"`\.?{inside.split('.')[-1]}\b", page), name
        assert module in page or hasattr(resolve_name("sbc_ros"), inside), name
