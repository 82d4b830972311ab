"""Words whose shape depends on the after one's first letter: le and l', a and an."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.words import GLUE

_VOWELS = frozenset("aeiou")
_COMMON_WORDS = 150
_CONSISTENT = 0.9
_LEAST_LIKENESS = 0.25

Bigrams = Mapping[tuple[str, str], float]


def _initial(word: str) -> str:
    return unicodedata.normalize("NFD", word[:1].lower().replace("œ", "o"))[:1]


def _cosine(first: Counter[str], second: Counter[str]) -> float:
    """Over the square roots of the counts."""
    shared = sum(math.sqrt(count * second[word]) for word, count in first.items())
    return shared / math.sqrt(first.total() * second.total() or 1)


@dataclass(frozen=True)
class Elision:
    short: dict[str, str] = field(default_factory=dict)  # each full form's shape before a vowel; the commonest first
    exceptions: dict[str, bool] = field(default_factory=dict)  # words that go against their first letter

    @classmethod
    def learn(cls, bigrams: Bigrams) -> "Elision":
        """Two forms are one word if they are spelled nearly alike, follow the same words, and share out the letters."""
        leaders: dict[str, Counter[str]] = defaultdict(Counter)
        followers: dict[str, Counter[str]] = defaultdict(Counter)
        for (first, second), count in bigrams.items():
            leaders[second.lower()][first.lower()] += round(count)
            if second[:1].isalpha():
                followers[first.lower()][second.lower()] += round(count)
        common = sorted(followers, key=lambda word: (-followers[word].total(), word))[:_COMMON_WORDS]

        def vowel_share(word: str) -> float:
            heard = {after: count for after, count in followers[word].items() if _initial(after) not in "hy"}
            return sum(count for after, count in heard.items() if _initial(after) in _VOWELS) / max(
                1, sum(heard.values())
            )

        before_vowels = [
            word
            for word in common
            if vowel_share(word) >= _CONSISTENT and len({_initial(after) for after in followers[word]}) >= 3
        ]
        short = {
            full: cut
            for full in common
            for cut in before_vowels
            if (cut == f"{full[:-1]}'{GLUE}" or cut[:-1] == full)
            and vowel_share(full) <= 1 - _CONSISTENT
            and _cosine(leaders[full], leaders[cut]) >= _LEAST_LIKENESS
        }
        votes: Counter[str] = Counter()
        for full in short:
            votes.subtract(followers[full])
        for cut in dict.fromkeys(short.values()):
            votes.update(followers[cut])
        return cls(
            short,
            {
                word: vote > 0
                for word, vote in votes.items()
                if (vote > 0 or vote < -2) and (vote > 0) != (_initial(word) in _VOWELS)
            },
        )

    @cached_property
    def _full(self) -> dict[str, str]:
        return {cut: full for full, cut in reversed(self.short.items())}

    def before(self, form: str, following: str) -> str:
        """The shape that `form` takes there."""
        word, initial = fold(form), _initial(following)
        if (word not in self.short and word not in self._full) or not (initial.isalpha() and initial.isascii()):
            return form
        elides = self.exceptions.get(following.lower())
        if elides is None and (initial in "hy" or following[:2].isupper()):  # spelling does not tell
            return form
        elides = initial in _VOWELS if elides is None else elides
        return self.short.get(word, form) if elides else self._full.get(word, form)
