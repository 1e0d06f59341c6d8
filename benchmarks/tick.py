"""The time of one tick, beside cbfpy, a bare OSQP update and solve, and the first release.

The contenders take turns in short rounds, so that a busy machine slows them all alike. Every
round repeats the same run, and a tick counts with its median over the rounds. That leaves out the
moments when the machine ran something else. The long runs at the end leave out nothing.
"""

from __future__ import annotations

import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from itertools import islice, repeat
from pathlib import Path

import numpy as np
import osqp
from scipy import sparse

from benchmarks.common import UNCERTAIN_CARS, certificate_of, print_table, scenario_of
from benchmarks.peers import Peer, available, build
from benchmarks.release import RELEASE
from benchmarks.tick_runs import FILTER
from sbc_offline import examples
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import Request

_ROUNDS = 15
_SCENARIO_ROUNDS = 5
_RELEASE_ROUNDS = {1: 9, 25: 3}  # by horizon
_TICKS = 600
_PEERS = [
    Peer("sbc_ros"),
    Peer("cbfpy, default", "qpax"),
    Peer("cbfpy, fastest", "elastiqp"),
]
_CHECKOUT = Path(__file__).parents[1]
_RELEASED = ("car", "obstacle", "satellite", "two_rooms", "van_der_pol", "windy_cart")
_LONG_RUNS = (("car", 1, 100_000), ("satellite", 1, 100_000), ("car", 25, 20_000))

# Fewer ticks of a kind than this give no median.
_FEW = 10


def main() -> None:
    _filters()
    _scenarios()
    _beside_the_release()
    header = ["Long run", "Horizon", "Ticks", "Median", "p99.9", "Worst", "Bare loop, worst"]
    print_table([*header, "Garbage collections", "Longest"], (_long_run(*c) for c in _LONG_RUNS))


def _filters() -> None:
    rounds: dict[tuple[Peer, bool], list[list[float]]] = defaultdict(list)
    peers = available(_PEERS)
    with ExitStack() as stack:
        processes = [stack.enter_context(peer.process()) for peer in peers]
        for _ in range(_ROUNDS):
            for active in (False, True):
                for peer, process in zip(peers, processes, strict=True):
                    rounds[peer, active].append(
                        process.submit(_filter_round, peer, active).result()
                    )
    times = {key: np.median(measured, axis=0) for key, measured in rounds.items()}
    rows = []
    for peer in peers:
        row = [peer.label]
        for active in (False, True):
            ratio = np.median(times[peers[0], active]) / np.median(times[peer, active])
            row += [*_percentiles(times[peer, active]), f"{ratio:.2f}×" if peer.backend else ""]
        rows.append(row)
    columns = ["Idle, median", "p99", "Ours ÷ this", "Active, median", "p99", "Ours ÷ this"]
    print_table(["Filter on the car's safety limits", *columns], rows)


@cache
def _car() -> Problem:
    return certificate_of("car").problem


