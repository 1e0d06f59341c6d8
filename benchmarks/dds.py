"""State to command over DDS beside an echo node, and the controller node's memory."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import certificate_of, print_table, scenario_of
from sbc_offline import examples
from sbc_offline.node_pair import missing_ros
from sbc_ros.nodes.spawn import private_environment, spawn

ROUNDS = 5
BLOCK = 50
MEMORY_TICKS = (10_000, 50_000, 100_000)
PATIENCE = 30.0


class Loop:
    """Plays the car's scenario to one node, over and over, and times each answer."""

    def __init__(self, executor: Any, namespace: str, process: subprocess.Popen[Any]) -> None:
        from rclpy.node import Node
        from std_msgs.msg import Float64MultiArray

        self.process = process
        self.seconds: list[float] = []
        self._problem = certificate_of("car").problem
        self.scenario = scenario_of("car", self._problem)
        self._state = np.array(self.scenario.start)
        self._executor, self._kind = executor, Float64MultiArray
        self._answer: tuple[float, Any] | None = None
        self._node = node = Node("driver", namespace=namespace)
        self._setpoints = node.create_publisher(Float64MultiArray, "setpoint", 1)
        self._states = node.create_publisher(Float64MultiArray, "state", 1)
        self._commands = node.create_subscription(Float64MultiArray, "command", self._hear, 1)
        executor.add_node(node)

    def connect(self) -> None:
        self._wait(self._states.get_subscription_count)
        self._wait(self._commands.get_publisher_count)

    def run(self, ticks: int) -> None:
        for _ in range(ticks):
            step = len(self.seconds) % self.scenario.steps
            request = self.scenario.request_at(step)
            if request and request.step == step:
                self._setpoints.publish(self._kind(data=request.setpoint))
            message, self._answer = self._kind(data=self._state.tolist()), None
            sent = time.perf_counter()
            self._states.publish(message)
            heard, answer = self._wait(lambda: self._answer)
            self.seconds.append(heard - sent)
            if len(answer.data) == len(self._problem.inputs):  # an echo leaves the car at rest
                self._state = self._problem.step(self._state, answer.data)

    def megabytes_at(self, ticks: int) -> float:
        self.run(ticks - len(self.seconds))
        resident_pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return resident_pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def _hear(self, message: Any) -> None:
        self._answer = time.perf_counter(), message

    def _wait(self, condition: Callable[[], Any]) -> Any:
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer in {self._node.get_namespace()}")
            self._executor.spin_once(timeout_sec=0.1)
        return found


def main() -> None:
    if missing := missing_ros():
        print(f"Skipped, since ROS 2 is not available ({missing}).")
        return
    with ExitStack() as stack:
        loops = _start(stack)
        for _ in range(ROUNDS * loops[0][1].scenario.steps // BLOCK):
            for _, loop in loops:
                loop.run(BLOCK)
        _print_latency(loops)
        _print_memory(loops[2:])


def _start(stack: ExitStack) -> list[tuple[str, Loop]]:
    import rclpy

    from sbc_ros.nodes.process import make_executor

    environment = private_environment(Path(stack.enter_context(tempfile.TemporaryDirectory())))
    os.environ.clear()
    os.environ.update(environment)
    rclpy.init()
    stack.callback(rclpy.shutdown)
    executor = make_executor()
    stack.callback(executor.shutdown)

    def echo(remap: list[str], variant: str) -> subprocess.Popen[Any]:
        script = str(Path(__file__).with_name("dds_echo.py"))
        words = [sys.executable, script, variant, "--ros-args", *remap]
        process = stack.enter_context(subprocess.Popen(words, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    def controller(remap: list[str], settings: Mapping[str, Any]) -> subprocess.Popen[Any]:
        words = [*remap, "--params-file", str(examples.certificate_path("car"))]
        patient = {"state_timeout": 1e6, **settings}  # the watchdog runs, and never bites
        return stack.enter_context(spawn("controller", words, patient, stdout=subprocess.DEVNULL))

    nodes: list[tuple[str, Callable[..., subprocess.Popen[Any]], Any]] = [
        ("echo, on the controller's executor", echo, "same"),
        ("echo, on rclpy's default executor", echo, "stock"),
        ("controller, horizon 1", controller, {"horizon": 1}),
        ("controller, horizon 25", controller, {"horizon": 25}),
    ]
    loops = []
    for index, (name, start, option) in enumerate(nodes):
        namespace = f"/benchmark_{os.getpid()}_{index}"
        loops.append((name, Loop(executor, namespace, start(["-r", f"__ns:={namespace}"], option))))
    for _, loop in loops:
        loop.connect()
    time.sleep(3)  # for the nodes to discover the driver in their turn
    return loops


def _print_latency(loops: list[tuple[str, Loop]]) -> None:
    same, stock = (np.median(loop.seconds) for _, loop in loops[:2])
    rows = []
    for name, loop in loops:
        median, tail = np.percentile(loop.seconds, [50, 99])
        ratios = (f"{median / echo:.2f}" for echo in (same, stock))
        rows.append([name, f"{median * 1e6:.0f}", f"{tail * 1e6:.0f}", *ratios])
    print_table(["Node", "Median, µs", "p99, µs", "× first echo", "× second echo"], rows)


def _print_memory(loops: list[tuple[str, Loop]]) -> None:
    rows = ([name, *(f"{loop.megabytes_at(n):.1f}" for n in MEMORY_TICKS)] for name, loop in loops)
    print_table(["Resident MB after", *(f"{ticks:,} ticks" for ticks in MEMORY_TICKS)], rows)


if __name__ == "__main__":
    main()
