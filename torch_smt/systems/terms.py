"""A user's term list: src words that must get a given translation."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import regex

from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.errors import require
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.scanner import scan
from torch_smt.text.pipeline.tokens import Kind, Reserved, fold
from torch_smt.text.vocabulary import normalize, split_tokens
from torch_smt.text.words import UNSPACED_CLASS, touch_by_default

MAX_TERM_TOKENS = 100
_SPACED_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED_CLASS}]"
_RAW_UNIT = regex.compile(rf"\p{{Hangul}}|[{_SPACED_LETTER}--\p{{Hangul}}]+|\S", regex.V1)
"""A term may end inside a Korean word, since a noun's particle follows at once."""
_TOKEN = regex.compile("[^ ]+")


class Terms:
    """Terms match whole words, from the left and longest first; in raw text, however they are typed."""

    def __init__(self, entries: Bitext, raw: bool) -> None:
        self._raw = raw
        self._translations: dict[str, str] = {}
        for src, tgt in entries:
            key, words = self._key(normalize(src)), split_tokens(normalize(tgt))
            fits = bool(key) and 0 < len(words) <= MAX_TERM_TOKENS
            require(fits, f"the term {src!r} needs two sides of 1 to {MAX_TERM_TOKENS} tokens")
            known = self._translations.setdefault(key, " ".join(words))
            require(known == " ".join(words), f"the term {src!r} has two different translations")
        self._keys = sorted(self._translations)

    def _key(self, text: str) -> str:
        return " ".join(fold(text).lower().split() if self._raw else split_tokens(text))

    def _longest(self, text: str, units: Sequence[tuple[int, int]], first: int) -> Reserved | None:
        longest, start = None, units[first][0]
        for last in range(first, len(units)):
            key = self._key(text[start : units[last][1]])
            place = bisect_left(self._keys, key)
            if place == len(self._keys) or not self._keys[place].startswith(key):
                break
            if self._keys[place] == key:
                longest = Reserved(start, units[last][1], Kind.TERM, self._translations[key])
        return longest

    def find(self, text: str) -> Iterator[Reserved]:
        """Not inside a longer URL, path or placeholder."""
        units, done = [unit.span() for unit in (_RAW_UNIT if self._raw else _TOKEN).finditer(text)], 0
        tokens = scan(text, 0, len(text), Apostrophes()) if self._raw else []
        inside = {place for token in tokens if token.is_protected for place in range(token.start + 1, token.end)}
        for first, (start, _) in enumerate(units):
            continues_word = (
                self._raw
                and start
                and text[start - 1 : start + 1].isalpha()
                and not touch_by_default(text[start - 1], text[start])
            )
            term = None if start < done or continues_word else self._longest(text, units, first)
            if term and not inside & {term.start, term.end}:
                done = term.end
                yield term
