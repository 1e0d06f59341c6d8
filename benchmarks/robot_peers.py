"""The arm and the pillars beside cbfpy's fastest set-up, on the same nominal commands.

The filters take turns run by run, and are judged on the true states at the ticks. cbfpy reads no
maps and keeps no secrets, so it has no row for the other robots.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.peers import FAST_JAX
from benchmarks.robots import made
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem

Filter = Callable[[Array, Array], Array]

_GAINS = (1.0, 5.0, 25.0)
_ARM_TICKS = 4000  # each way
_PILLARS, _RADIUS = np.array(list(product((-1.1, 0, 1.1), repeat=2))), 0.25
_GOALS = [(2.0, y) for y in np.linspace(-2, 2, 9)]
_GOAL_TICKS, _THERE = 300, 0.05


def main() -> None:
    if not importlib.util.find_spec("cbfpy"):
        print("Left out. To compare with cbfpy: pip install -r benchmarks/requirements.txt")
        return
    os.environ.update(FAST_JAX)
    timing = ["Tick: median", "p99"]
    header = ["Arm, full ahead and back", "Unsafe ticks", "Ends short of its limits by", *timing]
    print_table(header, ([label, *_arm(start)] for label, start in _filters("arm")))
    header = ["Pillars, straight at a goal", "Unsafe ticks", "Goals reached", "Their mean ticks"]
    rows = ([label, *_pillars(start)] for label, start in _filters("pillars"))
    print_table([*header, *timing], rows)


def _filters(name: str) -> Iterator[tuple[str, Callable[[Array], Filter]]]:
    """Yield labels, each with a function that starts a run at a state."""
    controller = Controller(made(name)[0])

    def ours(state: Array) -> Filter:
        controller.reset(state)
        return lambda x, u: controller.step(x, nominal=u).command

    yield "sbc_ros", ours
    for gain in _GAINS:
        theirs = _cbfpy(controller.certificate.problem, gain)
        yield f"cbfpy, gain {gain:g}", lambda _, theirs=theirs: theirs  # type: ignore[misc]


def _cbfpy(problem: Problem, gain: float) -> Filter:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cbfpy
        import jax.numpy as jnp

    box, inputs = problem.state_box, problem.input_box
    n, m = len(box), len(inputs)

    def within(z: Any, part: slice) -> Any:
        return jnp.concatenate([z[part] - box.low[part], box.high[part] - z[part]])

    class Base(cbfpy.CBFConfig):  # type: ignore[misc]
        """The inputs are the rates of the last states, and those are the rates of any others."""

        def f(self, z: Any) -> Any:
            return jnp.concatenate([z[m:], jnp.zeros(m)])

        def g(self, z: Any) -> Any:
            return jnp.eye(n, m, m - n)

        def alpha(self, h: Any) -> Any:
            return gain * h

        alpha_2 = alpha

    class Arm(Base):
        def h_1(self, z: Any) -> Any:
            return within(z, slice(m, n))

        def h_2(self, z: Any) -> Any:
            return within(z, slice(m))

    class Pillars(Base):
        def h_1(self, z: Any) -> Any:
            clear = jnp.linalg.norm(z - _PILLARS, axis=1) - _RADIUS
            return jnp.concatenate([within(z, slice(n)), clear])

    with contextlib.redirect_stdout(sys.stderr):
        kind = Arm if n > m else Pillars
        limits = {"u_min": inputs.low.copy(), "u_max": inputs.high.copy()}
        apply = cbfpy.CBF.from_config(kind(n=n, m=m, backend="elastiqp", **limits)).safety_filter
        apply(box.centre.copy(), np.zeros(m))  # compiles
    return lambda x, u: np.asarray(apply(x, u))


class _Tally:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.unsafe = problem, 0
        self.start = problem.initial[0].box(problem.state_box).centre
        self._seconds: list[float] = []

    def tick(self, apply: Filter, state: Array, nominal: Array) -> Array:
        began = time.perf_counter()
        command = apply(state, nominal)
        self._seconds.append(time.perf_counter() - began)
        box = self.problem.input_box
        state = self.problem.step(state, command.clip(box.low, box.high))
        self.unsafe += not self.problem.is_safe(state)
        return state

    def timing(self) -> list[str]:
        return [f"{1e3 * t:.2f} ms" for t in np.percentile(self._seconds, [50, 99])]


def _arm(start: Callable[[Array], Filter]) -> list[object]:
    tally = _Tally(made("arm")[0].problem)
    state, box, full = tally.start, tally.problem.state_box, tally.problem.input_box.high
    apply, short = start(state), []
    for side, limit in ((1, box.high), (-1, box.low)):
        for _ in range(_ARM_TICKS):
            state = tally.tick(apply, state, side * full)
        short.append((side * (limit - state))[: len(full)].max())
    return [f"{tally.unsafe:,}", f"{1e3 * max(short):,.1f} mrad", *tally.timing()]


def _pillars(start: Callable[[Array], Filter]) -> list[object]:
    tally, taken = _Tally(made("pillars")[0].problem), []
    full = tally.problem.input_box.high.min()
    for goal in _GOALS:
        apply = start(state := tally.start)
        for tick in range(_GOAL_TICKS):
            if (distance := np.linalg.norm(goal - state)) < _THERE:
                taken.append(tick)
                break
            state = tally.tick(apply, state, (goal - state) * min(2, full / distance))
    reached = f"{len(taken)} of {len(_GOALS)}"
    return [tally.unsafe, reached, f"{np.mean(taken):.0f}" if taken else "", *tally.timing()]
