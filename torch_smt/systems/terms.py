"""A user's term list: src words that must get a given translation."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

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


class _Term(NamedTuple):
    src: str  # with its capitals
    translation: str
    probability: float | None


def _count_capitals(term: _Term) -> int:
    return sum(letter.isupper() for letter in term.src)


def _has_capitals_of(term: _Term, text: str) -> bool:
    return all(own == other for own, other in zip(term.src, text) if own.isupper())


class Terms:
    """Terms match whole words, from the left and longest first.

    In raw text a term's capitals must match, so that `WHO` leaves "who" alone. Its small letters match either case.
    """

    def __init__(self, entries: Bitext, raw: bool) -> None:
        self._raw = raw
        by_spelling: dict[str, _Term] = {}
        for pair in entries.pairs():
            src = self._spelling(normalize(pair.src))
            words = split_tokens(normalize(pair.tgt))
            fits = bool(src) and 0 < len(words) <= MAX_TERM_TOKENS
            require(fits, f"the term {pair.src!r} needs two sides of 1 to {MAX_TERM_TOKENS} tokens")
            term = _Term(src, " ".join(words), pair.probability)
            known = by_spelling.setdefault(src, term)
            if known.probability is None or term.probability is None:
                require(known.translation == term.translation, f"the term {pair.src!r} has two different translations")
            elif term.probability > known.probability:  # a glossary lists several, and the likeliest counts
                by_spelling[src] = term
        self._by_key: dict[str, list[_Term]] = defaultdict(list)
        for term in sorted(by_spelling.values(), key=_count_capitals, reverse=True):
            self._by_key[self._key(term.src)].append(term)
        self._keys = sorted(self._by_key)

    def _spelling(self, text: str) -> str:
        return " ".join(fold(text).split() if self._raw else split_tokens(text))

    def _key(self, spelling: str) -> str:
        return spelling.lower() if self._raw else spelling

    def _longest(self, text: str, units: Sequence[tuple[int, int]], first: int) -> Reserved | None:
        """Returns the longest term that starts at that unit."""
        longest = None
        start = units[first][0]
        for last in range(first, len(units)):
            end = units[last][1]
            spelling = self._spelling(text[start:end])
            key = self._key(spelling)
            place = bisect_left(self._keys, key)
            if place == len(self._keys) or not self._keys[place].startswith(key):
                break
            term = next((term for term in self._by_key.get(key, ()) if _has_capitals_of(term, spelling)), None)
            if term:
                longest = Reserved(start, end, Kind.TERM, term.translation)
        return longest

    def _continues_word(self, text: str, start: int) -> bool:
        if not self._raw or start == 0:
            return False
        return text[start - 1 : start + 1].isalpha() and not touch_by_default(text[start - 1], text[start])

    def find(self, text: str) -> Iterator[Reserved]:
        """Yields the terms in the text, but for any inside a longer URL, path or placeholder."""
        units = [unit.span() for unit in (_RAW_UNIT if self._raw else _TOKEN).finditer(text)]
        tokens = scan(text, 0, len(text), Apostrophes()) if self._raw else []
        inside = {place for token in tokens if token.is_protected for place in range(token.start + 1, token.end)}
        done = 0
        for first, (start, _) in enumerate(units):
            if start < done or self._continues_word(text, start):
                continue
            term = self._longest(text, units, first)
            if term and term.start not in inside and term.end not in inside:
                done = term.end
                yield term
