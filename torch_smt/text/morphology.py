"""Cutting the rare words of a richly inflected language into pieces (Kudo 2018), and deciding whether to."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.progress import log
from torch_smt.text.subwords import SubwordModel

AUTOMATIC = -1
FEWEST_WORDS = 10_000
_LEAST_UNKNOWN = {"src": 0.02, "tgt": 0.15}
"""On the tgt side pieces seldom pay, since the language model then sees fewer words. At 0.11 to 0.14 they cost
Ukrainian and Polish about a point of chrF, give Swahili nothing, and give Luganda less than a point."""
_MOST_CUTS_KEPT = 2**17
_USUAL_SIZE = 100_000
_RICH = 0.035
"""A richly inflected language has at least this share of unknown words, in a text of the usual size."""
_FALL = 0.65
"""The share of unknown words falls by about this power of a text's size."""
_TYPES_A_PIECE = 8
_FEWEST_PIECES = 2000
_MOST_PIECES = 16_000
_COMMON = 8
"""A word seen so often stays whole."""


def unknown_share(words: Counter[str]) -> float:
    """Returns that of held-out text: leaving one word out at a time, those seen once are unknown (Good 1953)."""
    return sum(count == 1 for count in words.values()) / max(1, words.total())


@dataclass(frozen=True)
class Morphology:
    subwords: SubwordModel
    whole: frozenset[str]
    is_src: bool

    @classmethod
    def learn(cls, words: Counter[str], pieces: int, is_src: bool, is_close: bool = False) -> "Morphology | None":
        """`words` are in lower case. Between close languages they stay whole, since respelling does better."""
        side = "src" if is_src else "tgt"
        unknown = unknown_share(words)
        if pieces == AUTOMATIC:
            is_rich = words.total() >= FEWEST_WORDS and unknown * (words.total() / _USUAL_SIZE) ** _FALL >= _RICH
            size = min(max(len(words) // _TYPES_A_PIECE, _FEWEST_PIECES), _MOST_PIECES)
            pieces = size if is_rich and unknown >= _LEAST_UNKNOWN[side] and not is_close else 0
        learned = cls.of_counts(words, pieces, is_src) if pieces else None
        chosen = f"cutting the rare ones into {len(learned.subwords):,} pieces" if learned else "keeping them whole"
        log.info(f"{side} words: {unknown:.1%} of new ones would be unknown; {chosen}")
        return learned

    @classmethod
    def of_counts(cls, words: Counter[str], pieces: int, is_src: bool) -> "Morphology | None":
        subwords = SubwordModel.of_counts(words, pieces)
        whole = frozenset(word for word, count in words.items() if count >= _COMMON)
        return cls(subwords, whole, is_src) if subwords else None

    @cached_property
    def _cuts(self) -> dict[str, list[str]]:
        return {}

    def cut(self, word: str) -> list[str]:
        """A src word's pieces are in lower case."""
        if word in self._cuts:
            return self._cuts[word]
        lower = word.lower()
        pieces = [word] if lower in self.whole or len(lower) != len(word) else self.subwords(lower)
        if not self.is_src:
            ends = accumulate(map(len, pieces), initial=0)
            pieces = [word[start:end] for start, end in pairwise(ends)]
        if len(self._cuts) < _MOST_CUTS_KEPT:  # a server meets new words for as long as it runs
            self._cuts[word] = pieces
        return pieces

    def state(self) -> State:
        return {"subwords": self.subwords.state(), "whole": sorted(self.whole), "is_src": self.is_src}

    @classmethod
    def from_state(cls, state: State | None) -> "Morphology | None":
        subwords = SubwordModel.from_state(state["subwords"]) if state else None
        return cls(subwords, frozenset(state["whole"]), state["is_src"]) if state and subwords else None
