"""Runs one node as a process: signals, the executor, errors and the exit code."""

from __future__ import annotations

import gc
import re
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from sbc_ros.errors import InputError, ProofError

_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGQUIT}
_WAKE_SECONDS = 0.1
_BAD_PROOF, _BAD_INPUT = 1, 2


def run(make_node: Callable[[], Any]) -> int:
    """Spin a node until it sets its ``exit_code`` or a signal comes, then call its ``close``.

    OSQP swallows a SIGINT that comes during a solve, and rclpy's own handler ends the context
    before a last command can go out. So the node runs on a second thread with the signals blocked,
    and the main thread, which the kernel prefers, does nothing but wait for them.
    """
    stop = threading.Event()
    under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    signals = _SIGNALS if under_nohup else {*_SIGNALS, signal.SIGHUP}
    for number in signals:
        signal.signal(number, lambda *_: stop.set())  # a library's thread may still catch one
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    main = threading.get_ident()
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(_serve, make_node, stop)
        outcome.add_done_callback(lambda _: signal.pthread_kill(main, signal.SIGTERM))
        signal.sigwait(signals)
        stop.set()
    try:
        return outcome.result()
    except (InputError, ProofError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _BAD_PROOF


def make_executor() -> Any:
    """Return the events executor, which answers much sooner, where this ROS has one."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _serve(make_node: Callable[[], Any], stop: threading.Event) -> int:
    _init()
    try:
        node = make_node()
        executor = make_executor()
        executor.add_node(node)
        # A full garbage collection would stall a tick while it walks all that start-up has made.
        gc.collect()
        gc.freeze()
        try:
            while node.exit_code is None and not stop.is_set():
                executor.spin_once(timeout_sec=_WAKE_SECONDS)
        finally:
            node.close()
            executor.shutdown()
            node.destroy_node()
        return int(node.exit_code or 0)
    finally:
        rclpy.try_shutdown()


def _init() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = re.sub(r", at \S+:\d+", "", str(error)).strip()
        raise InputError(
            f"ROS cannot read the arguments ({reason}). Check that each --params-file exists and "
            "is a ROS 2 parameter file, and that no list mixes numbers such as 0 and 0.5."
        ) from None
