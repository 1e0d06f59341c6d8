"""`fit`: from a problem file's text and a recording to the text of the fitted problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbc_offline.fit.bounds import Bound, bounds_of, outward
from sbc_offline.fit.explanation import Explainer, Explanation
from sbc_offline.fit.recording import Recording
from sbc_offline.fit.response import Response, fit_response
from sbc_offline.fit.rewrite import Changes, rewritten
from sbc_offline.fit.steps import Steps
from sbc_offline.logs.progress import Progress, quiet
from sbc_offline.spec import limits
from sbc_offline.spec.document import parse_document
from sbc_offline.spec.names import read_scope
from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class Fit:
    """``text`` is the fitted problem, or None if no bounds up to ``limits`` explain the log.

    In that case, or if a bound is suspect, ``errors`` are measurement errors, with the margin,
    under which the declared bounds would do. They are None if there are none.
    """

    steps: Steps
    response: Response
    explanation: Explanation
    margin: float
    limits: Array
    bounds: Sequence[Bound] = ()
    errors: Mapping[str, float] | None = None
    text: str | None = None


def fit(
    text: str,
    source: str,
    recording: Recording,
    *,
    constants: Sequence[str] = (),
    delay: int | None = None,
    margin: float = MARGIN,
    progress: Progress = quiet,
) -> Fit:
    """Find the delay unless it is given, then the named constants, then the bounds."""
    top = parse_document(text, source, limits.PROBLEM).mapping("keys")
    no_secrets: Changes = (
        {("opacity",): "null"} if "opacity" in top else {}
    )  # they are slow to read

    def with_constants(values: Mapping[str, float]) -> str:
        return rewritten(text, {("constants", name): _text(x) for name, x in values.items()})

    def variant(values: Mapping[str, float]) -> Problem:
        return parse_problem(rewritten(with_constants(values), no_secrets), source).problem

    response = fit_response(variant, recording, declared(text, source, constants), delay, progress)
    steps = Steps.of(variant(response.changed), recording, response.delay)
    explainer = Explainer(steps, progress)
    found = explainer.least_disturbances()
    if not found.holds:
        errors = _errors(steps.problem, explainer, margin)
        return Fit(steps, response, found, margin, explainer.limits, errors=errors)
    bounds = bounds_of(steps, explainer, found, margin)
    changes: dict[tuple[str, ...], str | tuple[str, ...]] = {
        ("disturbances", bound.name): tuple(map(_text, bound.fitted))
        for bound in bounds
        if bound.fitted != bound.declared
    }
    if response.delay != steps.problem.input_delay:
        changes["input_delay",] = str(response.delay)
    fitted = rewritten(with_constants(response.changed), changes)
    try:
        parse_problem(fitted, source)
    except InputError as error:
        ranges = ", ".join(f"{bound.name}: {list(bound.fitted)}" for bound in bounds)
        raise InputError(
            f"the fitted values (input_delay: {response.delay}, {ranges}) make no valid problem. "
            f"{error}"
        ) from error
    suspect = any(bound.is_suspect for bound in bounds)
    errors = _errors(steps.problem, explainer, margin) if suspect else None
    return Fit(steps, response, found, margin, explainer.limits, bounds, errors, fitted)


def declared(text: str, source: str, names: Sequence[str]) -> dict[str, float]:
    """Return the values that a valid problem file gives these constants."""
    top = parse_document(text, source, limits.PROBLEM).mapping("keys")
    values = read_scope({key: entry for key, entry in top.items() if not entry.is_blank}).constants
    known = [name for name in values if name != "dt"]
    for name in names:
        if name not in known:
            hint = suggest(name, known) if known else "Give it a first guess under `constants`."
            raise InputError(f"{source}: there is no constant {quote(name)} to fit. {hint}")
    return {name: float(values[name]) for name in names}


def _errors(problem: Problem, explainer: Explainer, margin: float) -> dict[str, float] | None:
    found = explainer.least_errors()
    needed = np.abs(found.errors).max(axis=(0, 1))
    wider = {
        name: outward(0.0, np.full(2, size * (1 + margin)))[1]
        for name, size, now in zip(problem.states, needed, explainer.error, strict=True)
        if size > 1.01 * now
    }
    return wider if found.holds and wider else None


def _text(value: float) -> str:
    """Write a number so that any YAML reader takes it for one."""
    return np.format_float_positional(value + 0.0, trim="-")
