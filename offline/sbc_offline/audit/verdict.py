"""The audit: what an intruder who knows the model can conclude from a log's outputs."""

from __future__ import annotations

import numpy as np

from sbc_offline.audit.findings import (
    INFINITE_STEP,
    INITIAL_STATE,
    MODEL,
    SAFETY,
    Audit,
    Finding,
    Verdict,
    Witness,
)
from sbc_offline.audit.intruder.cover import cover
from sbc_offline.audit.intruder.evidence import Evidence
from sbc_offline.audit.intruder.explanation import Explanation, explain
from sbc_offline.audit.intruder.search import Search
from sbc_offline.report.run.outputs import needed_states, outputs_of
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.run_log import Run

__all__ = ["Audit", "Finding", "Verdict", "Witness", "audit"]


def audit(run: Run) -> Audit:
    """Judge safety from the run's states, and opacity from its outputs and the problem alone."""
    problem = run.problem
    if not np.isfinite(run.states[:, needed_states(problem)]).all(axis=1).any():
        names = ", ".join(problem.states[index] for index in needed_states(problem))
        raise InputError(f"no tick of the log has a number for each of {names}.")
    safety = _safety(problem, run.states)
    if problem.opacity is None:
        return Audit((safety,))
    findings, witnesses = _opacity(problem, problem.opacity, outputs_of(problem, run.states))
    return Audit((safety, *findings), witnesses)


def _safety(problem: Problem, states: Array) -> Finding:
    whole, box = ~np.isnan(states).any(axis=1), problem.safe_box
    with np.errstate(over="ignore", invalid="ignore"):
        outside = ((states < box.low) | (states > box.high)).any(axis=1)
        unsafe = np.flatnonzero(outside | (whole & ~problem.is_safe(states)))
    if len(unsafe):
        tick = int(unsafe[0])
        pairs = zip(problem.states, states[tick], strict=True)
        values = ", ".join(f"{name} = {value:.9g}" for name, value in pairs if not np.isnan(value))
        statement = (
            f"The state is unsafe at {_when(problem, tick)}, where {values}, "
            f"and on {_ticks(len(unsafe))} in all."
        )
        return Finding(SAFETY, Verdict.VIOLATED, statement, tick)
    if whole.all():
        return Finding(SAFETY, Verdict.HOLDS, "The state is safe at every tick.")
    missing = ", ".join(np.array(problem.states)[np.isnan(states).any(axis=0)])
    statement = f"The log lacks {missing} on {_ticks(int((~whole).sum()))}. What it has is safe."
    return Finding(SAFETY, Verdict.UNCHECKED, statement)


def _opacity(
    problem: Problem, opacity: Opacity, outputs: Array
) -> tuple[list[Finding], tuple[Witness, ...]]:
    search = Search(Evidence(problem, opacity, outputs))
    last = len(outputs) - 1
    innocent = explain(search, opacity.initial_state_secret, last)
    plain = innocent
    if opacity.initial_state_secret and len(innocent.run) <= last:
        plain = explain(search, (), last)
        if len(plain.run) < len(innocent.run):  # a local search can have bad luck
            plain = Explanation(innocent.run, plain.refuted_at)
    model = _model(search, plain)
    findings, runs = [model], []
    if opacity.initial_state_secret:
        findings.append(_initial_state(problem, innocent, len(plain.run), model))
        runs += [innocent.run] if findings[-1].verdict is Verdict.HOLDS else []
    if opacity.infinite_step_secret:
        finding, runs = _infinite_step(search, plain.run, model, runs)
        findings.append(finding)
    n, m = len(problem.states), len(problem.inputs)
    return findings, tuple(Witness(*np.split(run, [n, n + m], axis=1)) for run in runs)


