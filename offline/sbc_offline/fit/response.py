"""The input delay and the constants under which the model best foresees each next state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.optimize import least_squares

from sbc_offline.fit.recording import Recording
from sbc_offline.fit.steps import Steps
from sbc_offline.logs.progress import Progress
from sbc_offline.spec import limits
from sbc_ros.errors import InputError
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

# The problem with some of its constants changed. It raises `InputError` if they make no sense.
Variant = Callable[[Mapping[str, float]], Problem]

FEWEST_STEPS = 8
# Delays are tried up to this many ticks or seconds, whichever is longer.
_LONGEST_TICKS = 20
_LONGEST_SECONDS = 0.5
# A delay is ruled out once its score, which is −2 log of a likelihood, is this far above the best.
_DECISIVE = 20.0
# A disturbance drifts. What this many earlier residuals foretell of one is no evidence on a delay.
_MEMORY = 2
# A constant whose standard error is above this share of it was not revealed by the log.
_VAGUE = 0.5
# The fit is repeated if it changed the equations' weights by this factor.
_REWEIGHT = 1.5
_DIGITS = 4


@dataclass(frozen=True)
class Constant:
    """``error`` is the standard error of ``value``, or infinite if the declared value is kept."""

    name: str
    declared: float
    value: float
    error: float


@dataclass(frozen=True)
class Response:
    """``plausible`` are the delays, of those ``tried``, that the log does not rule out."""

    delay: int
    plausible: tuple[int, ...]
    tried: tuple[int, ...]
    constants: tuple[Constant, ...]

    @property
    def changed(self) -> dict[str, float]:
        return {c.name: c.value for c in self.constants if math.isfinite(c.error)}


def fit_response(
    variant: Variant,
    recording: Recording,
    declared: Mapping[str, float],
    delay: int | None,
    progress: Progress,
) -> Response:
    """Fit the constants in ``declared``, and the delay unless it is given."""
    problem = variant({})
    steps = _candidates(problem, recording, delay)
    scores = {}
    for tried, each in steps.items():
        progress("trying delays", tried, len(steps))
        scores[tried] = _score(each)
    fitted: dict[int, tuple[Constant, ...]] = {}
    while declared:  # a wrong lag can pass for a delay, so the best and its neighbours are refitted
        best = min(scores, key=scores.__getitem__)
        if not (left := [d for d in (best, best - 1, best + 1) if d in steps and d not in fitted]):
            break
        for tried in left:
            progress("fitting constants at delays", len(fitted), len(fitted) + 1)
            fitted[tried] = _constants(variant, steps[tried], declared)
            changed = variant({c.name: c.value for c in fitted[tried]})
            scores[tried] = _score(replace(steps[tried], problem=changed))
    plausible = tuple(d for d in scores if scores[d] <= min(scores.values()) + _DECISIVE)
    best = min(plausible, key=lambda d: (d != problem.input_delay, round(scores[d]), d))
    if declared and best not in fitted:
        fitted[best] = _constants(variant, steps[best], declared)
    return Response(best, plausible, tuple(steps), fitted.get(best, ()))


def _candidates(problem: Problem, recording: Recording, delay: int | None) -> dict[int, Steps]:
    """Return the same steps under each delay. A short or broken log allows only short delays."""
    longest = max(_LONGEST_TICKS, math.ceil(_LONGEST_SECONDS / problem.dt), 2 * problem.input_delay)
    delays = range(min(longest, limits.INPUT_DELAY) + 1) if delay is None else [delay]
    found: dict[int, Steps] = {}
    for tried in delays:
        steps = Steps.of(problem, recording, tried)
        shared = reduce(np.intersect1d, [each.ticks for each in found.values()], steps.ticks)
        if len(shared) < max(FEWEST_STEPS, len(next(iter(found.values()), steps)) // 2):
            break
        found[tried], common = steps, shared
    if not found:
        raise InputError(
            f"only {len(steps)} of the log's {len(recording.states) - 1} steps have every state at "
            f"both ends, and a fresh command. A fit needs {FEWEST_STEPS}, and deserves hundreds. "
            f"Record states and commands at least every dt = {problem.dt:g} s, and check the clock."
        )
    return {tried: steps.only(common) for tried, steps in found.items()}


def _score(steps: Steps) -> float:
    """Return −2 log of the likelihood, for residuals that are Gaussian with a short memory."""
    total = 0.0
    for column, floor in zip(_residuals(steps).T, steps.recording.rounding, strict=True):
        earlier = [column[lag : lag - _MEMORY] for lag in range(_MEMORY)]
        known, later = np.column_stack([*earlier, np.ones(len(earlier[0]))]), column[_MEMORY:]
        surprise = later - known @ np.linalg.lstsq(known, later, rcond=None)[0]
        total += len(later) * math.log(np.mean(surprise**2) + floor**2)
    return total


def _residuals(steps: Steps) -> Array:
    """A step that the equations cannot take misses by more than any other."""
    wide = 1e3 * steps.problem.state_box.radius
    residuals = steps.residuals()
    return np.asarray(np.clip(np.where(np.isnan(residuals), wide, residuals), -wide, wide))


def _constants(
    variant: Variant, steps: Steps, declared: Mapping[str, float]
) -> tuple[Constant, ...]:
    """Fit by least squares, each equation weighted by the spread of its residuals."""
    names, start = list(declared), np.array(list(declared.values()))
    sizes = np.where(start != 0, np.abs(start), 1.0)

    def misses(shares: Array) -> Array:
        try:
            problem = variant(dict(zip(names, (shares * sizes).tolist(), strict=True)))
        except InputError:
            return np.tile(1e3 * steps.problem.state_box.radius, (len(steps), 1))
        return _residuals(replace(steps, problem=problem))

    shares = start / sizes
    spread, left = np.ones(len(steps.recording.rounding)), misses(shares)
    for again in (False, True):
        before, spread = spread, np.sqrt(np.mean(left**2, axis=0)) + steps.recording.rounding
        if again and (before / spread).max() < _REWEIGHT * (before / spread).min():
            break
        found = least_squares(
            lambda x, spread=spread: (misses(x) / spread).ravel(),
            shares,
            diff_step=1e-5,
            xtol=1e-5,
            ftol=1e-4,
            max_nfev=25,
        )
        shares, left = found.x, found.fun.reshape(left.shape) * spread
    noise = max(float(np.mean(found.fun**2)), 1e-12)
    errors = np.sqrt(
        np.abs(
            np.linalg.inv(found.jac.T @ found.jac / noise + 1e-6 * np.eye(len(names))).diagonal()
        )
    )
    vague = errors > _VAGUE * np.maximum(np.abs(shares), 1)
    if vague.any():  # the vaguest keeps its value, which may settle the others
        kept = names[int(errors.argmax())]
        others = {name: value for name, value in declared.items() if name != kept}
        rest = {c.name: c for c in (_constants(variant, steps, others) if others else ())}
        return tuple(rest.get(name, Constant(name, x, x, math.inf)) for name, x in declared.items())
    values, errors = (shares * sizes).tolist(), (errors * sizes).tolist()
    return tuple(map(Constant, names, declared.values(), map(_short, values, errors), errors))


def _short(value: float, error: float) -> float:
    """Keep a few digits, and more where the standard error makes them count."""
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if value and error else 0
    return float(f"{value:.{min(max(digits, _DIGITS), 10)}g}")
