"""Writing files so that a failure leaves the earlier file whole."""

import os
import secrets
import shutil
from pathlib import Path

from sbc_ros.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace ``path`` with ``content`` (text as UTF-8) in one step, creating its folder."""
    data = content.encode() if isinstance(content, str) else content
    given = Path(path)
    try:
        if given.exists() and not given.is_file():
            given.write_bytes(data)  # a pipe or a device must not be replaced; a folder fails here
        else:
            _replace(given.resolve(), data)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write this file ({error.strerror}). Choose another path."
        ) from error


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
