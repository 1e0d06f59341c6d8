"""A YAML file as a tree of text that remembers its lines.

No scalar is given a type here. YAML 1.1 would read the names `y`, `n`, `on` and `no` as booleans,
`010` as 8, `1:30` as 90 and `1e-3` as a string; the reader of each key decides instead.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import yaml

from sbc_offline.spec import limits
from sbc_offline.spec.text import too_large
from sbc_offline.spec.wording import DECIMAL_COMMA, quote, suggest
from sbc_ros.errors import InputError

# A number (not the end of a name) with a comma and a digit right after it, or a semicolon.
_COMMA_IN_NUMBER = re.compile(r"(?<![\w.])\d+,\d|;")
# Pasted text has no-break and thin spaces, and PyYAML takes no tab, even one that indents nothing.
_SPACES = re.compile(r"[\u00a0\u2009\u202f]|(?<=\S)[ \t]*\t|^[ \t]+(?=#|$)", re.MULTILINE)
_WORD = re.compile(r".?[^\x00-\x7f]{1,100}")
_KEY_ADVICE = "Write `key: value`, with a space after the colon; begin a title or remark with #."
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Entry:
    """A value, the keys that lead to it, and its line. ``written`` is its text in the file."""

    source: str
    line: int
    key: str
    value: str | list[Entry] | dict[str, Entry]
    written: str = ""

    def error(self, message: str) -> InputError:
        """Return an error that names this place."""
        key = f" {self.key}:" if self.key else ""
        return InputError(f"{self.source}:{self.line}:{key} {message}")

    def wrong_shape(self, expected: str) -> InputError:
        found = quote(" ".join(self.written.split())) if self.written else "nothing"
        return self.error(f"expected {expected}, found {found}.{self.comma_hint}")

    @property
    def comma_hint(self) -> str:
        """A sentence to append to an error, if a decimal comma may be its cause."""
        suspect = _COMMA_IN_NUMBER.search(re.sub(r"#.*", "", self.written))
        return f" {DECIMAL_COMMA}" if suspect else ""

    @property
    def is_blank(self) -> bool:
        """Whether nothing is given: no text, `null`, `~`, `[]` or `{}`."""
        return not self.value or self.written in ("null", "Null", "NULL", "~")

    def text(self, expected: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.wrong_shape(expected)
        return self.value

    def flag(self) -> bool:
        word = self.text("true or false").lower()
        if word not in _FLAGS:
            raise self.wrong_shape("true or false")
        return _FLAGS[word]

    def choice(self, choices: Collection[str]) -> str:
        word = self.text(" or ".join(choices))
        if word not in choices:
            raise self.error(f"{quote(word)} is unknown. {suggest(word, choices)}")
        return word

    def items(self) -> list[Entry]:
        """Return the items of a list. Any other value is a list of one."""
        return self.value if isinstance(self.value, list) else [self]

    def mapping(self, expected: str) -> dict[str, Entry]:
        if not isinstance(self.value, dict):
            raise self.wrong_shape(expected)
        return self.value

    def among(self, known: Collection[str], kind: str, expected: str) -> dict[str, Entry]:
        """Return a mapping whose keys are all ``known``; ``kind`` says what such a key is."""
        entries = self.mapping(expected)
        for key, entry in entries.items():
            if key not in known:
                if ":" in key:
                    raise entry.error("put a space after the colon.")
                raise entry.error(f"unknown {kind} {quote(key)}. {suggest(key, known)}")
        return entries

    def section(self, required: Collection[str], optional: Collection[str]) -> dict[str, Entry]:
        """Return a mapping with fixed keys, less the optional ones that are left blank."""
        known = [*required, *optional]
        entries = self.among(known, "key", f"`key: value` lines (keys: {', '.join(known)})")
        for key in required:
            if key not in entries:
                raise self.error(f"the key {quote(key)} is missing. Add it.")
        return {k: entry for k, entry in entries.items() if k in required or not entry.is_blank}


def parse_document(text: str, source: str, size: limits.FileSize) -> Entry:
    """Return the one YAML document in ``text``."""
    if len(text) > size.bytes:
        raise too_large(source, size.bytes)
    # Word by word, since normalising a long run of combining marks takes quadratic time.
    text = _WORD.sub(lambda word: unicodedata.normalize("NFC", word[0]), _SPACES.sub(" ", text))
    try:
        return _Builder(text, source, _events(text, source), size.values).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from error


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _events(text: str, source: str) -> Iterator[yaml.Event]:
    line = 1
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            line = event.end_mark.line + 1 if event.end_mark else line
            yield event
    except yaml.reader.ReaderError as error:
        raise InputError(
            f"{source}:{_line(text, error.position)}: YAML forbids the character "
            f"{text[error.position]!r}. Delete it."
        ) from error
    except (ValueError, OverflowError) as error:  # PyYAML's, for an escape such as "\\UFFFFFFFF"
        raise InputError(
            f"{source}:{line}: an escape or directive from here on is not valid YAML. Delete it."
        ) from error


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> InputError:
    lines = text.split("\n")
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark is not None]
    found, begun = (_line(text, mark.index) for mark in (marks[0], marks[-1]))
    context = error.context or ""
    above = [number for number in range(1, found) if lines[number - 1].split("#")[0].strip()]
    if "\t" in lines[found - 1]:
        line, advice = found, "Indent with spaces in place of tabs."
    elif lines[found - 1].startswith("```"):
        line, advice = found, "Delete the ``` lines around the text."
    elif "flow" in context or "quoted" in context:
        line, advice = begun, "Check the brackets, commas and quotes that begin on this line."
    elif "simple key" in context:
        line, advice = begun, _KEY_ADVICE
    elif above and not re.search(r":(\s|$)|^\s*-\s", lines[above[-1] - 1]):
        line, advice = above[-1], _KEY_ADVICE
    else:
        line, advice = found, "Check the indentation, or put the value in quotes."
    return InputError(f"{source}:{line}: this is not valid YAML ({error.problem}). {advice}")


@dataclass
class _Builder:
    """Builds entries from the parser's events, and stops at the first limit that is passed."""

    text: str
    source: str
    events: Iterator[yaml.Event]
    max_values: int
    anchors: dict[str, Entry] = field(default_factory=dict)
    values: int = 0
    aliased: int = 0
    position: int = 0

    def document(self) -> Entry:
        documents = [
            entry
            for event in self.events
            if isinstance(event, yaml.NodeEvent)
            and not (entry := self.entry(event, "", 0)).is_blank
        ]
        if not documents:
            raise InputError(f"{self.source}:1: the file is empty. Check that it was saved.")
        if len(documents) > 1:
            raise documents[1].error("a second YAML document starts here. Keep one in a file.")
        return documents[0]

    def entry(self, event: yaml.Event, key: str, depth: int) -> Entry:
        assert isinstance(event, yaml.NodeEvent) and event.start_mark and event.end_mark
        place = Entry(self.source, event.start_mark.line + 1, key, "")
        self.position = event.end_mark.index
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor or "", place, depth)
        self.count(place, depth)
        if getattr(event, "tag", None):
            raise place.error("YAML tags (`!…`) are not read. Remove the tag.")
        value: str | list[Entry] | dict[str, Entry]
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.entry(e, f"{key}[{i}]", depth + 1) for i, e in enumerate(self.inside())]
        else:
            value = self.mapping(key, depth)
        entry = replace(
            place, value=value, written=self.text[event.start_mark.index : self.position]
        )
        if event.anchor:
            self.anchors[event.anchor] = entry
        return entry

    def inside(self) -> Iterator[yaml.Event]:
        """Yield the first event of each child of the list or mapping that has just begun."""
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event
        assert event.end_mark
        self.position = event.end_mark.index

    def mapping(self, key: str, depth: int) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for event in self.inside():
            label = self.entry(event, key, depth + 1)
            name = label.text("a key")
            entry = self.entry(next(self.events), _join(key, name), depth + 1)
            entry = replace(entry, line=label.line)
            if name[0].isdigit() and entry.is_blank:
                raise label.error(f"{quote(name)} stands alone after a comma. {DECIMAL_COMMA}")
            if name in entries:
                raise entry.error(
                    f"this key is already on line {entries[name].line}. Keep one of the two."
                )
            if name == "<<":
                for part in entry.items():
                    merged = part.mapping("a mapping to merge") | merged
            else:
                entries[name] = entry
        return merged | entries

    def alias(self, name: str, place: Entry, depth: int) -> Entry:
        if name not in self.anchors:
            raise place.error(f"the alias {quote('*' + name)} needs a finished anchor above it.")
        return self.copy(self.anchors[name], place, depth)

    def copy(self, entry: Entry, place: Entry, depth: int) -> Entry:
        """Return ``entry`` as if it were written at ``place``."""
        self.count(place, depth)
        self.aliased += 1 + len(entry.written) // limits.LONG_VALUE
        if self.aliased > limits.ALIASED_VALUES:
            raise place.error(
                f"aliases stand for more values than the limit of {limits.ALIASED_VALUES}. "
                "Use fewer."
            )
        value = entry.value
        if isinstance(value, list):
            value = [self.copy(item, place, depth + 1) for item in value]
        elif isinstance(value, dict):
            value = {
                name: self.copy(item, replace(place, key=_join(place.key, name)), depth + 1)
                for name, item in value.items()
            }
        return replace(place, value=value, written=entry.written)

    def count(self, place: Entry, depth: int) -> None:
        self.values += 1
        if depth > limits.NESTING:
            raise place.error(f"nested deeper than the limit of {limits.NESTING}. Flatten it.")
        if self.values > self.max_values:
            raise place.error(f"more values than the limit of {self.max_values}. Shorten the file.")


def _join(key: str, name: str) -> str:
    shown = name if name.isidentifier() and len(name) < 60 else quote(name)
    return f"{key}.{shown}" if key else shown
