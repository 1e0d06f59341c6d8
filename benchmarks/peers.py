"""Safety filters for the car's limits, ours and cbfpy's, each in a process of its own.

JAX reads its settings once, when it is imported, so cbfpy's two set-ups cannot share a process.
"""

from __future__ import annotations

import contextlib
import importlib.util
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import certificate_of, safety_only
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array

# What cbfpy's README recommends for one CPU.
FAST_JAX = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}


class Filter(NamedTuple):
    """``start`` begins a run at a state; ``apply`` takes a state and a nominal command."""

    start: Callable[[Array], object]
    apply: Callable[[Array, Array], Array]


class Peer(NamedTuple):
    """One set-up. ``backend`` is cbfpy's, or empty for sbc_ros, whose ``horizon`` then counts."""

    label: str
    backend: str = ""
    gain: float = 1.0
    horizon: int = 1

    def process(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def available(peers: list[Peer]) -> list[Peer]:
    """Leave out cbfpy's set-ups, and say so, if it is not installed."""
    if importlib.util.find_spec("cbfpy") and importlib.util.find_spec("elastiqp"):
        return peers
    print("cbfpy is left out. To compare with it: pip install -r benchmarks/requirements.txt\n")
    return [peer for peer in peers if not peer.backend]


@cache
def build(peer: Peer) -> Filter:
    """Return the peer's filter. Call this in the peer's own process."""
    certificate = safety_only(certificate_of("car"))
    if not peer.backend:
        controller = Controller(certificate, peer.horizon)
        return Filter(controller.reset, lambda x, u: controller.step(x, nominal=u).command)
    if peer.backend == "elastiqp":
        os.environ.update(FAST_JAX)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its advice to leave the default settings
        import cbfpy
        import jax.numpy as jnp

    safe, inputs = certificate.problem.safe_box, certificate.problem.input_box

    class Car(cbfpy.CBFConfig):  # type: ignore[misc]
        def f(self, z: Any) -> Any:
            return jnp.array([z[1], 0.0])

        def g(self, z: Any) -> Any:
            return jnp.array([[0.0], [1.0]])

        def h_1(self, z: Any) -> Any:
            return jnp.array([z[1] - safe.low[1], safe.high[1] - z[1]])

        def h_2(self, z: Any) -> Any:
            return jnp.array([z[0] - safe.low[0], safe.high[0] - z[0]])

        def alpha(self, h: Any) -> Any:
            return peer.gain * h

        def alpha_2(self, h: Any) -> Any:
            return peer.gain * h

    with contextlib.redirect_stdout(sys.stderr):  # its notes stay out of the tables
        config = Car(
            n=2, m=1, u_min=inputs.low.copy(), u_max=inputs.high.copy(), backend=peer.backend
        )
    safety_filter = cbfpy.CBF.from_config(config).safety_filter
    safety_filter(np.zeros(2), np.zeros(1))  # compiles
    return Filter(lambda x: None, lambda x, u: np.asarray(safety_filter(x, u)))
