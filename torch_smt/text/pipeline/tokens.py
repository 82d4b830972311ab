"""A token of raw text, and the folding of the several ways to type one thing."""

import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum

Span = tuple[int, int]
"""The start and the end of a stretch of characters or tokens. The end is not part of it."""

APOSTROPHES = "'’ʼ‘`´"
INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\ufeff"
SENTENCE_ENDS = frozenset(".!?।॥؟۔።։။។。！？")
TRAILING = SENTENCE_ENDS | {*",;:…،؛፣", "..."}
"""Punctuation that follows a word. Whether a space comes between is the tgt text's habit, and no part of the token."""

_FOLDS = str.maketrans(
    {
        **dict.fromkeys(APOSTROPHES, "'"),
        **dict.fromkeys("‐‑", "-"),
        **dict.fromkeys(INVISIBLE, None),
        **{ligature: unicodedata.normalize("NFKC", ligature) for ligature in "ﬀﬁﬂﬃﬄ…"},
    }
)
_FOLDED = re.compile(f"[{re.escape(''.join(map(chr, _FOLDS)))}]")


def fold(text: str) -> str:
    """Returns the text with one kind of apostrophe and hyphen, and with no ligatures or invisible marks."""
    is_plain = (text.isascii() and "`" not in text) or not _FOLDED.search(text)
    return text if is_plain else text.translate(_FOLDS)


class Kind(IntEnum):
    """What a token is. Those from NUMBER up are protected: they come through as they are."""

    WORD = 0
    PIECE = 1  # of a word, after its first
    SYMBOL = 2
    SPACE = 3  # in a script that mostly has none
    OPENING = 4  # a bracket or quotation mark
    CLOSING = 5
    TERM = 6  # from the user's term list
    NUMBER = 7
    PLACEHOLDER = 8
    CODE = 9
    SYNTAX = 10  # a run that no pattern knows; such runs keep their order
    WALL = 11  # markup that stays in its sentence, where no word crosses it


# An enum's members are slow to look up, and these are needed for every token.
_FIRST_RESERVED = Kind.TERM
_FIRST_PROTECTED = Kind.NUMBER
_MARKS = (Kind.OPENING, Kind.CLOSING)


@dataclass(slots=True)
class RawToken:
    text: str  # as it was typed; the first piece of a word has the whole word
    kind: Kind
    start: int  # in the line without its markup
    end: int
    gap: str  # the white space before it
    form: str  # as the models know it
    translation: str = ""  # of a term
    is_paired: bool = False  # of a bracket or quotation mark
    is_inner: bool = False  # of a single quotation mark: whether it stands inside double ones

    @property
    def is_protected(self) -> bool:
        return self.kind >= _FIRST_PROTECTED

    @property
    def is_term_or_protected(self) -> bool:
        return self.kind >= _FIRST_RESERVED

    @property
    def is_mark(self) -> bool:
        """Whether it is a bracket or a quotation mark."""
        return self.kind in _MARKS


@dataclass(frozen=True, order=True)
class Reserved:
    """A span that is one token, whatever it holds. An empty one only parts the tokens on its two sides."""

    start: int
    end: int
    kind: Kind = Kind.CODE
    translation: str = ""
