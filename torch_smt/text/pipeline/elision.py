"""Words whose shape depends on the next one's first letter: le and l', a and an."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.words import GLUE

_VOWELS = frozenset("aeiou")
_COMMON_WORDS = 150
_CONSISTENT = 0.9
_LEAST_LIKENESS = 0.25

Bigrams = Mapping[tuple[str, str], float]


@lru_cache(maxsize=2**14)
def _initial(word: str) -> str:
    return unicodedata.normalize("NFD", word[:1].lower().replace("œ", "o"))[:1]


def _cosine(first: Counter[str], second: Counter[str]) -> float:
    """Returns the cosine of the square roots of the counts."""
    shared = sum(math.sqrt(count * second[word]) for word, count in first.items())
    return shared / math.sqrt(first.total() * second.total() or 1)


class _Neighbors:
    """The words that stand before and after each common word."""

    def __init__(self, bigrams: Bigrams) -> None:
        # 1. Only the commonest words can be found to elide.
        totals: dict[str, int] = defaultdict(int)
        for (first, second), count in bigrams.items():
            if second[:1].isalpha():
                totals[first.lower()] += round(count)
        self.common = sorted(totals, key=lambda word: (-totals[word], word))[:_COMMON_WORDS]

        # 2. Count their neighbours.
        self.before: dict[str, Counter[str]] = {word: Counter() for word in self.common}
        self.after: dict[str, Counter[str]] = {word: Counter() for word in self.common}
        for (first, second), count in bigrams.items():
            first = first.lower()
            word = second.lower()
            if word in self.before:
                before = self.before[word]
                before[first] = before.get(first, 0) + round(count)
            if first in self.after and second[:1].isalpha():
                after = self.after[first]
                after[word] = after.get(word, 0) + round(count)

    def vowel_share(self, word: str) -> float:
        """Returns how often a vowel follows the word. An h or a y may be either, and does not count."""
        initials: Counter[str] = Counter()
        for following, count in self.after[word].items():
            initials[_initial(following)] += count
        vowels = sum(initials[vowel] for vowel in _VOWELS)
        return vowels / max(1, initials.total() - initials["h"] - initials["y"])

    def stands_before_vowels(self, word: str) -> bool:
        return self.vowel_share(word) >= _CONSISTENT and len(set(map(_initial, self.after[word]))) >= 3

    def are_one_word(self, full: str, short: str) -> bool:
        """They are if they are spelled nearly alike, follow the same words, and share out the next word's letters."""
        is_spelled_alike = short == f"{full[:-1]}'{GLUE}" or short[:-1] == full
        if not is_spelled_alike or self.vowel_share(full) > 1 - _CONSISTENT:
            return False
        return _cosine(self.before[full], self.before[short]) >= _LEAST_LIKENESS

    def exceptions(self, short_forms: Mapping[str, str]) -> dict[str, bool]:
        """Returns the words that go against their first letter, as homme does, and whether each takes a short form."""
        votes: Counter[str] = Counter()
        for full in short_forms:
            votes.subtract(self.after[full])
        for short in dict.fromkeys(short_forms.values()):
            votes.update(self.after[short])
        sure = {word: vote > 0 for word, vote in votes.items() if vote > 0 or vote < -2}
        return {word: elides for word, elides in sure.items() if elides != (_initial(word) in _VOWELS)}


@dataclass(frozen=True)
class Elision:
    short: dict[str, str] = field(default_factory=dict)  # each full form's shape before a vowel; the commonest first
    exceptions: dict[str, bool] = field(default_factory=dict)  # words that go against their first letter

    @classmethod
    def learn(cls, bigrams: Bigrams) -> "Elision":
        neighbors = _Neighbors(bigrams)
        common = neighbors.common
        before_vowels = list(filter(neighbors.stands_before_vowels, common))
        short_forms = {full: short for full in common for short in before_vowels if neighbors.are_one_word(full, short)}
        return cls(short_forms, neighbors.exceptions(short_forms))

    @cached_property
    def _full(self) -> dict[str, str]:
        return {short: full for full, short in reversed(self.short.items())}

    def may_change(self, form: str) -> bool:
        word = fold(form)
        return word in self.short or word in self._full

    def before(self, form: str, following: str) -> str:
        """Returns the shape that `form` takes before the `following` word."""
        if not self.may_change(form):
            return form
        word = fold(form)
        initial = _initial(following)
        if not (initial.isalpha() and initial.isascii()):
            return form
        elides = self.exceptions.get(following.lower())
        if elides is None:
            if initial in "hy" or following[:2].isupper():  # the spelling does not tell
                return form
            elides = initial in _VOWELS
        return self.short.get(word, form) if elides else self._full.get(word, form)
