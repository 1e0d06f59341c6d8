"""The audit: what an intruder who knows the model can conclude from a log's outputs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sbc_offline.audit.coverage import coverage, seen_ticks
from sbc_offline.audit.findings import (
    INFINITE_STEP,
    INITIAL_STATE,
    MODEL,
    Audit,
    Finding,
    Verdict,
    Witness,
)
from sbc_offline.audit.intruder.cover import Cover, cover
from sbc_offline.audit.intruder.evidence import Evidence
from sbc_offline.audit.intruder.explanation import Explanation, explain
from sbc_offline.audit.intruder.hints import hints_of
from sbc_offline.audit.intruder.search import Search
from sbc_offline.audit.safety import safety
from sbc_offline.audit.wording import counted, when
from sbc_offline.logs.progress import Progress, quiet
from sbc_offline.report.run.outputs import needed_states
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Opacity, Problem
from sbc_ros.model.sets import Region
from sbc_ros.simulation.run_log import Run

__all__ = ["Audit", "Finding", "Verdict", "Witness", "audit"]


def audit(run: Run, *, any_start: bool = False, progress: Progress = quiet) -> Audit:
    """Judge safety from the run's states, and opacity from its outputs and the problem alone.

    With ``any_start`` the log may begin mid-run, and the intruder knows nothing of its first state.
    """
    problem = run.problem
    if not seen_ticks(run):
        names = ", ".join(problem.states[index] for index in needed_states(problem))
        raise InputError(f"no tick of the log has a number for each of {names}.")
    findings, witnesses = [safety(run)], tuple[Witness, ...]()
    if problem.opacity is not None:
        judged = _from_any_start(problem, problem.opacity) if any_start else problem
        assert judged.opacity is not None
        evidence = Evidence(judged, judged.opacity, run.states)
        found, witnesses = _opacity(Search(evidence, hints_of(run), progress))
        if any_start and problem.opacity.initial_state_secret:
            statement = "The log does not show the run's start."
            found.insert(1, Finding(INITIAL_STATE, Verdict.UNCHECKED, statement))
        findings += found
    if (seen := coverage(run)).verdict is not Verdict.HOLDS:
        findings.append(seen)
    return Audit(tuple(findings), witnesses)


def _from_any_start(problem: Problem, opacity: Opacity) -> Problem:
    """Mid-run, the state may be anywhere, and so may the commands in flight."""
    anywhere = Region((None,) * len(problem.states))
    opacity = replace(opacity, initial_state_secret=())
    return replace(problem, initial=(anywhere,), input_delay=0, opacity=opacity)


def _opacity(search: Search) -> tuple[list[Finding], tuple[Witness, ...]]:
    problem, opacity = search.evidence.problem, search.evidence.opacity
    last = len(search.evidence.outputs) - 1
    innocent = explain(search, opacity.initial_state_secret)
    plain = innocent
    if opacity.initial_state_secret and len(innocent.run) <= last:
        plain = explain(search, (), innocent.run)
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
            statement += f" The log has no output on {counted(unseen)}."
        return Finding(MODEL, Verdict.HOLDS, statement)
    if plain.refuted_at is None:
        statement = (
            f"No {kind} of the model was found within δ of the outputs up to "
            f"{when(evidence.problem, explained)}, and none is ruled out."
        )
        return Finding(MODEL, Verdict.UNDECIDED, statement, explained)
    advice = "Check the problem, the units and the sampling time."
    if not plain.refuted_at:
        advice = "A log begins in the initial set. If this one begins mid-run, pass --any-start."
    statement = (
        f"No {kind} of the model, secret or innocent, stays within δ of the outputs up to "
        f"{when(evidence.problem, plain.refuted_at)}. {advice}"
    )
    return Finding(MODEL, Verdict.UNEXPLAINED, statement, plain.refuted_at)


def _initial_state(
    problem: Problem, innocent: Explanation, explained: int, model: Finding
) -> Finding:
    kept, certain = len(innocent.run), innocent.refuted_at
    if certain is not None and certain < explained:
        statement = (
            f"At {when(problem, certain)} the intruder is certain that the run started in the "
            f"secret.{_perhaps_sooner(kept < certain)}"
        )
        return Finding(INITIAL_STATE, Verdict.VIOLATED, statement, certain, 0)
    if kept < explained:
        statement = (
            "No run from an innocent start was found for the outputs up to "
            f"{when(problem, kept)}, and none is ruled out."
        )
        return Finding(INITIAL_STATE, Verdict.UNDECIDED, statement, kept)
    statement = "A run from an innocent start stays within δ of the outputs."
    return _as_far_as_explained(INITIAL_STATE, statement, explained, model)


def _infinite_step(
    search: Search, base: Array, model: Finding, runs: list[Array]
) -> tuple[Finding, list[Array]]:
    """Return the finding, and ``runs`` with those added that it rests on."""
    problem, found = search.evidence.problem, cover(search, base)
    if found.leak is None:  # one tick can convict, even if no run was found that gets there
        end = model.tick if model.verdict is Verdict.UNEXPLAINED else len(search.evidence.outputs)
        rest = np.arange(len(base), end or 0)
        tick = search.first_glimpse(search.evidence.opacity.infinite_step_secret, rest)
        if tick is not None:
            found = replace(found, open_ticks=rest[rest < tick], leak=(tick, tick))
    if found.leak is not None:
        certain, about = found.leak
        claim = "is in the secret" if about == certain else f"was in the secret at tick {about}"
        statement = (
            f"At {when(problem, certain)} the intruder is certain that the state {claim}."
            f"{_perhaps_sooner(len(found.open_ticks) > 0)}"
        )
        return Finding(INFINITE_STEP, Verdict.VIOLATED, statement, certain, about), runs
    if len(found.open_ticks):
        tick = int(found.open_ticks[0])
        statement = (
            f"For {counted(len(found.open_ticks))}, from {when(problem, tick)} on, no run was "
            "found that is outside the secret then, and none is ruled out."
        )
        return Finding(INFINITE_STEP, Verdict.UNDECIDED, statement, tick), runs
    if model.verdict is Verdict.HOLDS:
        runs = _fewest(search, runs, found)
    statement = (
        "For each tick, a run that is outside the secret then stays within δ of all outputs."
    )
    return _as_far_as_explained(INFINITE_STEP, statement, len(base), model), runs


def _fewest(search: Search, from_innocent_start: list[Array], found: Cover) -> list[Array]:
    """Choose few runs that still serve every tick, and the start if one of them did."""
    evidence, runs = search.evidence, [*from_innocent_start, *found.runs]
    own = [
        search.roller.innocent(run, evidence.opacity.infinite_step_secret)
        for run in from_innocent_start
    ]
    serves = np.array([*own, *found.innocent])
    if from_innocent_start:
        firsts = np.array([run[0, : evidence.n] for run in runs])
        starts = ~evidence.touches(evidence.opacity.initial_state_secret, firsts)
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
