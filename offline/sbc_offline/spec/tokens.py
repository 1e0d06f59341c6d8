"""Splitting an expression into numbers, names and signs."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from sbc_offline.spec.wording import DECIMAL_COMMA, quote

RELATIONS = ("<=", ">=", "<", ">", "=")

_MINUS = "-−–‐‑﹣－"
_NUMBER = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+{re.escape(_MINUS)}]?[0-9]+)?")
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SIGNS = {
    **{sign: sign for sign in (*RELATIONS, *"+*/^(),")},
    **dict.fromkeys(_MINUS, "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    "÷": "/",
    "**": "^",
    "==": "=",
}
_ADVICE = {
    ";": DECIMAL_COMMA,
    ":": "Write a number in decimals (90, not 1:30), and an interval as [low, high].",
    ".": "Write a number with one point, and give finite bounds.",
    "|": "For |x| <= 1 write -1 <= x <= 1; for a union, list several regions.",
    "&": "List the inequalities one by one: all of them must hold.",
    "[": "Use round brackets, and give each state a name of its own.",
    "%": "Write a fraction, such as 0.05 for 5%.",
    **dict.fromkeys("“”„‘’", "Use straight quotes, or none."),
    "°": "Leave units out; for radians write 30*pi/180.",
}


class ExpressionError(ValueError):
    """An expression is unusable. Whoever reads the file adds the place to the message."""


class Token(NamedTuple):
    """``kind`` is "number", "name", "end" or the sign in ASCII; the rest is where it stands."""

    kind: str
    text: str
    start: int
    end: int


def is_name(text: str) -> bool:
    return text.isidentifier() and not any(character in _SIGNS for character in text)


def tokenise(text: str) -> Iterator[Token]:
    """Yield the tokens of ``text``, the last of kind "end"."""
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        else:
            tokens = _tokens_at(text, position)
            yield from tokens
            position = tokens[-1].end
    yield Token("end", "", position, position)


def _tokens_at(text: str, start: int) -> list[Token]:
    for sign in (text[start : start + 2], text[start]):
        if sign in _SIGNS:
            return [Token(_SIGNS[sign], sign, start, start + len(sign))]
    if match := _NUMBER.match(text, start):
        return [Token("number", re.sub(f"[{_MINUS}]", "-", match[0]), start, match.end())]
    if match := _SUPERSCRIPT.match(text, start):
        power = unicodedata.normalize("NFKC", match[0]).replace("−", "-")
        return [Token("^", match[0], start, start), Token("number", power, start, match.end())]
    if is_name(text[start]):
        end = start + 1
        while end < len(text) and is_name("_" + text[end]):
            end += 1
        return [Token("name", text[start:end], start, end)]
    advice = _ADVICE.get(text[start], "Use numbers, names, + - * / ^ and round brackets.")
    raise ExpressionError(f"{quote(text[start])} has no meaning in {quote(text)}. {advice}")
