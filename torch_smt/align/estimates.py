"""The joint model's tables for one text: what a lexicon knows of its words, plus what training on it has counted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.align.lexicon import CLOSING, FERTILITIES, LINKED, OPENING, SEEN, Lexicon, WordCounts, summed_rows
from torch_smt.align.link_evidence import Traits
from torch_smt.align.spelling import Spelling, similarity
from torch_smt.align.word_columns import WordColumns
from torch_smt.tensors.groups import add_at, sum_by
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD, RESERVED, Vocabulary

_SPELLING_LINKS = 5.0
"""The made-up links of two words that are spelled the same."""
LEAST_SIMILARITY = 0.35
_FERTILITY_SMOOTHING = 10.0
_FEWEST_TOKENS = 10_000
"""In a tiny corpus every word would pass for a function word by its share of the tokens."""
_SLOTS_PER_STEP = 2**18


class WordEstimates:
    """What is known of one side's words. They are numbered by the text's vocabulary, not by the lexicon's.

    Attributes:
        lexicon_ids: [words] each one's id in the lexicon.
        classes: [words] on which the jumps depend.
        text_counts: [words, COUNT_COLUMNS] of this text; zero unless it is trained on.
        word_types: how many words the language is known to have.
    """

    def __init__(self, known: WordCounts, vocabulary: Vocabulary) -> None:
        self.known = known
        self.vocabulary = vocabulary
        self.spelling = Spelling.of(vocabulary.words, known.counts.device)
        self.lexicon_ids = known.ids(vocabulary.words)
        self.classes = known.classes[self.lexicon_ids]
        self.text_counts = torch.zeros_like(known.counts[self.lexicon_ids])
        self.word_types = len(known.vocabulary) - RESERVED

    @cached_property
    def stem_groups(self) -> Tensor:
        """[words] a small number that the words of one stem share."""
        return self.spelling.stems.unique(return_inverse=True)[1]

    def count(self, text: Ragged) -> None:
        """Counts how often each word is seen, and how often it opens or closes a clause."""
        tokens = text.values
        words = len(self.vocabulary)
        is_mark = self.spelling.is_punctuation.float().index_select(0, tokens)
        opens = is_mark.roll(1).index_fill_(0, text.offsets[:-1], 1)
        closes = is_mark.roll(-1).index_fill_(0, text.offsets[1:] - 1, 1)
        self.text_counts[:, SEEN] += torch.bincount(tokens, minlength=words)
        self.text_counts[:, OPENING] += sum_by(tokens, opens, words)
        self.text_counts[:, CLOSING] += sum_by(tokens, closes, words)

    def maximize(self, linked: Tensor, unlinked: Tensor, multiple: Tensor) -> None:
        """Takes a pass's counts [words]: each word's links, and its occurrences with none and with several."""
        single = self.text_counts[:, SEEN] - unlinked - multiple
        self.text_counts[:, LINKED] = linked
        self.text_counts[:, FERTILITIES] = torch.stack([unlinked, single, multiple], 1)
        self.text_counts[PAD] = 0

    def _all_counts(self) -> tuple[Tensor, Tensor]:
        """Returns the lexicon's counts plus the text's: [words, COUNT_COLUMNS], and their totals over all words."""
        return self.known.counts[self.lexicon_ids] + self.text_counts, self.known.overall + self.text_counts.sum(0)

    def _is_word(self) -> Tensor:
        return torch.arange(len(self.vocabulary), device=self.classes.device) != PAD

    def table(self) -> Tensor:
        """Returns [words, `WordColumns`] for the joint model."""
        counts, overall = self._all_counts()
        by_stem = summed_rows(self.text_counts, self.stem_groups, len(counts))[self.stem_groups]
        by_stem += self.known.of_stems(self.spelling.stems)

        # A word that was never seen counts as seen once, for its stem too.
        seen = counts[:, SEEN].clamp(min=1)
        stem_seen = by_stem[:, SEEN] + (counts[:, SEEN] == 0)

        usual_fertilities = overall[FERTILITIES] + 1
        fertilities = counts[:, FERTILITIES] + _FERTILITY_SMOOTHING * usual_fertilities / usual_fertilities.sum()
        zero, one, more = (fertilities / fertilities.sum(1, keepdim=True)).T

        # Until words have learned translations, a null word that knew the common words would take them for good.
        uniform = self._is_word().double() / self.word_types
        has_learned = overall[FERTILITIES].sum() > 0
        return WordColumns(
            uniform=uniform,
            unigram=torch.where(has_learned, seen / overall[SEEN], uniform),
            stem_share=seen / stem_seen,
            links=counts[:, LINKED],
            stem_links=by_stem[:, LINKED],
            fertility_zero=zero,
            fertility_one=one,
            fertility_more=more,
            word_class=self.classes.double(),
        ).stacked()

    def traits(self) -> Tensor:
        """Returns [words, `Traits`] for the link rule. Each is scaled to lie near 1 or below."""
        counts, overall = self._all_counts()
        seen = counts[:, SEEN].clamp(min=1)
        per_thousand = 1000 * seen / overall[SEEN].clamp(min=_FEWEST_TOKENS)

        def leaning(edge: int) -> Tensor:
            by_chance = seen * overall[edge] / overall[SEEN]
            return ((counts[:, edge] + 2) / (by_chance + 2)).log() / 2

        traits = Traits(
            frequency=per_thousand.log1p() / 2,
            rarity=seen.rsqrt(),
            linked_share=((counts[:, LINKED] + 1) / (seen + 2)).clamp(max=1),
            is_punctuation=self.spelling.is_punctuation.double(),
            length=self.spelling.lengths.clamp(max=10).double() / 10,
            opens=leaning(OPENING),
            closes=leaning(CLOSING),
        )
        return torch.stack(traits, 1).float() * self._is_word()[:, None]


def _mapped_keys(keys: Tensor, of_src: Tensor, of_tgt: Tensor) -> Tensor:
    """Returns the key (of_src[s], of_tgt[t]) for each key (s, t). It works in steps, to hold little besides."""
    mapped = torch.empty_like(keys)
    for step, result in zip(keys.split(_SLOTS_PER_STEP), mapped.split(_SLOTS_PER_STEP)):
        src, tgt = split_keys(step)
        result.copy_(pair_keys(of_src.index_select(0, src), of_tgt.index_select(0, tgt)))
    return mapped


@dataclass
class PairEstimates:
    """What is known of some slots, that is, pairs of words, before training."""

    keys: Tensor  # [slots]
    similarity: Tensor  # float16 [slots] of the two spellings
    links: Tensor  # [slots] made up for like spelling, plus the lexicon's
    stem_links: Tensor  # [slots] the lexicon's; a single 0 if it is empty
    stem_slots: Tensor  # [slots] for training: the number of each one's pair of stems
    stem_keys: Tensor  # [pairs of stems] sorted, if other shards share them; otherwise only their number matters

    @classmethod
    def of(cls, lexicon: Lexicon, sides: Sequence[WordEstimates], keys: Tensor) -> "PairEstimates":
        src, tgt = sides
        alike = similarity(src.spelling, tgt.spelling, keys)
        kept_similarity = alike.half()

        # The made-up links grow with the square of the similarity above its least. They take its memory.
        links = alike.sub_(LEAST_SIMILARITY).clamp_(min=0).square_()
        links.mul_(_SPELLING_LINKS / (1 - LEAST_SIMILARITY) ** 2)

        stem_links = links.new_zeros(())
        if len(lexicon.pairs.keys):
            links += lexicon.pairs.at(_mapped_keys(keys, src.lexicon_ids, tgt.lexicon_ids))
            stem_links = lexicon.stem_pairs.at(_mapped_keys(keys, src.spelling.stems, tgt.spelling.stems))
        return cls(keys, kept_similarity, links, stem_links, stem_slots=keys[:0], stem_keys=keys[:0])

    def with_stems(self, sides: Sequence[WordEstimates], are_shared: bool) -> "PairEstimates":
        """Numbers the pairs of stems, for training. Their keys are kept only if other shards share them."""
        keys = _mapped_keys(self.keys, sides[0].stem_groups, sides[1].stem_groups)
        keys, numbers = keys.unique(return_inverse=True)
        if not are_shared:
            keys = keys.new_zeros(()).expand(len(keys))
        return replace(self, stem_slots=numbers.int(), stem_keys=keys)

    def forget_training(self) -> None:
        """Frees what the last pass does not need."""
        self.links = self.links.new_zeros(0)
        self.stem_slots = self.stem_slots.new_zeros(0)

    def by_stem(self, links: Tensor) -> Tensor:
        """Sums links [slots] by pair of stems. Each sum has few terms, so float32 will do."""
        totals = links.new_zeros(len(self.stem_keys), dtype=torch.float32)
        add_at(totals, self.stem_slots, links)
        return totals

    def slot_counts(self) -> Tensor:
        """Returns `JointModel.slot_counts` before any training on this text."""
        return torch.stack(torch.broadcast_tensors(self.links, self.stem_links), 1)

    def slot_counts_with(self, links: Tensor, stem_links: Tensor) -> Tensor:
        """Returns `JointModel.slot_counts` with the last pass's links added: [slots] and [pairs of stems]."""
        counts = self.slot_counts()
        counts[:, 0] += links
        counts[:, 1] += stem_links.index_select(0, self.stem_slots)
        return counts
