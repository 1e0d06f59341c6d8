"""Decoding a user's file, however the editor or spreadsheet saved it."""

import codecs
import os

from sbc_ros.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(
    path: str | os.PathLike[str], max_bytes: int | None = None, errors: str = "strict"
) -> str:
    """Return a UTF-8, UTF-16 or UTF-32 file's text, with no byte-order mark and "\\n" line ends."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this file ({error.strerror}). Check the path."
        ) from error
    if max_bytes is not None and len(data) > max_bytes:
        raise too_large(path, max_bytes)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}:{line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}, and "
            "other encodings cannot be told apart. If this is a text file, save it as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, not text. Check the path.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def too_large(path: str | os.PathLike[str], max_bytes: int) -> InputError:
    return InputError(
        f"{path}: the file is larger than the limit of {max_bytes // 1024} KiB. "
        "Check that it is the right file."
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that comes with each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if 8 * abs(even - odd) > len(data[:4096]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
