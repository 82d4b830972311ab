"""The joint model's tables for one text: what a lexicon knows of its words, plus what training on it has counted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.align.lexicon import (
    CLOSING,
    FERTILITIES,
    LINKED,
    OPENING,
    SEEN,
    Lexicon,
    WordCounts,
    summed_rows,
)
from torch_smt.align.spelling import Spelling, similarity
from torch_smt.align.word_columns import WordColumns
from torch_smt.tensors.groups import add_at, number_groups, sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, RESERVED, Vocabulary

_SPELLING_LINKS = 5.0
_LEAST_SIMILARITY = 0.35
_FERTILITY_SMOOTHING = 10.0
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

    def count(self, text: Ragged) -> None:
        tokens, size = text.values, len(self.vocabulary)
        marks = self.spelling.is_punctuation.float().index_select(0, tokens)
        self.own[:, SEEN] += torch.bincount(tokens, minlength=size)
        self.own[:, OPENING] += sum_by(tokens, marks.roll(1).index_fill_(0, text.offsets[:-1], 1), size)
        self.own[:, CLOSING] += sum_by(tokens, marks.roll(-1).index_fill_(0, text.offsets[1:] - 1, 1), size)

    def maximize(self, linked: Tensor, unlinked: Tensor, multiple: Tensor) -> None:
        """From each word's links, and its occurrences with none and with several."""
        self.own[:, LINKED] = linked
        self.own[:, FERTILITIES] = torch.stack([unlinked, self.own[:, SEEN] - unlinked - multiple, multiple], 1)
        self.own[PAD] = 0

    def table(self) -> Tensor:
        """[words, `WordColumns`]"""
        counts, overall = self._counts()
        by_stem = summed_rows(self.own, self.stem_groups, len(counts))[self.stem_groups]
        by_stem += self.known.of_stems(self.spelling.stems)
        seen, usual = counts[:, SEEN].clamp(min=1), overall[FERTILITIES] + 1
        fertilities = counts[:, FERTILITIES] + _FERTILITY_SMOOTHING * usual / usual.sum()
        uniform = (torch.arange(len(seen), device=seen.device) != PAD).double() / self.types
        zero, one, more = (fertilities / fertilities.sum(1, keepdim=True)).T
        return WordColumns(
            uniform=uniform,
            # Until words have learned translations, a null word that knew the common words would take them for good.
            unigram=torch.where(overall[FERTILITIES].sum() > 0, seen / overall[SEEN], uniform),
            stem_share=seen / (by_stem[:, SEEN] + (counts[:, SEEN] == 0)),
            links=counts[:, LINKED],
            stem_links=by_stem[:, LINKED],
            fertility_zero=zero,
            fertility_one=one,
            fertility_more=more,
            word_class=self.classes.double(),
        ).stacked()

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


def _by_slot(columns: list[Tensor], keys: Tensor) -> Tensor:
    """The keys of each slot's two words' entries in those columns."""
    slots = torch.empty_like(keys)
    for part, result in zip(keys.split(_SLOTS_PER_STEP), slots.split(_SLOTS_PER_STEP)):
        result.copy_(pair_keys(*(column.index_select(0, words) for column, words in zip(columns, split_keys(part)))))
    return slots


@dataclass
class PairEstimates:
    """What is known of some slots before training."""

    keys: Tensor
    similarity: Tensor  # float16
    links: Tensor  # made up for like spelling, plus the lexicon's
    stem_links: Tensor  # the lexicon's; one 0 if it is empty
    stem_slots: Tensor  # for training: each slot's pair of stems
    stem_keys: Tensor  # [pairs of stems] sorted, if other shards share them

    @classmethod
    def of(cls, lexicon: Lexicon, sides: Sequence[WordEstimates], keys: Tensor) -> "PairEstimates":
        links = similarity(sides[0].spelling, sides[1].spelling, keys)
        closeness, stem_links = links.half(), links.new_zeros(())
        links.sub_(_LEAST_SIMILARITY).clamp_(min=0).square_().mul_(_SPELLING_LINKS / (1 - _LEAST_SIMILARITY) ** 2)
        if len(lexicon.pairs.keys):
            links += lexicon.pairs.at(_by_slot([side.ids for side in sides], keys))
            stem_links = lexicon.stem_pairs.at(_by_slot([side.spelling.stems for side in sides], keys))
        return cls(keys, closeness, links, stem_links, keys[:0], keys[:0])

    def with_stems(self, sides: Sequence[WordEstimates], keyed: bool) -> "PairEstimates":
        keys = _by_slot([side.stem_groups for side in sides], self.keys)
        slots, count = number_groups(keys)
        if not keyed:
            return replace(self, stem_slots=slots, stem_keys=keys.new_zeros(()).expand(count))
        keys, order = keys.new_empty(count).index_put_((slots,), keys).sort()
        ranks = torch.empty_like(order).index_copy_(0, order, torch.arange(count, device=order.device)).int()
        return replace(self, stem_slots=ranks.index_select(0, slots), stem_keys=keys)

    def forget_training(self) -> None:
        """Frees what the last pass does not need."""
        self.links, self.stem_slots = self.links.new_zeros(0), self.stem_slots.new_zeros(0)

    def by_stem(self, links: Tensor) -> Tensor:
        totals = links.new_zeros(len(self.stem_keys), dtype=torch.float32)  # few terms each, so float32 will do
        add_at(totals, self.stem_slots, links)
        return totals

    def cells(self, links: Tensor | None = None, stem_links: Tensor | None = None) -> Tensor:
        """`JointModel.cells`, with the last pass's counts by slot and by pair of stems added."""
        cells = torch.stack(torch.broadcast_tensors(self.links, self.stem_links), 1)
        if links is not None and stem_links is not None:
            cells[:, 0] += links
            cells[:, 1] += stem_links.index_select(0, self.stem_slots)
        return cells
