"""A token of raw text, and the folding of the several ways to type one thing."""

import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum

APOSTROPHES = "'’ʼ‘`´"
INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\ufeff"
SENTENCE_ENDS = frozenset(".!?।॥؟۔።։။។。！？")
TRAILING = SENTENCE_ENDS | {*",;:…،؛፣", "..."}
"""Punctuation that follows a word. Whether a space comes between is the tgt text's habit, and no part of the token."""
_FOLDS = str.maketrans(
    {
        **dict.fromkeys(APOSTROPHES, "'"),
        **dict.fromkeys("‐‑", "-"),
        **dict.fromkeys(INVISIBLE),
        **{ligature: unicodedata.normalize("NFKC", ligature) for ligature in "ﬀﬁﬂﬃﬄ…"},
    }
)


_FOLDED = re.compile(f"[{re.escape(''.join(map(chr, _FOLDS)))}]")


def fold(text: str) -> str:
    return text.translate(_FOLDS) if _FOLDED.search(text) else text


class Kind(IntEnum):
    """Those from NUMBER up are protected: they come through as they are."""

    WORD = 0
    PIECE = 1  # of a word, after its first
    SYMBOL = 2
    SPACE = 3  # in a script that mostly has none
    OPENING = 4  # a bracket or quotation mark
    CLOSING = 5
    TERM = 6
    NUMBER = 7
    PLACEHOLDER = 8
    CODE = 9
    TAG = 10  # one that could not be lifted out of its line


_FIRST_PROTECTED, _MARKS = Kind.NUMBER, (Kind.OPENING, Kind.CLOSING)  # an enum's members are slow to look up


@dataclass(slots=True)
class RawToken:
    text: str  # as it was typed
    kind: Kind
    start: int  # in the line without its markup
    end: int
    gap: str  # the white space before it
    form: str  # as the models know it
    translation: str = ""  # of a term
    is_paired: bool = False  # of a bracket or quotation mark
    is_inner: bool = False  # a single quotation mark inside double ones

    @property
    def is_protected(self) -> bool:
        return self.kind >= _FIRST_PROTECTED

    @property
    def is_mark(self) -> bool:
        return self.kind in _MARKS


@dataclass(frozen=True, order=True)
class Reserved:
    """A span that is one token, whatever it holds."""

    start: int
    end: int
    kind: Kind = Kind.CODE
    translation: str = ""