def _filter_round(peer: Peer, active: bool) -> list[float]:
    """Drive the car gently, or at the walls. Return the times of the ticks of that kind."""
    start, apply = build(peer)
    x, times = np.zeros(2), []
    start(x)
    for tick in range(_TICKS):
        if active:
            nominal = np.array([4.0 if tick // 100 % 2 else -4.0])
        else:
            nominal = np.array([np.sin(tick / 20) - x[0] - x[1]])
        before = time.perf_counter()
        command = apply(x, nominal)
        elapsed = time.perf_counter() - before
        if (abs(command[0] - nominal[0]) > 0.01) == active:
            times.append(elapsed)
        x = _car().step(x, command)
    return times


def _scenarios() -> None:
    cases = [
        (name, horizon) for name in (*examples.names(), *UNCERTAIN_CARS) for horizon in (1, 25)
    ]
    contenders = {case: _scenario_ticks(*case) for case in cases}
    bare_round = _bare_timer()
    rounds: dict[tuple[str, int], list[list[tuple[float, bool]]]] = defaultdict(list)
    bare_rounds = []
    for _ in range(_SCENARIO_ROUNDS):
        for case, run in contenders.items():
            bare_rounds.append(bare_round())
            rounds[case].append(list(run()))
    bare = np.median(bare_rounds, axis=0)
    rows = [["bare OSQP update and solve", "", *_percentiles(bare), "", "", "", ""]]
    for (name, horizon), measured in rounds.items():
        times, idle = np.median(measured, axis=0).T
        ratios, solving = times / np.median(bare), idle == 0
        row = [name, str(horizon), *_percentiles(times)]
        row += [*(f"{r:.1f}×" for r in np.percentile(ratios, [50, 99])), f"{solving.mean():.0%}"]
        rows.append([*row, f"{np.median(ratios[solving]):.1f}×" if solving.sum() >= _FEW else ""])
    header = ["Scenario", "Horizon", "Median", "p99", "Median ÷ bare", "p99 ÷ bare"]
    print_table([*header, "Solving ticks", "Their median ÷ bare"], rows)


def _scenario_ticks(name: str, horizon: int) -> Callable[[], Iterator[tuple[float, bool]]]:
    """Return a function that runs a scenario, and yields each tick's time and if it was idle."""
    certificate = certificate_of(name)
    controller, scenario = Controller(certificate, horizon), scenario_of(name, certificate.problem)
    shadow = None if name in UNCERTAIN_CARS else scenario.shadow_start

    def run() -> Iterator[tuple[float, bool]]:
        plant = Plant(certificate, scenario.start)
        x = plant.measure()
        controller.reset(x, shadow)
        for step in range(scenario.steps):
            request = scenario.request_at(step) or Request(0)
            goal = scenario.goal(request)
            before = time.perf_counter()
            result = controller.step(x, goal, request.nominal)
            yield time.perf_counter() - before, result.status == "unconstrained"
            plant.apply(result.command)
            x = plant.measure()

    return run


def _beside_the_release() -> None:
    """Give both trees the release's certificates and scenarios, in a process each."""
    cases = [(FILTER, 1), *((n, h) for n in (*_RELEASED, *UNCERTAIN_CARS) for h in (1, 25))]
    bare_round, rows = _bare_timer(), []
    with ExitStack() as stack:
        release = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        workers = [_worker(stack, tree, release) for tree in (release, _CHECKOUT)]
        for case in cases:
            count = _RELEASE_ROUNDS[case[1]]
            rounds = [[*(ask(case) for ask in workers), bare_round()] for _ in range(count)]
            then, now, bare = (np.median(each, axis=0) for each in zip(*rounds, strict=True))
            row = [*case]
            for idle in (True, False):
                kinds = [ticks[ticks[:, 1] == idle, 0] for ticks in (then, now)]
                if min(map(len, kinds)) < _FEW:
                    row += ["", ""]
                else:
                    first, second = map(np.median, kinds)
                    row += [_microseconds(first), f"{second / first:.2f}×"]
            shares = (np.median(ticks[:, 0]) / np.median(bare) for ticks in (then, now))
            rows.append(row + [f"{share:.1f}×" for share in shares])
    header = ["Idle, release", "Now ÷ that", "Solving, release", "Now ÷ that"]
    print_table(["Run", "Horizon", *header, "Median ÷ bare, release", "Now"], rows)


def _worker(stack: ExitStack, tree: Path, release: Path) -> Callable[[object], Array]:
    """Start `tick_runs` on a source tree. Return the function that has it make one run."""
    command = [sys.executable, str(Path(__file__).with_name("tick_runs.py")), str(release)]
    environment, pipe = os.environ | {"PYTHONPATH": str(tree)}, subprocess.PIPE
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)
    stack.enter_context(process)

    def ask(case: object) -> Array:
        assert process.stdin and process.stdout
        print(json.dumps(case), file=process.stdin, flush=True)
        return np.array(json.loads(process.stdout.readline()))

    return ask


def _long_run(name: str, horizon: int, count: int) -> list[object]:
    """Repeat a scenario, and time every tick by the wall clock.

    After each tick comes a loop that does nothing, for as long as a tick takes on average. So it
    meets as many of the machine's pauses, and none of ours.
    """
    run, stamps = _scenario_ticks(name, horizon), []
    usual = float(np.mean([seconds for seconds, _ in run()]))
    times, bare = np.zeros(count), np.zeros(count)
    ticks = (seconds for _ in repeat(None) for seconds, _ in run())
    gc.callbacks.append(lambda *_: stamps.append(time.perf_counter()))  # at each start and stop
    for index, seconds in enumerate(islice(ticks, count)):
        before = now = time.perf_counter()
        while now < before + usual:
            now = time.perf_counter()
        times[index], bare[index] = seconds, now - before
    gc.callbacks.pop()
    pauses = np.diff(stamps)[::2]
    figures = [*np.percentile(times, [50, 99.9, 100]), bare.max()]
    longest = _microseconds(pauses.max()) if len(pauses) else ""
    return [name, horizon, f"{count:,}", *map(_microseconds, figures), len(pauses), longest]


def _bare_timer() -> Callable[[], list[float]]:
    """Time OSQP at its default settings on a QP like the paper's: two inputs and two cuts."""
    rows = sparse.csc_matrix([[1.0, 0.0], [0.0, 1.0], [1.0, 0.5], [0.3, -1.0]])
    solver, lower = osqp.OSQP(), np.array([-1.0, -1.0, -np.inf, -np.inf])
    solver.setup(
        sparse.identity(2, format="csc"), np.zeros(2), rows, lower, np.ones(4), verbose=False
    )

    def timed() -> list[float]:
        times = []
        for tick in range(_TICKS):
            wave = np.sin(tick / 50)
            slope, upper = np.array([-2 * wave, 0.1]), np.array([1, 1, 0.6 + 0.2 * wave, 0.5])
            cuts = rows.data * (1 + 0.01 * wave)
            before = time.perf_counter()
            solver.update(q=slope, l=lower, u=upper, Ax=cuts)
            solver.solve(raise_error=False)
            times.append(time.perf_counter() - before)
        return times

    return timed


def _percentiles(times: Array) -> list[str]:
    return [*map(_microseconds, np.percentile(times, [50, 99]))]


def _microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:,.{int(seconds < 1e-4)}f} µs"
