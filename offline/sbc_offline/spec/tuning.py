"""The `cost` and `synthesis` sections, which change how well a problem is solved but not what."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sbc_offline.spec import values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope
from sbc_offline.synthesis.settings import KINDS, OBJECTIVES, Settings
from sbc_ros.model.problem import Cost, Matrix

COST_KEYS = ("state", "input")
# How far below zero rounding may leave an eigenvalue of a matrix with a unit diagonal.
_ROUNDING = 1e-12

_barrier_degree = partial(values.whole, allowed=range(2, 13, 2))
_policy_degree = partial(values.whole, allowed=range(1, 8))
SETTINGS: dict[str, Callable[[Entry, Scope], Any]] = {
    "barrier_degree": _barrier_degree,
    "augmented_barrier_degree": _barrier_degree,
    "policy_degree": _policy_degree,
    "shadow_policy_degree": _policy_degree,
    "iterations": partial(values.whole, allowed=range(100_001)),
    "objective": lambda entry, _: entry.choice(OBJECTIVES),
    "trace_weight": lambda entry, scope: float(values.positive(entry, scope, or_zero=True)),
    "time_limit": lambda entry, scope: float(values.positive(entry, scope)),
    "sets": lambda entry, _: entry.choice(KINDS),
}


def read_settings(section: Entry | None, scope: Scope) -> Settings:
    entries = section.section((), SETTINGS) if section else {}
    return Settings(**{key: SETTINGS[key](entry, scope) for key, entry in entries.items()})


def read_cost(
    section: Entry | None, states: Sequence[str], inputs: Sequence[str], scope: Scope
) -> Cost:
    entries = section.section((), COST_KEYS) if section else {}
    names = dict(zip(COST_KEYS, (states, inputs), strict=True))
    return Cost(**{key: _weights(entry, names[key], scope) for key, entry in entries.items()})


def _weights(entry: Entry, names: Sequence[str], scope: Scope) -> Matrix:
    def row(items: Entry) -> list[float]:
        if not isinstance(items.value, list) or len(items.value) != len(names):
            raise items.wrong_shape(f"a list with one weight each for {', '.join(names)}")
        return [float(values.number(item, scope)) for item in items.value]

    if isinstance(entry.value, str):
        matrix = float(values.number(entry, scope)) * np.eye(len(names))
    elif not isinstance(entry.items()[0].value, list):
        matrix = np.diag(row(entry))
    elif len(entry.items()) == len(names):
        matrix = np.array([row(item) for item in entry.items()])
    else:
        raise entry.wrong_shape(f"a matrix with one row each for {', '.join(names)}")
    if (matrix != matrix.T).any():
        raise entry.error("this matrix is not symmetric. Make it equal to its transpose.")
    if (matrix.diagonal() < 0).any():
        raise entry.error("a negative weight would reward an error. Use weights of 0 or more.")
    scale = np.sqrt(matrix.diagonal())
    unweighted = scale == 0
    unit = matrix / np.outer(scale + unweighted, scale + unweighted)
    if matrix[unweighted].any() or np.linalg.eigvalsh(unit)[0] < -_ROUNDING:
        raise entry.error(
            "this matrix is not positive semidefinite. Reduce the entries off its diagonal."
        )
    return tuple(map(tuple, matrix.tolist()))