def _model(search: Search, plain: Explanation) -> Finding:
    evidence, explained = search.evidence, len(plain.run)
    kind = "safe run" if evidence.opacity.safe_shadow else "run"
    if explained == len(evidence.outputs):
        statement = f"A {kind} of the model stays within δ of the outputs."
        if unseen := int((~evidence.seen).sum()):
            statement += f" The log has no output on {_ticks(unseen)}."
        return Finding(MODEL, Verdict.HOLDS, statement)
    if plain.refuted_at is None:
        statement = (
            f"No {kind} of the model was found within δ of the outputs up to "
            f"{_when(evidence.problem, explained)}, and none is ruled out."
        )
        return Finding(MODEL, Verdict.UNDECIDED, statement, explained)
    advice = "Check the problem, the units and the sampling time."
    if not plain.refuted_at:
        advice = "The log must begin when the run does, in the initial set."
    statement = (
        f"No {kind} of the model, secret or innocent, stays within δ of the outputs up to "
        f"{_when(evidence.problem, plain.refuted_at)}. {advice}"
    )
    return Finding(MODEL, Verdict.UNEXPLAINED, statement, plain.refuted_at)


def _initial_state(
    problem: Problem, innocent: Explanation, explained: int, model: Finding
) -> Finding:
    kept, certain = len(innocent.run), innocent.refuted_at
    if certain is not None and certain < explained:
        statement = (
            f"At {_when(problem, certain)} the intruder is certain that the run started in the "
            f"secret.{_perhaps_sooner(kept < certain)}"
        )
        return Finding(INITIAL_STATE, Verdict.VIOLATED, statement, certain, 0)
    if kept < explained:
        statement = (
            "No run from an innocent start was found for the outputs up to "
            f"{_when(problem, kept)}, and none is ruled out."
        )
        return Finding(INITIAL_STATE, Verdict.UNDECIDED, statement, kept)
    statement = "A run from an innocent start stays within δ of the outputs."
    return _as_far_as_explained(INITIAL_STATE, statement, explained, model)


def _infinite_step(
    search: Search, base: Array, model: Finding, runs: list[Array]
) -> tuple[Finding, list[Array]]:
    """Return the finding, and ``runs`` with those added that it rests on."""
    problem, found = search.evidence.problem, cover(search, base)
    if found.leak is not None:
        certain, about = found.leak
        claim = "is in the secret" if about == certain else f"was in the secret at tick {about}"
        statement = (
            f"At {_when(problem, certain)} the intruder is certain that the state {claim}."
            f"{_perhaps_sooner(len(found.open_ticks) > 0)}"
        )
        return Finding(INFINITE_STEP, Verdict.VIOLATED, statement, certain, about), runs
    if len(found.open_ticks):
        tick = int(found.open_ticks[0])
        statement = (
            f"For {_ticks(len(found.open_ticks))}, from {_when(problem, tick)} on, no run was "
            "found that is outside the secret then, and none is ruled out."
        )
        return Finding(INFINITE_STEP, Verdict.UNDECIDED, statement, tick), runs
    if model.verdict is Verdict.HOLDS:
        runs = _fewest(search.evidence, runs, found.runs)
    statement = (
        "For each tick, a run that is outside the secret then stays within δ of all outputs."
    )
    return _as_far_as_explained(INFINITE_STEP, statement, len(base), model), runs


def _fewest(
    evidence: Evidence, from_innocent_start: list[Array], others: list[Array]
) -> list[Array]:
    """Choose few runs that still serve every tick, and the start if one of them did."""
    opacity, n = evidence.opacity, evidence.n
    runs = [*from_innocent_start, *others]
    serves = np.array([~in_union(opacity.infinite_step_secret, run[:, :n]) for run in runs])
    if from_innocent_start:
        starts = ~in_union(opacity.initial_state_secret, [run[0, :n] for run in runs])
        serves = np.column_stack([starts, serves])
    chosen = []
    while serves.any():
        best = int(serves.sum(axis=1).argmax())
        chosen.append(runs[best])
        serves = serves[:, ~serves[best]]
    return chosen


def _as_far_as_explained(name: str, statement: str, explained: int, model: Finding) -> Finding:
    if model.verdict is Verdict.HOLDS:
        return Finding(name, Verdict.HOLDS, statement)
    before = f"Nothing leaks before tick {explained}. " if explained else ""
    statement = f"{before}Without a run that explains the log, there is no verdict on it."
    return Finding(name, model.verdict, statement, explained)


def _perhaps_sooner(in_doubt: bool) -> str:
    return " Whether an earlier tick gives it away too is undecided." if in_doubt else ""


def _when(problem: Problem, tick: int) -> str:
    return f"tick {tick} ({tick * problem.dt:.6g} s)"


def _ticks(count: int) -> str:
    return f"{count} tick{'s' * (count != 1)}"
