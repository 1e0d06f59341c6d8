"""Numpy code on a few numbers, recorded once and played back by CasADi.

On small arrays numpy's time goes into its calls, not its arithmetic. A `Tape` runs a function once
on symbols, notes each operation on a single number, and from then on does just those in one call.
The numpy code stays the one statement of what is computed.

Playback is in doubles, and nothing is rewritten. It differs from numpy in two ways: a sum may be
taken in another order, and a product with a constant 0 is 0 even if the other factor is NaN.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from sbc_ros.model.numeric import Array

# On more columns than this, numpy itself is quicker.
_MOST_COLUMNS = 300
_RECORDING = threading.RLock()


class Tape:
    """A function from arrays to arrays that treats each column, the last axis, by itself.

    Its arguments have ``sizes`` rows. It may use arithmetic, `dot`, `numpy.where` and any
    indexing by constants. One that branches on a value raises `TypeError` here.
    """

    def __init__(self, function: Callable[..., Sequence[Array]], *sizes: int) -> None:
        self._function, self._sizes = function, sizes
        with _verbatim():
            given = casadi.SX.sym("x", sum(sizes))
            symbols = [_Symbol(given[row]) for row in range(sum(sizes))]
            column = np.array(symbols, object).reshape(-1, 1).view(_Symbols)
            results = function(*(column[rows] for rows in _slices(sizes)))
            nodes = casadi.vertcat(*(_node(entry) for part in results for entry in part.flat))
            self._recorded = casadi.Function("tape", [given], [casadi.SX(nodes)], {"cse": True})
        self._results = [
            (rows, part.shape[:-1] if part.ndim != 2 else None)
            for rows, part in zip(_slices([p.size for p in results]), results, strict=True)
        ]
        self._players: dict[int, _Player] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        count = arguments[0].shape[1]
        if not 0 < count <= _MOST_COLUMNS or _Symbols in map(type, arguments):
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        with self._lock:
            player = self._players.get(count) or self._player(count)
            for slot, argument in zip(player.slots, arguments, strict=True):
                slot[...] = argument
            player.play()
            found = player.found.copy()
        return [
            found[rows] if shape is None else found[rows].reshape(*shape, count)
            for rows, shape in self._results
        ]

    def at(self, numbers: list[float]) -> list[float]:
        """Map one column of all arguments in turn to that of all results. Lists are quicker."""
        with self._lock:
            player = self._players.get(1) or self._player(1)
            player.given[:] = numbers
            player.play()
            found: list[float] = player.flat.tolist()
        return found

    def __reduce__(self) -> tuple[type[Tape], tuple[object, ...]]:
        return Tape, (self._function, *self._sizes)

    def _player(self, count: int) -> _Player:
        function = self._recorded.map(count) if count > 1 else self._recorded
        given, flat = np.zeros(function.numel_in(0)), np.zeros(function.numel_out(0))
        memory: Any
        memory, play = function.buffer()
        memory.set_arg(0, given.data)
        memory.set_res(0, flat.data)
        slots = [given.reshape(count, -1).T[rows] for rows in _slices(self._sizes)]
        found = flat.reshape(count, len(flat) // count).T
        self._players[count] = _Player(given, slots, play, flat, found, memory)
        return self._players[count]


class _Player(NamedTuple):
    """``play`` reads ``given`` and writes ``flat``. ``slots`` and ``found`` are views of those."""

    given: Array
    slots: list[Array]
    play: Callable[[], None]
    flat: Array
    found: Array
    memory: object  # CasADi's, which must last as long as ``play``


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(sum(sizes[:index]), sum(sizes[: index + 1])) for index in range(len(sizes))]


@contextmanager
def _verbatim() -> Iterator[None]:
    """Keep CasADi from rewriting: to it x − x is 0, which would lose a NaN."""
    with _RECORDING, np.errstate(all="ignore"):
        before = casadi.GlobalOptions.getSimplificationOnTheFly()
        casadi.GlobalOptions.setSimplificationOnTheFly(False)
        try:
            yield
        finally:
            casadi.GlobalOptions.setSimplificationOnTheFly(before)


class _Symbol:
    """One number of a recording. A truth value is 1 or 0."""

    __slots__ = ("node",)

    def __init__(self, node: Any) -> None:
        self.node = node

    def __add__(self, other: _Number) -> _Number:
        return self if _is(other, 0) else _note("ADD", self, other)

    def __mul__(self, other: _Number) -> _Number:
        return 0.0 if _is(other, 0) else self if _is(other, 1) else _note("MUL", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __bool__(self) -> bool:
        raise TypeError("a recorded function cannot branch on a value; use numpy.where")


_Number = _Symbol | float


class _Symbols(np.ndarray[Any, Any]):
    """An array of symbols and constants, on which numpy's functions note their operations."""

    __array_priority__ = 1.0

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any
    ) -> Any:
        if method == "reduce":
            options = {key: options[key] for key in ("axis", "initial") if key in options}
            if options.get("axis", 0) is None:
                inputs, options["axis"] = (np.ravel(inputs[0]),), 0
            if ufunc.identity is not None:
                options.setdefault("initial", float(ufunc.identity))
        result = getattr(_on_symbols(ufunc), method)(*map(_plain, inputs), **options)
        if out is not None:
            out[0][...] = result
        return _plain(result).view(_Symbols) if out is None else out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where:
            result = np.frompyfunc(_where, 3, 1)(*map(_plain, args))
        else:
            result = super().__array_function__(function, types, args, kwargs)
        return result.view(_Symbols) if type(result) is np.ndarray else result


