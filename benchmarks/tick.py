"""The time of one tick, beside cbfpy and beside a bare OSQP update and solve.

The contenders take turns in short rounds, so that a busy machine slows them all alike. Every
round repeats the same run, and a tick counts with its median over the rounds. That leaves out the
moments when the machine ran something else.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache

import numpy as np
import osqp
from scipy import sparse

from benchmarks.common import UNCERTAIN_CARS, certificate_of, print_table, scenario_of
from benchmarks.peers import Peer, available, build
from sbc_offline import examples
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import Request

_ROUNDS = 15
_SCENARIO_ROUNDS = 5
_TICKS = 600
_PEERS = [
    Peer("sbc_ros"),
    Peer("cbfpy, default", "qpax"),
    Peer("cbfpy, fastest", "elastiqp"),
]


def main() -> None:
    _filters()
    _scenarios()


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
    contenders = {case: _scenario_timer(*case) for case in cases}
    bare_round = _bare_timer()
    rounds: dict[tuple[str, int], list[list[float]]] = defaultdict(list)
    bare_rounds = []
    for _ in range(_SCENARIO_ROUNDS):
        for case, timed in contenders.items():
            bare_rounds.append(bare_round())
            rounds[case].append(timed())
    times = {case: np.median(measured, axis=0) for case, measured in rounds.items()}
    bare = np.median(bare_rounds, axis=0)
    rows = [["bare OSQP update and solve", "", *_percentiles(bare), "", ""]]
    for (name, horizon), measured in times.items():
        ratios = np.percentile(measured, [50, 99]) / np.median(bare)
        rows.append([name, str(horizon), *_percentiles(measured), *(f"{r:.1f}×" for r in ratios)])
    print_table(["Scenario", "Horizon", "Median", "p99", "Median ÷ bare", "p99 ÷ bare"], rows)


def _scenario_timer(name: str, horizon: int) -> Callable[[], list[float]]:
    certificate = certificate_of(name)
    controller, scenario = Controller(certificate, horizon), scenario_of(name, certificate.problem)
    shadow = None if name in UNCERTAIN_CARS else scenario.shadow_start

    def timed() -> list[float]:
        plant, times = Plant(certificate, scenario.start), []
        x = plant.measure()
        controller.reset(x, shadow)
        for step in range(scenario.steps):
            request = scenario.request_at(step) or Request(0)
            before = time.perf_counter()
            command = controller.step(x, scenario.goal(request), request.nominal).command
            times.append(time.perf_counter() - before)
            plant.apply(command)
            x = plant.measure()
        return times

    return timed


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
    return [f"{1e6 * t:,.{int(t < 1e-4)}f} µs" for t in np.percentile(times, [50, 99])]
