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
from sbc_offline.spec.wording import DECIMAL_COMMA, quote, suggest
from sbc_ros.errors import InputError

# A number, not a name that ends in a digit, and then a comma with a digit right after it.
_COMMA_IN_NUMBER = re.compile(r"(?<![\w.])\d+,\d")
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
        hint = f" {DECIMAL_COMMA}" if self.may_have_decimal_comma else ""
        return self.error(f"expected {expected}, found {found}.{hint}")

    @property
    def may_have_decimal_comma(self) -> bool:
        return _COMMA_IN_NUMBER.search(re.sub(r"#.*", "", self.written)) is not None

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


def parse_document(text: str, source: str) -> Entry:
    """Return the one YAML document in ``text``."""
    # Text pasted from a web page is indented with no-break spaces.
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    try:
        return _Builder(text, source, yaml.parse(text, yaml.BaseLoader)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{source}:{line}: YAML forbids the character {text[error.position]!r}. Delete it."
        ) from error


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> InputError:
    lines = text.split("\n")
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark is not None]
    last, first = (min(mark.line + 1, len(lines)) for mark in (marks[0], marks[-1]))
    context = error.context or ""
    if "\t" in lines[last - 1]:
        line, advice = last, "Use spaces in place of tabs."
    elif "flow" in context or "quoted" in context:
        line, advice = first, "Check the brackets, commas and quotes that begin on this line."
    elif "simple key" in context:
        line, advice = first, "Write `key: value`, with a space after the colon, or `# comment`."
    elif last > 1 and re.match(r"\s*[^#:\s][^:]*(:\S.*)?$", lines[last - 2]):
        line, advice = last - 1, "Write `key: value`, with a space after the colon, or `# comment`."
    else:
        line, advice = last, "Check the indentation, and quote a value that has `: ` or `*` first."
    return InputError(f"{source}:{line}: this is not valid YAML ({error.problem}). {advice}")


@dataclass
class _Builder:
    """Builds entries from the parser's events, and stops at the first limit that is passed."""

    text: str
    source: str
    events: Iterator[yaml.Event]
    anchors: dict[str, Entry] = field(default_factory=dict)
    values: int = 0
    aliases: int = 0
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
        self.aliases += 1
        if self.aliases > limits.ALIASES:
            raise place.error(f"more aliases than the limit of {limits.ALIASES}. Use fewer.")
        if name not in self.anchors:
            raise place.error(f"the alias {quote('*' + name)} needs a finished anchor above it.")
        return self.copy(self.anchors[name], place, depth)

    def copy(self, entry: Entry, place: Entry, depth: int) -> Entry:
        """Return ``entry`` as if it were written at ``place``."""
        self.count(place, depth)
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
        if self.values > limits.VALUES:
            raise place.error(
                f"more values than the limit of {limits.VALUES}, with aliases written out. "
                "Shorten the file."
            )


def _join(key: str, name: str) -> str:
    shown = name if name.isidentifier() and len(name) < 60 else quote(name)
    return f"{key}.{shown}" if key else shown
