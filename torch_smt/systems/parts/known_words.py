"""The known src words that an unknown one may be read as: those spelled nearly like it, and those it is made of."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein, Prefix
from rapidfuzz.process import cdist

from torch_smt.systems.language_pair import LanguagePair

SHORTEST = 5
"""A shorter word is a letter away from too many others."""
_SHORT = 6
"""A word this short with another first letter is another word, as with height and weight."""
_LEAST_LIKENESS = 0.8
"""Where words have few forms, one that is two letters away is most often another word."""
_LEAST_LIKENESS_AMONG_MANY_FORMS = 0.7
_COMMONEST_WORDS = 50_000
_NEIGHBORS = 3
_LEAST_SHARED_START = 0.6
_SHORTEST_PART = 4
_LONGEST_JOINT = 2
_FEW_WORDS = 3
_WORDS_PER_STEP = 256
_BIT_COUNTS = np.unpackbits(np.arange(2**16, dtype=np.uint16).view(np.uint8)).reshape(-1, 16).sum(1, dtype=np.int32)


class Neighbor(NamedTuple):
    word: str  # in lower case
    distance: float  # the share of the letters that differ


def _letter_sets(words: Sequence[str]) -> np.ndarray:
    """Returns int32 [2, words]: the letters of each word as 31 bits, and its length."""
    sets = [sum({1 << ord(letter) % 31 for letter in word}) for word in words]
    return np.array([sets, list(map(len, words))], np.int32)


class KnownWords:
    """An index of the commonest src words, in lower case."""

    def __init__(self, languages: LanguagePair) -> None:
        tokenizer = languages.src_tokenizer
        words = tokenizer.casing.forms if tokenizer.casing else languages.src_vocabulary.words
        commonest = [word for word in islice(words, _COMMONEST_WORDS) if word[:1].isalpha()]
        self.usual_forms = {word.lower(): word for word in reversed(commonest)}  # each with its usual capitals
        self._by_frequency = list(reversed(self.usual_forms))
        self._ranks = {word: rank for rank, word in enumerate(self._by_frequency)}
        self._alphabetical = sorted(self._by_frequency)
        self._letters = _letter_sets(self._by_frequency)
        self._least_likeness = _LEAST_LIKENESS_AMONG_MANY_FORMS if tokenizer.morphology else _LEAST_LIKENESS

    def _candidates(self, words: Sequence[str]) -> list[str]:
        """Each letter that a known word lacks takes an edit. For a few words, ruling out by that beats comparing."""
        if len(words) > _FEW_WORDS:
            return self._by_frequency
        letters, sizes = _letter_sets(words)[..., None]  # [words, 1]
        known_letters, known_sizes = self._letters
        lacking = letters & ~known_letters  # [words, known words]
        letters_lacking = _BIT_COUNTS.take(lacking & 0xFFFF) + _BIT_COUNTS.take(lacking >> 16)
        fewest_edits = np.maximum(letters_lacking, np.abs(known_sizes - sizes))
        most_edits = np.float32(1.001 - self._least_likeness) * np.maximum(known_sizes, sizes).astype(np.float32)
        return [self._by_frequency[rank] for rank in np.flatnonzero((fewest_edits <= most_edits).any(0)).tolist()]

    def _with_the_same_start(self, word: str) -> list[Neighbor]:
        """Returns known words that start as it does, as upright for uprightness. Another ending counts half."""
        place = bisect(self._alphabetical, word)
        neighbors = []
        for known in self._alphabetical[max(0, place - 1) : place + 1]:
            shared = Prefix.similarity(word, known)
            longer = max(len(word), len(known))
            if shared >= max(SHORTEST, _LEAST_SHARED_START * longer):
                neighbors.append(Neighbor(known, (1 - shared / longer) / 2))
        return neighbors

    def neighbors(self, words: Sequence[str]) -> Iterator[list[Neighbor]]:
        """Yields each word's nearest known words. Of two that are as near, the commoner comes first."""
        for start in range(0, len(words), _WORDS_PER_STEP):
            step = words[start : start + _WORDS_PER_STEP]
            known = self._candidates(step)
            threads = torch.get_num_threads() if len(step) > _FEW_WORDS else 1
            scorer = Levenshtein.normalized_similarity
            likeness = cdist(step, known, scorer=scorer, score_cutoff=self._least_likeness, workers=threads)
            for word, row in zip(step, likeness):
                places = np.flatnonzero(row > 0)
                best = places[np.argsort(-row[places], kind="stable")[:_NEIGHBORS]].tolist()
                nearest = [Neighbor(known[place], 1 - float(row[place])) for place in best]
                if len(word) <= _SHORT:
                    nearest = [neighbor for neighbor in nearest if neighbor.word[0] == word[0]]
                yield nearest or self._with_the_same_start(word)

    def compound_parts(self, word: str) -> tuple[str, str] | None:
        """Returns the two commonest words that it is made of, perhaps with a joint such as the s of Arbeitszimmer."""
        splits = [
            (word[: cut - joint], word[cut:])
            for cut in range(_SHORTEST_PART, len(word) - _SHORTEST_PART + 1)
            for joint in range(min(_LONGEST_JOINT, cut - _SHORTEST_PART) + 1)
            if word[cut:] in self._ranks and word[: cut - joint] in self._ranks
        ]

        def cost(parts: tuple[str, str]) -> tuple[int, int]:
            first, last = parts
            return len(word) - len(first) - len(last), max(self._ranks[first], self._ranks[last])

        return min(splits, key=cost, default=None)
