"""Pieces of error messages."""

import difflib
import textwrap
import unicodedata
from collections.abc import Iterable

DECIMAL_COMMA = "A decimal comma reads as a separator: write [2.7, 3.3], not [2,7; 3,3]."
_QUOTED_LENGTH = 60
_LISTED_LENGTH = 240


def quote(text: str) -> str:
    """Return a user's text in quotes, shortened, with invisible characters spelt out."""
    return repr(text if len(text) <= _QUOTED_LENGTH else text[: _QUOTED_LENGTH - 1] + "…")


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence with the choice that ``word`` most resembles, or else with all of them."""
    known = {_fold(choice): choice for choice in choices}
    close = difflib.get_close_matches(_fold(word[:_QUOTED_LENGTH]), known, n=1)
    if close:
        choice = known[close[0]]
        if unicodedata.normalize("NFKC", choice) == unicodedata.normalize("NFKC", word):
            return (
                f"Did you mean {quote(choice)}? They look alike, but are {word!a} and {choice!a}."
            )
        return f"Did you mean {quote(choice)}?"
    listed = textwrap.shorten(", ".join(known.values()), _LISTED_LENGTH, placeholder=" …")
    return f"Choose from: {listed}."


def _fold(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold()
