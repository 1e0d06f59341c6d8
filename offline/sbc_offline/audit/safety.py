"""The verdict on safety. Every sample of the log counts, whether or not it is a tick."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sbc_offline.audit.findings import SAFETY, Finding, Verdict
from sbc_offline.audit.wording import counted, when
from sbc_offline.logs.samples import reading_of
from sbc_ros.model.formula import variables_in
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Region
from sbc_ros.simulation.run_log import Run

Flags = NDArray[np.bool_]

# An inequality that is within this share of its range of zero is settled in exact arithmetic.
_NEAR = 1e-6
# How many of the noisy states are moved together in the search for a safe state nearby.
_MOVED = 3


def safety(run: Run) -> Finding:
    problem, reading = run.problem, reading_of(run)
    within = reading.times <= len(run) * problem.dt
    ticks: Array = np.concatenate([np.arange(len(run)), reading.times[within] / problem.dt])
    order = np.argsort(ticks, kind="stable")
    ticks, states = ticks[order], np.vstack([run.states, reading.between[within]])[order]
    noun, remark = "sample" if within.any() else "tick", _assumptions(problem, ticks, states)
    if len(unsafe := np.flatnonzero(is_unsafe(problem, states))):
        certain = unsafe[~_may_be_safe(problem, states[unsafe])]
        first = int((certain if len(certain) else unsafe)[0])
        pairs = zip(problem.states, states[first], strict=True)
        values = ", ".join(f"{name} = {value:.12g}" for name, value in pairs if not np.isnan(value))
        tick, verdict = int(np.clip(round(ticks[first]), 0, len(run) - 1)), Verdict.VIOLATED
        statement = (
            f"The state is unsafe at {_moment(problem, ticks[first])}, where {values}, "
            f"and on {counted(len(unsafe), noun)} in all."
        )
        if not len(certain):
            verdict = Verdict.UNDECIDED
            statement += (
                " Each is within the declared measurement error of a safe state, so if the log "
                "holds measurements, the robot may have been safe throughout."
            )
        elif first != unsafe[0]:
            statement += " The earlier ones are within the declared measurement error."
        return Finding(SAFETY, verdict, statement + remark, tick)
    if not (lacking := np.isnan(run.states)).any():
        between = ", and at every sample between them" * bool(within.any())
        return Finding(SAFETY, Verdict.HOLDS, f"The state is safe at every tick{between}.{remark}")
    missing = ", ".join(np.array(problem.states)[lacking.any(axis=0)])
    count = counted(int(lacking.any(axis=1).sum()))
    statement = f"The log lacks {missing} on {count}. What it has is safe.{remark}"
    return Finding(SAFETY, Verdict.UNCHECKED, statement)


def is_unsafe(problem: Problem, states: Array) -> Flags:
    """Say for each row whether it is unsafe whatever its NaNs stand for."""
    unsafe, known = np.zeros(len(states), dtype=bool), ~np.isnan(states)
    for pattern in np.unique(known, axis=0):
        rows, columns = (known == pattern).all(axis=1), set(np.flatnonzero(pattern).tolist())
        points = np.where(pattern, states[rows], problem.state_box.centre)
        with np.errstate(all="ignore"):
            found = ~_contains(problem, restricted(problem.required, columns), points)
            for region in problem.unsafe:
                if restricted(region, columns) == region:
                    found |= _contains(problem, region, points)
            if problem.map is not None and columns.issuperset(problem.map.position):
                found |= ~problem.map.is_safe(points)
        unsafe[rows] = found
    return unsafe


def restricted(region: Region, columns: set[int]) -> Region:
    """Leave out each bound and inequality that needs other states than these."""
    bounds = tuple(bound if i in columns else None for i, bound in enumerate(region.bounds))
    where = tuple(g for g in region.where if columns.issuperset(variables_in([g])))
    return replace(region, bounds=bounds, where=where)


def _contains(problem: Problem, region: Region, points: Array) -> Flags:
    """Do `Region.contains`, but judge a point on a polynomial's edge by its digits as written."""
    inside = replace(region, where=()).contains(points)
    for g in region.where:
        values = replace(region, bounds=(None,) * len(region.bounds), where=(g,)).slack(points)
        holds = values >= 0
        if isinstance(g, Polynomial):
            low, high = problem.state_box.range_of(g)
            for row in np.flatnonzero(inside & (np.abs(values) <= _NEAR * float(high - low))):
                holds[row] = g.at([exact(x) for x in points[row].tolist()]) >= 0
        inside &= holds
    return inside


def _may_be_safe(problem: Problem, states: Array) -> Flags:
    """Say for each row whether a safe state was found within the measurement error of it."""
    error = np.array(problem.measurement_error, dtype=float)
    found, noisy = np.zeros(len(states), dtype=bool), np.flatnonzero(error).tolist()
    if not noisy:
        return found
    low, high = np.array([(-np.inf, np.inf)] * len(error)).T
    for index, bound in enumerate(problem.required.bounds):
        if bound is not None and index not in problem.angles:
            low[index], high[index] = bound
    for moved in itertools.combinations(noisy, min(len(noisy), _MOVED)):
        for signs in itertools.product((0, -1, 1), repeat=len(moved)):
            shift, near = np.zeros(len(error)), states[~found]
            shift[list(moved)] = signs
            tried = np.clip(np.clip(near + shift * error, low, high), near - error, near + error)
            found[~found] = ~is_unsafe(problem, tried)
    return found


def _assumptions(problem: Problem, ticks: Array, states: Array) -> str:
    box, assumed = problem.state_box, list(problem.assumed)
    known = np.where(np.isnan(states), box.centre, states)
    if not assumed or (kept := problem.assumptions.contains(known)).all():
        return ""
    first = int(kept.argmin())
    left = (i for i in assumed if not restricted(problem.assumptions, {i}).contains(known[first]))
    name = problem.states[next(left)]
    return f" The state {name} leaves its assumed range at {_moment(problem, ticks[first])}."


def _moment(problem: Problem, tick: float) -> str:
    if tick == round(tick):
        return when(problem, round(tick))
    return f"tick {round(tick)} (a sample at {tick * problem.dt:.6g} s)"
