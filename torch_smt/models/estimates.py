"""The joint model's tables for one text: what a lexicon knows of its words, plus what training on it has counted."""

from functools import cached_property

import torch
from torch import Tensor

from torch_smt.core.groups import number_groups, sum_by
from torch_smt.core.lookup import SparseTable, pair_keys, split_keys
from torch_smt.models.lexicon import (
    CLOSING,
    FERTILITIES,
    LINKED,
    OPENING,
    SEEN,
    Lexicon,
    WordCounts,
    summed_rows,
)
from torch_smt.models.spelling import Spelling, similarity
from torch_smt.text.vocabulary import PAD, RESERVED, Vocabulary

_SPELLING_LINKS = 5.0
_LEAST_SIMILARITY = 0.35
_FERTILITY_SMOOTHING = 10.0
_FEWEST_LINKS_KEPT = 1e-3


class WordEstimates:
    """One side, over the text's own vocabulary."""

    def __init__(self, known: WordCounts, vocabulary: Vocabulary) -> None:
        self.known, self.vocabulary = known, vocabulary
        self.spelling = Spelling.of(vocabulary.words, known.counts.device)
        self.ids = known.ids(vocabulary.words)
        self.classes = known.classes[self.ids]
        self.own = torch.zeros_like(known.counts[self.ids])  # this text's counts, if it is trained on
        self.types = len(known.vocabulary) - RESERVED

    @cached_property
    def stem_groups(self) -> Tensor:
        return self.spelling.stems.unique(return_inverse=True)[1]

    def _counts(self) -> tuple[Tensor, Tensor]:
        return self.known.counts[self.ids] + self.own, self.known.overall + self.own.sum(0)

    def table(self) -> Tensor:
        """The columns that `joint` lists."""
        counts, overall = self._counts()
        by_stem = summed_rows(self.own, self.stem_groups, len(counts))[self.stem_groups]
        by_stem += self.known.of_stems(self.spelling.stems)
        seen, usual = counts[:, SEEN].clamp(min=1), overall[FERTILITIES] + 1
        fertilities = counts[:, FERTILITIES] + _FERTILITY_SMOOTHING * usual / usual.sum()
        columns = [
            (torch.arange(len(seen), device=seen.device) != PAD).double() / self.types,
            seen / overall[SEEN],
            seen / (by_stem[:, SEEN] + (counts[:, SEEN] == 0)),
            counts[:, LINKED],
            by_stem[:, LINKED],
            *(fertilities / fertilities.sum(1, keepdim=True)).T,
            self.classes.double(),
        ]
        return torch.stack(columns, 1).float()

    def traits(self) -> Tensor:
        """[words, 7] what tells function words from others, and whether they lean on the next word or the last."""
        counts, overall = self._counts()
        seen = counts[:, SEEN].clamp(min=1)
        leaning = [(counts[:, edge] + 2) / (seen * overall[edge] / overall[SEEN] + 2) for edge in (OPENING, CLOSING)]
        columns = [
            (1000 * seen / overall[SEEN]).log1p() / 2,
            seen.rsqrt(),
            ((counts[:, LINKED] + 1) / (seen + 2)).clamp(max=1),
            self.spelling.is_punctuation.double(),
            self.spelling.lengths.clamp(max=10).double() / 10,
            *(ratio.log() / 2 for ratio in leaning),
        ]
        return torch.stack(columns, 1).float() * (torch.arange(len(seen), device=seen.device) != PAD)[:, None]


class Estimates:
    def __init__(self, lexicon: Lexicon, src: Vocabulary, tgt: Vocabulary, keys: Tensor) -> None:
        """`keys` are the text's slots."""
        self.keys = keys
        self.sides = WordEstimates(lexicon.sides[0], src), WordEstimates(lexicon.sides[1], tgt)
        self.similarity = similarity(self.sides[0].spelling, self.sides[1].spelling, keys)
        closeness = (self.similarity - _LEAST_SIMILARITY).clamp_(min=0)
        self._known = [
            closeness.square_().mul_(_SPELLING_LINKS / (1 - _LEAST_SIMILARITY) ** 2),
            closeness.new_zeros(()),
        ]
        if len(lexicon.pairs.keys):
            self._known[0] += lexicon.pairs.get(*self._by_slot([side.ids for side in self.sides]))
            self._known[1] = lexicon.stem_pairs.get(*self._by_slot([side.spelling.stems for side in self.sides]))
        self.links = torch.zeros_like(self.similarity)
        self.cells = torch.stack(torch.broadcast_tensors(*self._known), 1)

    @cached_property
    def _slot_words(self) -> list[Tensor]:
        return [words.int() for words in split_keys(self.keys)]

    def _by_slot(self, columns: list[Tensor]) -> list[Tensor]:
        return [column.index_select(0, words) for column, words in zip(columns, self._slot_words)]

    @cached_property
    def _stem_slots(self) -> tuple[Tensor, int]:
        return number_groups(pair_keys(*self._by_slot([side.stem_groups for side in self.sides])))

    def set_links(self, links: Tensor) -> None:
        """This text's expected links [slots] take the place of the last pass's."""
        self.links = links.float()
        stem_slots, count = self._stem_slots
        torch.add(self._known[0], self.links, out=self.cells[:, 0])
        by_stem = sum_by(stem_slots, self.links, count).float().index_select(0, stem_slots)
        torch.add(self._known[1], by_stem, out=self.cells[:, 1])

    def learned(self) -> Lexicon:
        """This text's counts alone."""
        src, tgt = (WordCounts(side.vocabulary, side.own, side.classes) for side in self.sides)
        return Lexicon((src, tgt), SparseTable(self.keys, self.links).filtered(self.links >= _FEWEST_LINKS_KEPT))
