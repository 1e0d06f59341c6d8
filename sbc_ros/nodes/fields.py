"""Field paths: where the numbers of a vector stand in a message.

A path is a chain of field names, such as ``pose.pose.position.y``. A list takes an index,
``data[2]``, or a name, ``position[elbow]``, which is looked up in the ``name`` or ``joint_names``
list beside it. A path that ends at a list of numbers stands for all of them, and a quaternion has
the further fields ``roll``, ``pitch`` and ``yaw``. Messages are only duck-typed, so the same paths
serve rclpy's messages and those read from a bag.
"""

from __future__ import annotations

import array
import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from sbc_ros.errors import InputError
from sbc_ros.nodes import poses

DEFAULT_TYPE = "std_msgs/msg/Float64MultiArray"
DEFAULT_PATHS = ("data",)

_STEP = r"([A-Za-z]\w*)(?:\[([^\[\]]+)\])?"
_LISTS = (array.array, list, np.ndarray)
_NUMBERS = (float, int, np.floating, np.integer)
_NAME_LISTS = ("name", "joint_names")
# Writing `data[n]` pads the list to that length.
_LONGEST_LIST = 10_000


class MessageError(InputError):
    """This one message lacks an entry or has the wrong length. The next may be fine."""


class OtherJoints(MessageError):
    """The message has none of the names that the paths ask for: it is meant for another reader."""


@dataclass(frozen=True)
class _Step:
    field: str
    key: int | str | None


class Fields:
    """Reads and writes a vector of ``size`` numbers at ``paths``.

    A path that fits no message of the type raises `InputError`.
    """

    def __init__(self, paths: Sequence[str], size: int) -> None:
        self.paths = tuple(paths)
        self.size = size
        self._steps = [_parse(path) for path in self.paths]
        self._getters = [_getter(*pair) for pair in zip(self.paths, self._steps, strict=True)]

    @property
    def by_name(self) -> bool:
        """Whether entries are picked by name, so that others may share the topic."""
        return any(isinstance(step.key, str) for steps in self._steps for step in steps)

    def read(self, message: Any) -> list[float]:
        """Return the numbers, which may be NaN or infinite, or raise `MessageError`."""
        values: list[float] = []
        for path, getter in zip(self.paths, self._getters, strict=True):
            try:
                found = getter(message)
            except AttributeError:
                found = _follow(path, _parse(path), message)  # says which field is missing
            except OtherJoints as error:
                pairs = zip(self.paths, self._steps, strict=True)
                if any(_has_its_name(*pair, message) for pair in pairs):
                    raise MessageError(str(error)) from None
                raise
            if isinstance(found, array.array):
                values.extend(found)
            else:
                values.extend(_numbers(path, found))
        if len(values) != self.size:
            raise MessageError(
                f"{', '.join(self.paths)} holds {len(values)} numbers; {self.size} are needed"
            )
        return values

    def check_readable(self, blank: Any) -> None:
        """Raise `InputError` for what a default-constructed message shows to be wrong."""
        lengths = []
        for path, steps in zip(self.paths, self._steps, strict=True):
            try:
                lengths.append(len(_numbers(path, _follow(path, steps, blank))))
            except MessageError:
                lengths.append(1)  # one entry of a list that is still empty
        if sum(lengths) > self.size or (all(lengths) and sum(lengths) < self.size):
            raise self._miscount(sum(lengths))

    def writer(self, message: Any) -> Callable[[Sequence[float]], None]:
        """Make room in ``message``, and return a function that writes a vector into it."""
        if len(set(self.paths)) < len(self.paths):
            raise InputError(f"a path is given twice in {', '.join(self.paths)}")
        if len(self.paths) == 1:
            whole = _follow_or_none(self.paths[0], self._steps[0], message)
            if isinstance(whole, _LISTS):
                return _list_writer(self.paths[0], whole, self.size)
        if len(self.paths) != self.size:
            raise self._miscount(len(self.paths))
        setters = [_setter(*pair, message) for pair in zip(self.paths, self._steps, strict=True)]
        for setter in setters:
            setter(0.0)
        _even_out_named_lists(self.paths, self._steps, message)

        def write(values: Sequence[float]) -> None:
            for setter, value in zip(setters, values, strict=True):
                setter(float(value))

        return write

    def _miscount(self, count: int) -> InputError:
        return InputError(
            f"the paths [{', '.join(self.paths)}] give {count} numbers, but {self.size} are needed"
        )


def _parse(path: str) -> tuple[_Step, ...]:
    if not re.fullmatch(rf"{_STEP}(\.{_STEP})*", path):
        raise InputError(
            f"{path!r} is no field path. Write one like pose.position.x, data[0] or position[elbow]"
        )
    steps = []
    for field, key in re.findall(_STEP, path):
        is_index = re.fullmatch(r"[0-9]{1,9}", key)
        steps.append(_Step(field, int(key) if is_index else key.strip("'\"") or None))
    return tuple(steps)


