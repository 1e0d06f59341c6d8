"""A fit in words: what was found, what the recording could not show, and what to do next."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sbc_offline.audit.wording import counted
from sbc_offline.fit.bounds import Bound, Evidence, Range
from sbc_offline.fit.fitting import Fit

# Commands that span less than this share of their range leave the rest of it untried.
_TRIED = 0.6


def summary(fit: Fit) -> Iterator[str]:
    steps, problem = fit.steps, fit.steps.problem
    total = len(steps.recording.states) - 1
    yield f"{problem.name}: {len(steps)} of {counted(total, 'step')} have states and commands"
    yield f"log: {steps.recording.words}"
    yield _delay(fit)
    for constant in fit.response.constants:
        if math.isfinite(constant.error):
            found = f"{constant.value:.10g} ± {constant.error:.2g} (declared {constant.declared:g})"
        else:
            found = f"{constant.declared:g}, as declared: the log does not reveal it"
        yield f"{constant.name}: {found}"
    yield from map(_bound, fit.bounds)
    yield from _ranges(fit)
    if fit.text is None:
        yield from _failure(fit)
    if fit.errors:
        errors = ", ".join(f"{state}: {size:g}" for state, size in fit.errors.items())
        yield f"The declared bounds would explain the log with a measurement_error of {{{errors}}}."
    if fit.text is None:
        return
    if not fit.bounds:
        yield "The problem declares no disturbances, and the log needs none."
    yield (
        f"The bounds explain every step, given the declared measurement error, with a margin of "
        f"{100 * fit.margin:g}%. They are evidence, not proof: another floor, load or manoeuvre "
        "can exceed them."
    )


def _delay(fit: Fit) -> str:
    response, problem = fit.response, fit.steps.problem
    size = f"{counted(response.delay)} ({response.delay * problem.dt:g} s)"
    text = f"input_delay: {size}, declared {problem.input_delay}."
    if len(response.tried) == 1:
        return f"{text} No other was tried."
    if len(response.plausible) > 1:
        others = ", ".join(str(delay) for delay in response.plausible if delay != response.delay)
        others = "any other" if response.plausible == response.tried else others
        return f"{text} The log does not tell it from {others}: record sharper changes of command."
    if response.delay == response.tried[-1]:
        return f"{text} That is the longest that was tried: check the clock, or pass --delay."
    return text


def _bound(bound: Bound) -> str:
    text = f"{bound.name}: {_range(bound.fitted)}"
    if bound.evidence is not Evidence.MEASURED:
        kept = "kept" if bound.fitted == bound.declared else "only widened"
        return f"{text}, not exercised: {bound.evidence.value}, so the declared range is {kept}."
    text += (
        f", declared {_range(bound.declared)}. The log needs {_range(bound.needed)}, "
        f"at {bound.time:.6g} s."
    )
    if bound.is_suspect:
        text += " That is far more than declared: look there for a collision, a jump or a gap."
    return text


def _range(ends: Range) -> str:
    return f"[{ends[0] + 0.0:.10g}, {ends[1] + 0.0:.10g}]"


def _ranges(fit: Fit) -> Iterator[str]:
    problem, commands = fit.steps.problem, fit.steps.commands
    box, lows, highs = problem.input_box, commands.min(axis=(0, 1)), commands.max(axis=(0, 1))
    for index, name in enumerate(problem.inputs):
        low, high, radius = lows[index], highs[index], box.radius[index]
        went = f"{name} went from {low:.4g} to {high:.4g}"
        allowed = _range((box.low[index], box.high[index]))
        if max(box.low[index] - low, high - box.high[index]) > 1e-3 * radius:
            yield f"{went}, beyond {allowed}. If the robot clips commands, log the clipped ones."
        elif high - low < _TRIED * 2 * radius:
            yield f"{went} only, of {allowed}. The rest was not exercised."


def _failure(fit: Fit) -> Iterator[str]:
    problem, found = fit.steps.problem, fit.explanation
    step, equation = found.worst([problem.states.index(name) for name in fit.errors or ()])
    name, miss = problem.states[equation], abs(found.misses[step, equation])
    tick = int(fit.steps.ticks[step])
    start, end = (float(fit.steps.recording.time(k)) for k in (tick, tick + 1))
    what = f"is still missed by {miss:.3g}" if np.isfinite(miss) else "has no value"
    count = counted(int((found.excess > 1).any(axis=1).sum()), "step")
    yield (
        f"No bounds explain this log. The equation of {name} {what} in the step from {start:.6g} s "
        f"to {end:.6g} s, and equations are missed on {count} in all."
    )
    if problem.disturbances:
        pairs = zip(problem.disturbances, fit.limits, strict=True)
        yield f"Tried: {', '.join(f'{name} up to ±{limit:g}' for name, limit in pairs)}."
    yield (
        f"If the log has a collision or a jump there, cut it out. Otherwise correct the equation "
        f"of {name}, add a disturbance to it, or fit its constants with --constants."
    )
