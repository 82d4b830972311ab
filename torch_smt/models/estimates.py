"""The joint model's tables for one text: what a lexicon knows of its words, plus what training on it has counted."""

from functools import cached_property

import torch
from torch import Tensor

from torch_smt.core.groups import add_at, number_groups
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
_FEWEST_TOKENS = 10_000
"""In a tiny corpus every word would pass for a function word by its share of the tokens."""
_SLOTS_PER_STEP = 2**18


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
        uniform = (torch.arange(len(seen), device=seen.device) != PAD).double() / self.types
        columns = [
            uniform,
            # Until words have learned translations, a null word that knew the common words would take them for good.
            torch.where(overall[FERTILITIES].sum() > 0, seen / overall[SEEN], uniform),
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
            (1000 * seen / overall[SEEN].clamp(min=_FEWEST_TOKENS)).log1p() / 2,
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
        closeness = similarity(self.sides[0].spelling, self.sides[1].spelling, keys)
        self.similarity = closeness.half()
        closeness.sub_(_LEAST_SIMILARITY).clamp_(min=0)
        self._known = [
            closeness.square_().mul_(_SPELLING_LINKS / (1 - _LEAST_SIMILARITY) ** 2),
            closeness.new_zeros(()),
        ]
        if len(lexicon.pairs.keys):
            self._known[0] += lexicon.pairs.get(*self._by_slot([side.ids for side in self.sides], keys))
            self._known[1] = lexicon.stem_pairs.get(*self._by_slot([side.spelling.stems for side in self.sides], keys))
        self.cells = torch.stack(torch.broadcast_tensors(*self._known), 1)

    @staticmethod
    def _by_slot(columns: list[Tensor], keys: Tensor) -> list[Tensor]:
        return [column.index_select(0, words) for column, words in zip(columns, split_keys(keys))]

    def start_training(self) -> None:
        groups, stem_keys = [side.stem_groups for side in self.sides], torch.empty_like(self.keys)
        for keys, part in zip(self.keys.split(_SLOTS_PER_STEP), stem_keys.split(_SLOTS_PER_STEP)):
            part.copy_(pair_keys(*self._by_slot(groups, keys)))
        self._stem_slots = number_groups(stem_keys)

    def set_links(self, links: Tensor) -> None:
        """This text's expected links [slots] take the place of the last pass's."""
        stem_slots, count = self._stem_slots
        self.cells[:, 0].copy_(links).add_(self._known[0])
        by_stem = links.new_zeros(count, dtype=torch.float32)  # few terms each, so float32 will do
        add_at(by_stem, stem_slots, links)
        self.cells[:, 1].copy_(by_stem.index_select(0, stem_slots)).add_(self._known[1])

    def finish_training(self) -> Lexicon:
        """This text's counts alone."""
        src, tgt = (WordCounts(side.vocabulary, side.own, side.classes) for side in self.sides)
        links = self._known[0].neg_().add_(self.cells[:, 0])
        del self._known, self._stem_slots
        return Lexicon((src, tgt), SparseTable(self.keys, links).filtered(links >= _FEWEST_LINKS_KEPT))