def _getter(path: str, steps: Sequence[_Step]) -> Callable[[Any], Any]:
    if steps[-1].field not in poses.ANGLES and all(step.key is None for step in steps):
        return attrgetter(path)
    return partial(_follow, path, steps)


def _follow(path: str, steps: Sequence[_Step], message: Any) -> Any:
    found = message
    for step in steps:
        owner, found = found, _field(path, found, step)
        if step.key is not None:
            index = step.key
            if isinstance(index, str):
                names = _names(path, owner, message)
                if index not in names:
                    raise OtherJoints(f"{path}: the message has no entry {index!r}")
                index = names.index(index)
            if index >= len(found):
                raise MessageError(f"{path}: the message has no entry {step.key!r}")
            found = found[index]
    return found


def _has_its_name(path: str, steps: Sequence[_Step], message: Any) -> bool:
    try:
        _follow(path, steps, message)
    except MessageError as error:
        return not isinstance(error, OtherJoints)
    return any(isinstance(step.key, str) for step in steps)


def _follow_or_none(path: str, steps: Sequence[_Step], message: Any) -> Any:
    try:
        return _follow(path, steps, message)
    except MessageError:
        return None


def _field(path: str, owner: Any, step: _Step) -> Any:
    if _is_angle(owner, step):
        return poses.angle(owner, step.field)
    if not hasattr(owner, step.field):
        known = _field_names(owner)
        close = difflib.get_close_matches(step.field, known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has: {', '.join(known) or 'none'}"
        raise InputError(f"{path}: {type(owner).__name__} has no field {step.field!r}. {hint}")
    found = getattr(owner, step.field)
    if step.key is not None and not isinstance(found, _LISTS):
        raise InputError(f"{path}: {step.field} is not a list. Remove [{step.key}]")
    return found


def _is_angle(owner: Any, step: _Step) -> bool:
    return step.field in poses.ANGLES and step.key is None and poses.is_quaternion(owner)


def _field_names(message: Any) -> list[str]:
    if poses.is_quaternion(message):
        return [*poses.ANGLES, *"xyzw"]
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0] != "_"]


def _names(path: str, *owners: Any) -> list[str]:
    for owner in owners:
        for field in _NAME_LISTS:
            names = getattr(owner, field, None)
            if isinstance(names, list):
                return names
    raise InputError(f"{path}: the message has no list of names. Give an index, such as [0]")


def _numbers(path: str, found: Any) -> list[float]:
    entries = found if isinstance(found, _LISTS) else [found]
    if all(isinstance(entry, _NUMBERS) for entry in entries):
        return [float(entry) for entry in entries]
    known = _field_names(found)
    hint = f" Add one of its fields: {', '.join(known)}" if known else ""
    raise InputError(f"{path}: this is a {type(found).__name__}, not a number.{hint}")


def _pad(path: str, entries: Any, length: int) -> None:
    """Lengthen a list of floats to ``length``; refuse any other list."""
    if isinstance(entries, array.array) and entries.typecode in "df" and length <= _LONGEST_LIST:
        entries.extend([0.0] * (length - len(entries)))
    elif not (
        isinstance(entries, np.ndarray) and entries.dtype.kind == "f" and length <= len(entries)
    ):
        raise InputError(f"{path}: this is no list with room for {length} floating-point numbers")


def _list_writer(path: str, entries: Any, size: int) -> Callable[[Sequence[float]], None]:
    _pad(path, entries, size)
    if len(entries) != size:
        raise InputError(f"{path} holds {len(entries)} numbers, but {size} are needed")

    def write(values: Sequence[float]) -> None:
        for index in range(size):
            entries[index] = values[index]

    return write


def _setter(path: str, steps: Sequence[_Step], message: Any) -> Callable[[float], None]:
    owner, last = _follow(path, steps[:-1], message), steps[-1]
    if _is_angle(owner, last):
        return partial(poses.set_angle, owner, last.field)
    found = _field(path, owner, last)
    if last.key is None:
        _numbers(path, found)
        if not isinstance(found, float):
            raise InputError(f"{path}: only a floating-point field can take one number unrounded")
        return partial(setattr, owner, last.field)
    index = last.key
    if isinstance(index, str):
        names = _names(path, owner, message)
        if index not in names:
            names.append(index)
        index = names.index(index)
    _pad(path, found, index + 1)
    return partial(found.__setitem__, index)


def _even_out_named_lists(
    paths: Sequence[str], all_steps: Sequence[Sequence[_Step]], message: Any
) -> None:
    """Give each list that is written by name one entry per name, as JointState demands."""
    for path, steps in zip(paths, all_steps, strict=True):
        if isinstance(steps[-1].key, str):
            owner = _follow(path, steps[:-1], message)
            _pad(path, getattr(owner, steps[-1].field), len(_names(path, owner, message)))
