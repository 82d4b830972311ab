"""Reading a word that was typed in another way than the corpus types it.

Only ways that leave a word the same word count: capitals without accents, the optional vowel signs of Arabic and
Hebrew, and the look-alike letters of another keyboard. Anything less sure is a guess, which is the translator's affair.
"""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

import regex

from torch_smt.text.pipeline.tokens import Kind, RawToken

_OPTIONAL_SIGNS = (
    r"[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u0610-\u061a\u0640\u064b-\u0652\u0670\u06d6-\u06ed]"
    r"|[\u0730-\u074a]|(?<=\p{Cyrillic})\u0301"
)
"""Hebrew's points, Arabic's vowels and its stretching stroke, Syriac's vowels, and a Russian word's stress."""
_OPTIONAL = regex.compile(_OPTIONAL_SIGNS)
_LOOK_ALIKES = {"ʻ": "'", "ی": "ي", "ى": "ي", "ک": "ك", "ٱ": "ا", "ş": "ș", "ţ": "ț", "Ş": "Ș", "Ţ": "Ț"}
_WIDE_AND_SHAPED = r"[\uff21-\uff3a\uff41-\uff5a\ufb1d-\ufdff\ufe70-\ufefc]"
_ALIKE = "".join([*_LOOK_ALIKES, *_LOOK_ALIKES.values()])
_HAS_OTHER_SPELLINGS = regex.compile(rf"{_OPTIONAL_SIGNS}|{_WIDE_AND_SHAPED}|[{_ALIKE}\p{{Arabic}}\p{{Hebrew}}]")
_TO_USUAL_LETTERS = str.maketrans(_LOOK_ALIKES)
_ACCENT = regex.compile(r"[\u0300-\u036f]")
_SHORTEST_IN_CAPITALS = 3
_FEW_WITH_SIGNS = 0.05


def _key(word: str) -> str:
    """Returns what the spellings of one word share."""
    return _OPTIONAL.sub("", unicodedata.normalize("NFKC", word)).translate(_TO_USUAL_LETTERS).lower()


def _key_in_capitals(word: str) -> str:
    return _ACCENT.sub("", unicodedata.normalize("NFD", word.upper()))


class Spellings:
    """The words of a corpus, commonest first, to be found by their other spellings."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = dict.fromkeys(words)

    @cached_property
    def _by_key(self) -> dict[str, str]:
        words = filter(_HAS_OTHER_SPELLINGS.search, reversed(self._words))
        return {_key(word): word for word in words}

    @cached_property
    def _by_capitals(self) -> dict[str, str]:
        return {_key_in_capitals(word): word for word in reversed(self._words) if not word.isascii()}

    @cached_property
    def _writes_optional_signs(self) -> bool:
        words = self._by_key.values()
        return sum(bool(_OPTIONAL.search(word)) for word in words) > _FEW_WITH_SIGNS * len(words)

    def _usual(self, word: str) -> str:
        if word.isupper() and len(word) >= _SHORTEST_IN_CAPITALS:
            word = self._by_capitals.get(_key_in_capitals(word), word)
        if word in self._words or not _HAS_OTHER_SPELLINGS.search(word):
            return word
        key = _key(word)
        for spelling in (self._by_key.get(key), key, key.capitalize()):
            if spelling and spelling in self._words:
                return spelling
        # The word is new, but without its signs it may still have known pieces.
        return word if self._writes_optional_signs else _OPTIONAL.sub("", word) or word

    def apply(self, tokens: Sequence[RawToken]) -> None:
        """Gives each unknown word the corpus's spelling of it, if there is one, in place."""
        words = self._words
        for token in tokens:
            if token.form not in words and token.kind == Kind.WORD:
                token.form = self._usual(token.form)
