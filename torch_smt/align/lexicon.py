"""All that an aligner has learned about words. It is all counts, so more text or a dictionary just adds to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.align.spelling import Spelling
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import SparseTable, find_sorted, pair_keys, split_keys
from torch_smt.text.vocabulary import RESERVED, Vocabulary

# The columns of a word's counts. Opening and closing are after and before punctuation or a sentence's edge.
SEEN, OPENING, CLOSING, LINKED = range(4)
FERTILITIES = slice(4, 7)  # 0, 1, and 2 or more
COUNT_COLUMNS = 7


def summed_rows(rows: Tensor, index: Tensor, size: int) -> Tensor:
    return rows.new_zeros(size, rows.shape[1]).index_add_(0, index, rows)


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
        return self.counts.sum(0)

    @cached_property
    def stems(self) -> Tensor:
        return Spelling.of(self.vocabulary.words, self.counts.device).stems

    @cached_property
    def _by_stem(self) -> tuple[Tensor, Tensor]:
        stems, index = self.stems.unique(return_inverse=True)
        return stems, summed_rows(self.counts, index, len(stems) + 1)  # an unknown stem reads the extra row

    def of_stems(self, stems: Tensor) -> Tensor:
        known, counts = self._by_stem
        return counts[find_sorted(known, stems)]

    def ids(self, words: Sequence[str]) -> Tensor:
        return self.vocabulary.ids(words).to(self.counts.device)

    def plus(self, other: "WordCounts") -> tuple["WordCounts", Tensor]:
        """The sum, with the other's classes where it has the word, and the other's ids in it."""
        vocabulary = self.vocabulary.extended(other.vocabulary.words[RESERVED:])
        ids = vocabulary.ids(other.vocabulary.words).to(self.counts.device)
        extra = len(vocabulary) - len(self.vocabulary)
        counts = torch.nn.functional.pad(self.counts, (0, 0, 0, extra)).index_add_(0, ids, other.counts)
        classes = torch.nn.functional.pad(self.classes, (0, extra))
        if not bool(self.overall[SEEN]):  # a dictionary's words have no class yet
            classes = torch.full_like(classes, int(other.classes[0]))
        classes[ids[RESERVED:]] = other.classes[RESERVED:]
        return WordCounts(vocabulary, counts, classes), ids


@dataclass(frozen=True)
class Lexicon:
    sides: tuple[WordCounts, WordCounts]  # src, tgt
    pairs: SparseTable  # expected links by (src word, tgt word)

    @classmethod
    def empty(cls, device: torch.device) -> "Lexicon":
        nothing = torch.zeros(0, device=device)
        return cls((WordCounts.empty(device), WordCounts.empty(device)), SparseTable(nothing.long(), nothing))

    @cached_property
    def stem_pairs(self) -> SparseTable:
        src, tgt = (side.stems[words] for side, words in zip(self.sides, split_keys(self.pairs.keys)))
        return SparseTable.summed(pair_keys(src, tgt), self.pairs.values)

    def plus(self, other: "Lexicon") -> "Lexicon":
        (src, src_ids), (tgt, tgt_ids) = (mine.plus(theirs) for mine, theirs in zip(self.sides, other.sides))
        rows, columns = split_keys(other.pairs.keys)
        keys = torch.cat([self.pairs.keys, pair_keys(src_ids[rows], tgt_ids[columns])])
        return Lexicon((src, tgt), SparseTable.summed(keys, torch.cat([self.pairs.values, other.pairs.values])))

    def with_links(self, links: Sequence[tuple[str, str, float]]) -> "Lexicon":
        """With made-up counts of links between src and tgt words."""
        if not links:
            return self
        weights = torch.tensor([link[2] for link in links], device=self.pairs.keys.device)
        sides, ids = [], []
        for side, words in zip(self.sides, ([link[0] for link in links], [link[1] for link in links])):
            vocabulary = Vocabulary().extended(words)
            ids.append(vocabulary.ids(words).to(weights.device))
            counts = side.counts.new_zeros(len(vocabulary), COUNT_COLUMNS)
            counts[:, LINKED].index_add_(0, ids[-1], weights.double())
            sides.append(WordCounts(vocabulary, counts, side.classes[side.ids(vocabulary.words)]))
        return self.plus(Lexicon((sides[0], sides[1]), SparseTable.summed(pair_keys(*ids), weights)))

    def state(self) -> State:
        sides = [{"words": s.vocabulary.state(), "counts": s.counts, "classes": s.classes} for s in self.sides]
        return {"sides": sides, "keys": self.pairs.keys, "links": self.pairs.values}

    @classmethod
    def from_state(cls, state: State) -> "Lexicon":
        src, tgt = (WordCounts(Vocabulary.from_state(s["words"]), s["counts"], s["classes"]) for s in state["sides"])
        for side, words in zip((src, tgt), split_keys(state["keys"])):
            size = len(side.vocabulary)
            fits = side.counts.shape == (size, COUNT_COLUMNS) and side.classes.shape == (size,)
            require(fits and bool((words < size).all()), "the lexicon's tables do not fit together")
        return cls((src, tgt), SparseTable(state["keys"], state["links"]))
