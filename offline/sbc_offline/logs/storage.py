"""The files of a ROS 1 or ROS 2 bag, and the messages in them.

Each file is asked for its own topics, and only the types that are read are parsed. So nothing
else in the bag, nor a `metadata.yaml` that is missing or at odds with it, stands in the way.
"""

from __future__ import annotations

import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from sbc_offline.logs.progress import Progress
from sbc_offline.logs.samples import Note
from sbc_ros.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# A file's name: that of the recording, its number among the recording's files, and its format.
_FILE = re.compile(r"(.*?)(?:_([0-9]+))?\.(mcap|db3|bag)(\.zstd?)?", re.S)
_ZSTD = b"\x28\xb5\x2f\xfd"
_METADATA = "metadata.yaml"
_Reader = rosbag1.Reader | rosbag2.Reader


class Bag:
    """The open files of one recording. ``types`` gives each topic's type of message."""

    def __init__(self, path: Path, readers: Sequence[_Reader], progress: Progress) -> None:
        self.path, self._readers, self._progress = path, readers, progress
        self._links = [link for reader in readers for link in reader.connections]
        self.types = {link.topic: link.msgtype for link in self._links}

    def messages(self, topic: str) -> Iterator[tuple[int, Any]]:
        """Yield each message with its time of recording, in nanoseconds."""
        total, done = sum(link.msgcount for link in self._links if link.topic == topic), 0
        with _explained(self.path):
            for reader in self._readers:
                links = [link for link in reader.connections if link.topic == topic]
                decoders = {link.id: self._decoder(reader, link) for link in links}
                for link, received, data in reader.messages(links) if links else ():
                    plain = zstd.decompress(data) if data[:4] == _ZSTD else data
                    yield received, decoders[link.id](plain)
                    self._progress(f"reading {topic}", done := done + 1, total)

    def _decoder(self, reader: _Reader, link: Connection) -> Callable[[bytes], Any]:
        store, text = get_typestore(Stores.EMPTY), link.msgdef.data
        if link.msgdef.format is MessageDefinitionFormat.MSG and text.strip():
            store.register(get_types_from_msg(text, link.msgtype))
        elif link.msgdef.format is MessageDefinitionFormat.IDL:
            for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", text)):
                store.register(get_types_from_idl(part))
        else:
            store = get_typestore(Stores.LATEST)
        if link.msgtype not in store.types:
            raise InputError(
                f"{self.path}: the bag does not define {link.msgtype}, the type of {link.topic}. "
                "Record it as MCAP, which does, or export the topic to CSV."
            )
        is_old = isinstance(reader, rosbag1.Reader)
        decode = store.deserialize_ros1 if is_old else store.deserialize_cdr
        return partial(decode, typename=link.msgtype)


@contextmanager
def open_bag(path: Path, note: Note, progress: Progress) -> Iterator[Bag]:
    """Open a bag's folder, or the recording that one of its files belongs to."""
    with ExitStack() as stack:
        readers: list[_Reader] = []
        with _explained(path):
            for file in bag_files(path, note):
                if Path(f"{file}-wal").is_file() and Path(f"{file}-wal").stat().st_size:
                    raise InputError(
                        f"{file}: the recording was not closed, and its last messages are still in "
                        f"{file.name}-wal. Stop the recorder, or run `ros2 bag reindex`."
                    )
                plain = _unpacked(file, stack) if file.suffix.startswith(".zst") else file
                reader = (rosbag1 if plain.suffix == ".bag" else rosbag2).Reader(plain)
                readers.append(stack.enter_context(reader))
        yield Bag(path, readers, progress)


def bag_files(path: Path, note: Note) -> list[Path]:
    """Return the files of the recording, in order."""
    folder = path if path.is_dir() else path.parent
    listed = _listed(folder)
    if listed and (path == folder or path in listed):
        if missing := [file.name for file in listed if not file.exists()]:
            raise InputError(
                f"{folder}: the bag has more files, and {', '.join(missing)} cannot be found. "
                f"Bring them here, or remove {_METADATA} to read the rest as the whole run."
            )
        if path != folder and len(listed) > 1:
            names = ", ".join(file.name for file in listed)
            note(f"{path}: the bag has more files. All {len(listed)} are read: {names}.")
        return listed
    recordings: dict[tuple[str, str], dict[int, Path]] = {}
    for file in sorted(folder.iterdir(), reverse=True):  # an unpacked copy replaces the packed one
        if name := _FILE.fullmatch(file.name):
            recordings.setdefault((name[1], name[3]), {})[int(name[2] or -1)] = file
    series = [[files[number] for number in sorted(files)] for files in recordings.values()]
    if path != folder:
        others = [file.name for files in series if path in files for file in files if file != path]
        if others:
            note(
                f"{path}: the bag may have more files, which are not read: {', '.join(others)}. "
                "If they are parts of this run, give their folder."
            )
        return [path]
    if len(series) > 1:
        names = ", ".join(sorted(files[0].name for files in series))
        raise InputError(f"{path}: this folder holds several recordings. Give one of {names}.")
    if not series:
        raise InputError(
            f"{path}: cannot read this as a ROS 2 bag: the folder has no .mcap, .db3 or .bag file, "
            "and no run.csv. Give the log's own file or folder."
        )
    return series[0]


def _listed(folder: Path) -> list[Path]:
    try:
        metadata = yaml.safe_load((folder / _METADATA).read_bytes())
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [folder / PurePath(name).name for name in names]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        return []


def _unpacked(file: Path, stack: ExitStack) -> Path:
    plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), file.stem)
    with zstd.open(file) as packed, plain.open("wb") as copy:
        shutil.copyfileobj(packed, copy)
    return plain


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged bag fails in any of the libraries under rosbags
        kind, repair = "ROS 2", "`mcap recover` or `ros2 bag reindex`"
        if path.suffix == ".bag":
            kind, repair = "ROS 1", "`rosbag reindex`"
        cause = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"{path}: cannot read this as a {kind} bag ({cause}). If the recording was cut short, "
            f"{repair} may repair it."
        ) from error
