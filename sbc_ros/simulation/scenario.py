"""Scenarios: where a run starts, how long it lasts, and what is asked of the controller when."""

from __future__ import annotations

import bisect
import difflib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import minimize

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Region

Vector = tuple[float, ...]
KeyPath = tuple[str | int, ...]

MAX_STEPS = 10_000_000
_TICKS_A_REQUEST = 100


@dataclass(frozen=True)
class Request:
    """A set point or a nominal command. It holds from tick ``step`` until the next request."""

    step: int
    setpoint: Vector | None = None
    nominal: Vector | None = None


@dataclass(frozen=True)
class Scenario:
    """A run to make. ``requests`` are in the order of their ticks.

    If ``tracked`` names some states, the set points give only those, and leave the others free.
    """

    start: Vector
    steps: int
    requests: tuple[Request, ...] = ()
    shadow_start: Vector | None = None
    tracked: tuple[str, ...] = ()

    def goal(self, request: Request) -> Vector | dict[str, float] | None:
        """Return a request's set point as the controller takes it."""
        if self.tracked and request.setpoint is not None:
            return dict(zip(self.tracked, request.setpoint, strict=True))
        return request.setpoint

    def request_at(self, step: int) -> Request | None:
        """Return the request in force at this tick, or None before the first."""
        passed = bisect.bisect_right(self.requests, step, key=lambda request: request.step)
        return self.requests[passed - 1] if passed else None


class ScenarioError(InputError):
    """A fault in a scenario. ``path`` leads to it, by keys and list indices."""

    def __init__(self, source: str, path: KeyPath, reason: str) -> None:
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
        super().__init__(": ".join(filter(None, (source, place.lstrip("."), reason))))
        self.path = path
        self.reason = reason


def read_scenario(path: str | os.PathLike[str], problem: Problem) -> Scenario:
    """Read a scenario file with nothing but PyYAML, as the robot side must."""
    try:
        # The base loader leaves every scalar a string, so `y` and `on` stay names.
        data = yaml.load(Path(path).read_bytes(), Loader=_UniqueKeyLoader)
    except OSError as error:
        raise InputError(f"{path}: cannot read this scenario ({error.strerror}).") from error
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: this scenario is not valid YAML: {error}") from error
    return parse_scenario(data, problem, str(path))


def parse_scenario(data: object, problem: Problem, source: str = "<scenario>") -> Scenario:
    """Check plain YAML data against the problem. Numbers may be given as text."""
    try:
        keys = _mapping(data, (), ("start", "steps"), ("shadow_start", "requests"))
        shadow_start = None
        if "shadow_start" in keys:
            if problem.opacity is None:
                reason = "this problem has no opacity section, so it has no shadow. Remove the key."
                raise ScenarioError("", ("shadow_start",), reason)
            shadow_start = _vector(keys["shadow_start"], problem.states, ("shadow_start",))
        tracked = _tracked(keys.get("requests"), problem)
        return Scenario(
            start=_vector(keys["start"], problem.states, ("start",)),
            steps=_whole(keys["steps"], 1, ("steps",)),
            requests=_requests(keys.get("requests", []), problem, tracked),
            shadow_start=shadow_start,
            tracked=tracked,
        )
    except ScenarioError as error:
        raise ScenarioError(source, error.path, error.reason) from None


def vector(value: object, names: Sequence[str], what: str) -> Vector:
    """Read one finite number for each name, from a list or a map. Errors begin with ``what``."""
    return _vector(value, names, (what,))


def default_scenario(certificate: Certificate, start: Vector | None = None) -> Scenario:
    """Start in the secret, ask for each secret region, pull both ways out of bounds, go back."""
    problem, opacity = certificate.problem, certificate.problem.opacity
    start = start or _default_start(problem)
    secrets = opacity.infinite_step_secret if opacity else ()
    targets = [point for secret in secrets if (point := _point_in(problem, secret, problem.safe))]
    seen = [
        index
        for index in range(len(start))
        if (opacity is None or any(output.degree([index]) for output in opacity.output))
        and problem.required.bounds[index] is not None
    ]
    for index in seen[:2]:
        for side in (problem.state_box.high, problem.state_box.low):
            targets.append((*start[:index], float(side[index]), *start[index + 1 :]))
    requests = tuple(
        Request(turn * _TICKS_A_REQUEST, setpoint=target)
        for turn, target in enumerate([*targets, start])
    )
    return Scenario(start, len(requests) * _TICKS_A_REQUEST, requests)


def _default_start(problem: Problem) -> Vector:
    secrets = problem.opacity.initial_state_secret if problem.opacity else ()
    choices = [(region, secret) for region in problem.initial for secret in secrets]
    for regions in (*choices, *((region,) for region in problem.initial)):
        if point := _point_in(problem, *regions):
            return point
    raise InputError(f"found no point in the initial set of {problem.name!r}. Give a start.")


