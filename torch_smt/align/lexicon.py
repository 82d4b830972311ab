"""All that an aligner has learned about words. It is all counts, so more text or a dictionary just adds to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.align.spelling import Spelling
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import SparseTable, find_sorted, pair_keys, split_keys
from torch_smt.text.vocabulary import RESERVED, Vocabulary

# The columns of a word's counts. A word opens after punctuation or a sentence's start, and closes before the like.
SEEN, OPENING, CLOSING, LINKED = range(4)
FERTILITIES = slice(4, 7)  # its occurrences with 0 links, with 1, and with 2 or more
COUNT_COLUMNS = 7

WordLinks = Sequence[tuple[str, str, float]]
"""Entries of a src word, a tgt word, and how many links they count for."""


class LexiconEntry(NamedTuple):
    """Two words that an aligner has linked.

    Attributes:
        src: the src word.
        tgt: the tgt word.
        links: how often they were linked. A doubtful link counts for a fraction, and a dictionary's links count too.
        forward_probability: P(tgt | src).
        reverse_probability: P(src | tgt).
    """

    src: str
    tgt: str
    links: float
    forward_probability: float
    reverse_probability: float


def summed_rows(rows: Tensor, groups: Tensor, size: int) -> Tensor:
    """Returns [size, columns], the sum of each group's rows."""
    return rows.new_zeros(size, rows.shape[1]).index_add_(0, groups, rows)


@dataclass(frozen=True)
class WordCounts:
    """One language's half of a lexicon."""

    vocabulary: Vocabulary
    counts: Tensor  # float64 [words, COUNT_COLUMNS]
    classes: Tensor  # [words] from 1; the reserved ids have the class of unknown words

    @classmethod
    def empty(cls, device: torch.device) -> "WordCounts":
        counts = torch.zeros(RESERVED, COUNT_COLUMNS, dtype=torch.float64, device=device)
        return cls(Vocabulary(), counts, torch.ones(RESERVED, dtype=torch.long, device=device))

    @cached_property
    def overall(self) -> Tensor:
        """[COUNT_COLUMNS] the totals over all words."""
        return self.counts.sum(0)

    @cached_property
    def stems(self) -> Tensor:
        return Spelling.of(self.vocabulary.words, self.counts.device).stems

    @cached_property
    def _by_stem(self) -> tuple[Tensor, Tensor]:
        stems, groups = self.stems.unique(return_inverse=True)
        return stems, summed_rows(self.counts, groups, len(stems) + 1)  # an unknown stem reads the extra row

    def of_stems(self, stems: Tensor) -> Tensor:
        """Returns [stems, COUNT_COLUMNS], summed over the words that have each stem."""
        known, counts = self._by_stem
        return counts[find_sorted(known, stems)]

    def ids(self, words: Sequence[str]) -> Tensor:
        return self.vocabulary.ids(words).to(self.counts.device)

    def of_links(self, words: Sequence[str], links: Tensor) -> "WordCounts":
        """Returns the counts of words that have those links and were never seen. They take their classes from here."""
        vocabulary = Vocabulary().extended(words)
        counts = self.counts.new_zeros(len(vocabulary), COUNT_COLUMNS)
        counts[:, LINKED].index_add_(0, vocabulary.ids(words).to(links.device), links.double())
        return WordCounts(vocabulary, counts, self.classes[self.ids(vocabulary.words)])

    def plus(self, other: "WordCounts") -> tuple["WordCounts", Tensor]:
        """Returns the sum, and the id in it of each of the other's words. The other's classes prevail."""
        vocabulary = self.vocabulary.extended(other.vocabulary.words[RESERVED:])
        ids = vocabulary.ids(other.vocabulary.words).to(self.counts.device)
        new_words = len(vocabulary) - len(self.vocabulary)
        counts = pad(self.counts, (0, 0, 0, new_words)).index_add_(0, ids, other.counts)
        classes = pad(self.classes, (0, new_words))
        if not bool(self.overall[SEEN]):  # so far there was only a dictionary, whose words have no class
            classes = torch.full_like(classes, int(other.classes[0]))
        classes[ids[RESERVED:]] = other.classes[RESERVED:]
        return WordCounts(vocabulary, counts, classes), ids

    def state(self) -> State:
        return {"words": self.vocabulary.state(), "counts": self.counts, "classes": self.classes}

    @classmethod
    def from_state(cls, state: State) -> "WordCounts":
        return cls(Vocabulary.from_state(state["words"]), state["counts"], state["classes"])


@dataclass(frozen=True)
class Lexicon:
    sides: tuple[WordCounts, WordCounts]  # src, tgt
    pairs: SparseTable  # expected links by (src word, tgt word)

    @classmethod
    def empty(cls, device: torch.device) -> "Lexicon":
        return cls((WordCounts.empty(device), WordCounts.empty(device)), SparseTable.empty(device))

    @cached_property
    def stem_pairs(self) -> SparseTable:
        """The expected links by (src stem, tgt stem)."""
        src, tgt = split_keys(self.pairs.keys)
        return SparseTable.summed(pair_keys(self.sides[0].stems[src], self.sides[1].stems[tgt]), self.pairs.values)

    def plus(self, other: "Lexicon") -> "Lexicon":
        src, src_ids = self.sides[0].plus(other.sides[0])
        tgt, tgt_ids = self.sides[1].plus(other.sides[1])
        other_src, other_tgt = split_keys(other.pairs.keys)
        keys = torch.cat([self.pairs.keys, pair_keys(src_ids[other_src], tgt_ids[other_tgt])])
        links = torch.cat([self.pairs.values, other.pairs.values])
        return Lexicon((src, tgt), SparseTable.summed(keys, links))

    def with_links(self, entries: WordLinks) -> "Lexicon":
        """Returns the lexicon with made-up links added, such as a dictionary's."""
        if not entries:
            return self
        src_words, tgt_words, counts = zip(*entries)
        links = torch.tensor(counts, dtype=torch.float32, device=self.pairs.keys.device)
        src = self.sides[0].of_links(src_words, links)
        tgt = self.sides[1].of_links(tgt_words, links)
        keys = pair_keys(src.ids(src_words), tgt.ids(tgt_words))
        return self.plus(Lexicon((src, tgt), SparseTable.summed(keys, links)))

    def shares(self, side: int) -> Tensor:
        """Returns [pairs] each pair's share of the links of its word on that side."""
        words = split_keys(self.pairs.keys)[side]
        return (self.pairs.values / self.sides[side].counts[words, LINKED]).clamp(max=1)

    def entries(self) -> WordLinks:
        src_words, tgt_words = (side.vocabulary.words for side in self.sides)
        src_ids, tgt_ids = split_keys(self.pairs.keys)
        columns = src_ids.tolist(), tgt_ids.tolist(), self.pairs.values.tolist()
        return [(src_words[src], tgt_words[tgt], links) for src, tgt, links in zip(*columns)]

    def state(self) -> State:
        return {"sides": [side.state() for side in self.sides], "keys": self.pairs.keys, "links": self.pairs.values}

    @classmethod
    def from_state(cls, state: State) -> "Lexicon":
        src, tgt = map(WordCounts.from_state, state["sides"])
        for side, ids in zip((src, tgt), split_keys(state["keys"])):
            words = len(side.vocabulary)
            shapes_fit = side.counts.shape == (words, COUNT_COLUMNS) and side.classes.shape == (words,)
            require(shapes_fit and bool((ids < words).all()), "the lexicon's tables do not fit together")
        return cls((src, tgt), SparseTable(state["keys"], state["links"]))