def _plain(values: Any) -> Any:
    return np.asarray(values, dtype=object)


def _is(number: _Number, value: float) -> bool:
    return not isinstance(number, _Symbol) and number == value


def _node(number: _Number) -> Any:
    return number.node if isinstance(number, _Symbol) else _constant(float(number))


_constant = lru_cache(1024)(casadi.SX)


def _note(operation: str, *operands: _Number) -> _Symbol:
    apply = casadi.SX.unary if len(operands) == 1 else casadi.SX.binary
    return _Symbol(apply(getattr(casadi, f"OP_{operation}"), *map(_node, operands)))


def _unless(condition: _Symbol, value: _Number) -> _Number:
    """Return 0 if the condition holds, and else the value."""
    return 0.0 if _is(value, 0) else _note("IF_ELSE_ZERO", _note("NOT", condition), value)


def _where(condition: _Number, then: _Number, otherwise: _Number) -> _Number:
    if not isinstance(condition, _Symbol):
        return then if condition else otherwise
    return _note("IF_ELSE_ZERO", condition, then) + _unless(condition, otherwise)


def _noting(operation: str) -> Callable[..., _Number]:
    return lambda *operands: _note(operation, *operands)


_OPERATIONS: dict[str, Callable[..., _Number]] = {
    "add": lambda a, b: a + b,
    "multiply": lambda a, b: a * b,
    "subtract": lambda a, b: a if _is(b, 0) else _note("SUB", a, b),
    "divide": lambda a, b: a if _is(b, 1) else _note("DIV", a, b),
    # Beside a NaN neither comparison holds, so the sum is NaN, as numpy's result is.
    "maximum": lambda a, b: _unless(_note("LT", a, b), a) + _unless(_note("LE", b, a), b),
    "minimum": lambda a, b: _unless(_note("LT", b, a), a) + _unless(_note("LE", a, b), b),
    "greater": lambda a, b: _note("LT", b, a),
    "greater_equal": lambda a, b: _note("LE", b, a),
    "rint": lambda a: _note("SUB", a, _note("REMAINDER", a, 1.0)),
    **{name: _noting(name.upper()) for name in ("sin", "cos", "tan", "tanh", "exp", "expm1")},
    **{name: _noting(name.upper()) for name in ("log", "sqrt", "hypot", "floor", "fmin", "fmax")},
    **{name: _noting("AND") for name in ("logical_and", "bitwise_and")},
    **{name: _noting("OR") for name in ("logical_or", "bitwise_or")},
    "absolute": _noting("FABS"),
    "arctan": _noting("ATAN"),
    "less": _noting("LT"),
    "less_equal": _noting("LE"),
    "negative": _noting("NEG"),
    "power": _noting("POW"),
}


@cache
def _on_symbols(ufunc: np.ufunc) -> Any:
    if ufunc.__name__ not in _OPERATIONS:
        raise TypeError(f"numpy.{ufunc.__name__} cannot be recorded")
    operation = _OPERATIONS[ufunc.__name__]

    def apply(*operands: Any) -> _Number:
        if _Symbol in map(type, operands):
            return operation(*operands)
        kind = bool if ufunc.__name__.startswith("bitwise") else float
        return float(ufunc(*map(kind, operands)))

    return np.frompyfunc(apply, ufunc.nin, 1)
