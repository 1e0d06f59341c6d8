"""A problem from sympy expressions. They are printed as a problem file, and that is read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
import yaml
from sympy.core.function import AppliedUndef

from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem

_SOURCE = "build_problem"
_REWRITTEN = {
    sympy.sinh: lambda x: (sympy.exp(x) - sympy.exp(-x)) / 2,
    sympy.cosh: lambda x: (sympy.exp(x) + sympy.exp(-x)) / 2,
    sympy.sec: lambda x: 1 / sympy.cos(x),
    sympy.csc: lambda x: 1 / sympy.sin(x),
    sympy.cot: lambda x: sympy.cos(x) / sympy.sin(x),
}


def build_problem(**keys: Any) -> Problem:
    """Return the problem with the keys of a problem file, or raise `InputError`.

    Names may be symbols or functions of time such as q(t), values may be expressions, and `where`
    takes relations. `ode` or `dynamics` may be a list or matrix in the order of the states.
    """
    text = problem_text(**keys)
    try:
        return parse_problem(text, _SOURCE).problem
    except InputError as error:  # the caller has seen no lines
        message = re.sub(rf"^{_SOURCE}:\d+:", f"{_SOURCE}:", str(error))
        raise InputError(re.sub(r" on line \d+", "", message)) from error


def problem_text(**keys: Any) -> str:
    """Return the problem file for the arguments of `build_problem`, unchecked."""
    data = {key: _plain(value, key) for key, value in keys.items() if value is not None}
    for key in ("ode", "dynamics"):
        if isinstance(sides := data.get(key), list) and isinstance(data.get("states"), dict):
            if len(sides) != len(data["states"]):
                raise InputError(
                    f"{_SOURCE}: {key}: there are {len(sides)} equations for "
                    f"{len(data['states'])} states. Give one for each, in the order of `states`."
                )
            data[key] = dict(zip(data["states"], sides, strict=True))
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True, width=2**30)


def _plain(value: Any, key: str) -> Any:
    """Return a value as the mappings, lists, numbers and text of a file."""
    if isinstance(value, str | bool | int | float):
        return float(value) if isinstance(value, float) else value
    if isinstance(value, Fraction):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist(), key)
    if isinstance(value, Mapping):
        names = (str(_plain(name, key)) for name in value)
        pairs = zip(names, value.values(), strict=True)
        return {name: _plain(item, f"{key}.{name}") for name, item in pairs}
    if isinstance(value, sympy.Interval):
        return _plain([value.start, value.end], key)
    if isinstance(value, sympy.MatrixBase):
        return _plain(list(value) if 1 in value.shape else value.tolist(), key)
    if isinstance(value, sympy.And):
        return _plain(value.args, key)
    if isinstance(value, sympy.Basic):
        return _text(value, key)
    if isinstance(value, Iterable):
        groups = (item.args if isinstance(item, sympy.And) else [item] for item in value)
        return [_plain(item, key) for group in groups for item in group]
    raise InputError(f"{_SOURCE}: {key}: {value!r:.60} is no number, expression, list or mapping.")


def _text(expression: Any, key: str) -> str:
    if derivatives := expression.atoms(sympy.Derivative):
        raise InputError(
            f"{_SOURCE}: {key}: {min(map(str, derivatives))} is a derivative. "
            "Substitute the state that stands for it."
        )
    if isinstance(expression, sympy.Equality):
        return f"{_text(expression.lhs, key)} = {_text(expression.rhs, key)}"
    for function, same in _REWRITTEN.items():
        expression = expression.replace(function, same)
    names = {f: sympy.Symbol(f.func.__name__) for f in expression.atoms(AppliedUndef)}
    return str(_Printer().doprint(expression.xreplace(names)))


class _Printer(sympy.StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Infinity(self, _: Any) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: Any) -> str:
        return "-inf"
