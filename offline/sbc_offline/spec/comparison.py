"""Whether a certificate is for a given problem, and if not, where the two differ."""

from collections.abc import Iterator
from typing import Any

from sbc_ros.certificate.problem_format import Tree, write_problem
from sbc_ros.model.problem import Problem

_LABELS = ("name", "discretisation")  # they describe a problem and are no part of it
_UNORDERED = ("where", "input_constraints")
_EQUATIONS = ("dynamics", "ode")
_LONGEST = 70


def differences(certified: Problem, wanted: Problem) -> list[str]:
    """Return one phrase for each key in which a certificate's problem is not the wanted one.

    Both are compared as a certificate file would hold them, so all that it can hold is compared.
    """
    if certified.discretisation and not certified.continuous:
        wanted = wanted.approximation  # such a certificate keeps no ODE, only its discretisation
    ours, theirs = (dict(_entries(write_problem(p), p, "")) for p in (certified, wanted))
    keys = {**ours, **theirs}
    return [_phrase(k, ours.get(k), theirs.get(k)) for k in keys if ours.get(k) != theirs.get(k)]


def _entries(tree: Tree, problem: Problem, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the tree's values by the keys of a problem file, free of any order that is idle."""
    tree = {key: value for key, value in tree.items() if prefix or key not in _LABELS}
    if {"names", "low", "high"} <= tree.keys():
        for name, low, high in zip(tree["names"], tree.pop("low"), tree.pop("high"), strict=True):
            yield f"{prefix[:-1]}[{name}]", [low, high]
        if prefix not in ("states.", "inputs."):  # only their order is that of messages
            del tree["names"]
    if tree and all(key.startswith("region_") for key in tree):
        ordered = sorted(tree.values(), key=lambda region: repr([*_entries(region, problem, ".")]))
        tree = dict(zip(tree, ordered, strict=True))
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _entries(value, problem, f"{prefix}{key}.")
        elif key in _EQUATIONS:
            yield from ((f"{key}[{x}]", f) for x, f in zip(problem.states, value, strict=True))
        elif value != []:
            yield prefix + key, sorted(value) if key in _UNORDERED else value


def _phrase(key: str, ours: Any, theirs: Any) -> str:
    first, second = ("absent" if value is None else str(value) for value in (ours, theirs))
    if max(len(first), len(second)) > _LONGEST:
        return f"{key} differs"
    return f"{key} is {first} in the certificate, and {second} in the problem file"