def _point_in(problem: Problem, *regions: Region) -> Vector | None:
    """Return a point of X in all the regions: the middle of their bounds, if that is one."""
    box = problem.state_box
    for region in regions:
        box = region.box(box)
    if box.is_empty:
        return None
    where = tuple(p for region in regions for p in region.where)
    common = Region(box.intervals, where, problem.state_box.frame)
    if common.contains(box.centre):
        return tuple(box.centre.tolist())
    curved = Region((None,) * len(box), where, common.frame)
    guesses = np.random.default_rng(0).uniform(-1, 1, (2000, len(box)))
    deepest = minimize(
        lambda unit: -curved.slack(box.centre + box.radius * unit),
        guesses[curved.slack(box.centre + box.radius * guesses).argmax()],
        method="Nelder-Mead",
        bounds=[(-1, 1)] * len(box),
    )
    point = np.clip(box.centre + box.radius * deepest.x, box.low, box.high)
    return tuple(point.tolist()) if common.contains(point) else None


class _UniqueKeyLoader(yaml.BaseLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:  # type: ignore[type-arg]
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise yaml.MarkedYAMLError(problem="a key appears twice", problem_mark=node.start_mark)
        return mapping


def _tracked(requests: object, problem: Problem) -> tuple[str, ...]:
    """Return the states that the set points name, or none if that is all of them."""
    entries = requests if isinstance(requests, list) else []
    goals = [e["setpoint"] for e in entries if isinstance(e, Mapping) and "setpoint" in e]
    if not all(isinstance(goal, Mapping) for goal in goals):
        return ()
    named = tuple(state for state in problem.states if any(state in goal for goal in goals))
    return () if named == problem.states else named


def _requests(data: object, problem: Problem, tracked: Sequence[str]) -> tuple[Request, ...]:
    if not isinstance(data, list):
        reason = "expected a list of entries such as {step: 0, setpoint: [...]}."
        raise ScenarioError("", ("requests",), reason)
    names = {"setpoint": tracked or problem.states, "nominal": problem.inputs}
    requests: list[Request] = []
    for index, entry in enumerate(data):
        path = ("requests", index)
        keys = _mapping(entry, path, ("step",), tuple(names))
        wanted = {key: _vector(keys[key], names[key], (*path, key)) for key in names if key in keys}
        if len(wanted) != 1:
            raise ScenarioError("", path, "give exactly one of setpoint and nominal.")
        step = _whole(keys["step"], 0, (*path, "step"))
        if requests and step <= requests[-1].step:
            reason = f"{step} does not come after {requests[-1].step}. List requests in order."
            raise ScenarioError("", (*path, "step"), reason)
        requests.append(Request(step, **wanted))
    return tuple(requests)


def _mapping(
    data: object, path: KeyPath, required: Sequence[str], optional: Sequence[str] = ()
) -> Mapping[str, object]:
    known = [*required, *optional]
    if not isinstance(data, Mapping):
        raise ScenarioError("", path, f"expected a map with the keys {', '.join(known)}.")
    for key in data:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            raise ScenarioError("", (*path, str(key)), f"unknown key. {hint}")
    for key in required:
        if key not in data:
            raise ScenarioError("", path, f"{key} is missing. Add it.")
    return data


def _vector(value: object, names: Sequence[str], path: KeyPath) -> Vector:
    if isinstance(value, Mapping):
        by_name = _mapping(value, path, names)
        return tuple(_number(by_name[name], (*path, name)) for name in names)
    if not isinstance(value, list | tuple):
        if len(names) == 1:
            return (_number(value, path),)
        raise ScenarioError("", path, f"expected a list: one number each for {', '.join(names)}.")
    if len(value) != len(names):
        reason = f"expected one number each for {', '.join(names)}, but got {len(value)}."
        raise ScenarioError("", path, reason)
    return tuple(_number(item, (*path, index)) for index, item in enumerate(value))


def _number(value: object, path: KeyPath) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction | str):
        raise ScenarioError("", path, "expected a number.")
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        reason = f"{str(value)[:40]!r} is not a finite number. Write it like -2.5 or 1e-3."
        raise ScenarioError("", path, reason)
    return number


def _whole(value: object, least: int, path: KeyPath) -> int:
    number = _number(value, path)
    if not (number.is_integer() and least <= number <= MAX_STEPS):
        reason = f"{number:g} is not a whole number of ticks from {least} to {MAX_STEPS:,}."
        raise ScenarioError("", path, reason)
    return int(number)
