"""Finding the shipped examples by name, wherever they are installed."""

import difflib
import os
from functools import cache
from pathlib import Path

from sbc_ros.errors import InputError

_PROBLEMS = "offline/problems"


def names() -> list[str]:
    """Return the examples' names in alphabetical order."""
    root = _root()
    return sorted(path.stem for path in (root / _PROBLEMS).glob("*.yaml")) if root else []


def problem_path(name_or_path: str | os.PathLike[str]) -> Path:
    """Return the given file if it exists, or else the problem of the example with this name."""
    return _find(name_or_path, _PROBLEMS + "/{}.yaml")


def certificate_path(name_or_path: str | os.PathLike[str]) -> Path:
    """Return the given file if it exists, or else the certificate of the example so named."""
    return _find(name_or_path, "config/{}.certificate.yaml")


def scenario_path(name: str) -> Path | None:
    """Return the scenario of the example with this name, if it is one and has one."""
    path = _shipped(name, "config/{}.scenario.yaml")
    return path if path and path.is_file() else None


def _find(name_or_path: str | os.PathLike[str], pattern: str) -> Path:
    given = os.fspath(name_or_path)
    is_folder = os.path.isdir(given)
    if os.path.exists(given) and not is_folder:
        return Path(given)
    if shipped := _shipped(given, pattern):
        return shipped
    close = difflib.get_close_matches(given, names(), n=1)
    raise InputError(
        f"{given}: {'this is a folder' if is_folder else 'no such file'}. "
        + (f"Did you mean the example {close[0]}? " if close else "")
        + (
            f"Give a file or one of the examples: {', '.join(names())}."
            if names()
            else "Give a file. For the examples, which are missing here, install sbc_ros again."
        )
    )


def _shipped(name: str, pattern: str) -> Path | None:
    root = _root()
    return root / pattern.format(name) if root and name in names() else None


@cache
def _root() -> Path | None:
    """Return the checkout that this module runs from, or else the package's share folder."""
    here = Path(__file__)
    checkout = here.resolve().parents[1]  # also reached through colcon's symbolic links
    for root in (checkout, *(prefix / "share" / "sbc_ros" for prefix in here.parents)):
        if (root / "package.xml").is_file() and (root / _PROBLEMS).is_dir():
            return root
    return None
