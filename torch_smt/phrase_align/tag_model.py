"""The phrase model of Shin, Han and Choi (1996). The src is cut into phrases K, and each gives a tgt phrase E or none:

score(K, E) = p(tags of E | tags of K) prod over e in E of (NULL_SHARE P(e) + mean over k in K of t(e | k))

A tgt word in no phrase has its frequency P(e), so scores are kept as gains over that. With the word aligner's links,
t follows their probabilities, a pair pays for each link that it cuts, and its own links must be sure enough.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.phrase_align.search import NEVER, Paths, best_paths, preempt
from torch_smt.phrase_align.settings import PhraseAlignSettings
from torch_smt.phrase_align.tag_table import TagTable, tag_sequences
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.tensors.ragged import Ragged

NULL_SHARE = 0.1
WORD_SMOOTHING = 1.0
_UNLINKED_SHARE = 0.02
"""Of a word pair's count, in a sentence where the word aligner does not link the two."""
_COUNTS_PER_LINK = 0.5
_CUT_COST = 20.0
_LEAST_LINKS_INSIDE = 0.8
_LEAST_WEIGHT = 0.01
"""An alignment with less of its pair's score is not counted."""


@dataclass(frozen=True)
class TaggedPairs:
    words: tuple[Ragged, Ragged]
    tags: tuple[Ragged, Ragged]
    slotted: SlottedCorpus
    links: SparseTable | None  # the word aligner's probabilities, by src token and tgt token


@dataclass(frozen=True)
class PhrasePairs:
    """The phrases of the alignments found. Tokens are numbered through each side."""

    src_start: Tensor
    src_length: Tensor
    tgt_start: Tensor
    tgt_length: Tensor  # 0 for no phrase
    weights: Tensor  # of the alignments that have the pair, among those found for its sentences
    best: Tensor  # whether the best alignment has it

    @classmethod
    def cat(cls, parts: list["PhrasePairs"], device: torch.device) -> "PhrasePairs":
        """Joins them in the order of the src."""
        none = torch.zeros(0, dtype=torch.long, device=device)
        parts = [cls(none, none, none, none, none.float(), none.bool()), *parts]
        pairs = cls(*map(torch.cat, zip(*(vars(part).values() for part in parts))))
        return pairs[pairs.src_start.argsort(stable=True)]

    def __getitem__(self, rows: Tensor) -> "PhrasePairs":
        return PhrasePairs(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class InnerLinks:
    """The cells inside some phrase pairs."""

    pair: Tensor  # the number of the phrase pair
    keys: Tensor  # `pair_keys` of a src token and a tgt token
    slots: Tensor  # the two words' place in the word table
    ratios: Tensor  # t(e | k) / P(e)
    posteriors: Tensor  # that this src word gave the tgt word


def _run_sums(values: Tensor, axis: int, longest: int) -> Tensor:
    """Returns sums over the runs that start at each place of that axis, with their lengths as the next axis."""
    ahead = torch.nn.functional.pad(values, (*[0, 0] * (values.dim() - 1 - axis), 0, longest - 1))
    return ahead.unfold(axis, longest, 1).cumsum(-1).movedim(-1, axis + 1)


def _with_link_costs(gains: Tensor, linked: Tensor, longest: int) -> Tensor:
    """Charges each phrase pair for the links [batch, src, tgt] that it cuts, and rules out one that holds too few."""
    by_src_phrase = _run_sums(linked, 1, longest)  # [batch, src start, src length - 1, tgt]
    inside = _run_sums(by_src_phrase, 3, longest)  # the shape of `gains`
    of_src_phrase = by_src_phrase.sum(3)[..., None, None]
    of_tgt_phrase = _run_sums(linked.sum(1), 1, longest)[:, None, None]
    cut = of_src_phrase + of_tgt_phrase - 2 * inside
    return (gains - _CUT_COST * cut).masked_fill_(inside < _LEAST_LINKS_INSIDE, NEVER)


def _runs_past_end(places: Tensor, lengths: Tensor, longest: int) -> Tensor:
    """Returns [batch, start, length - 1]: whether a phrase does not fit into its sentence."""
    return places[:, None] + torch.arange(longest, device=places.device) >= lengths[:, None, None]


@dataclass(frozen=True)
class TagModel:
    """The two tables, over one text's words."""

    text: TaggedPairs
    counts: Tensor  # [slots] links
    src_counts: Tensor  # [src words] tokens in training
    tgt_frequencies: Tensor
    tags: TagTable
    settings: PhraseAlignSettings

    def _ratios(self, slots: Tensor, src: Tensor, tgt: Tensor, linked: Tensor | None) -> Tensor:
        """Returns t(e | k) / P(e) for these word ids."""
        counts = self.counts[slots]
        if linked is not None:
            counts = counts * (_UNLINKED_SHARE + linked) + _COUNTS_PER_LINK * linked
        return counts / ((self.src_counts[src] + WORD_SMOOTHING) * self.tgt_frequencies[tgt])

    def scores(self, number: int) -> Tensor:
        """Returns [batch, src start, src length - 1, candidate] for that batch."""
        text = self.text
        longest = self.settings.phrase_length
        batch = text.slotted.batches[number]
        slots = text.slotted.slots[number].permute(2, 0, 1)  # [batch, src, tgt]
        src_places = torch.arange(batch.shape[0], device=slots.device)
        tgt_places = torch.arange(batch.shape[1], device=slots.device)

        # 1. The word aligner's links, if there are any, and each word pair's ratio. Both are [batch, src, tgt].
        linked = None
        if text.links:
            src_tokens = text.words[0].offsets[batch.rows, None] + src_places
            tgt_tokens = text.words[1].offsets[batch.rows, None] + tgt_places
            linked = text.links.get(src_tokens[:, :, None], tgt_tokens[:, None]) * (slots > 0)
        ratios = self._ratios(slots, batch.src.T[:, :, None], batch.tgt.T[:, None], linked)

        # 2. The words' gain for each phrase pair: [batch, src start, src length - 1, tgt start, tgt length - 1].
        sizes = torch.arange(1, longest + 1, device=slots.device)[:, None]
        word_gains = (_run_sums(ratios, 1, longest) / sizes + NULL_SHARE).log()
        gains = _run_sums(word_gains, 3, longest)
        if linked is not None:
            gains = _with_link_costs(gains, linked, longest)
        gains.masked_fill_(_runs_past_end(tgt_places, batch.tgt_lengths, longest)[:, None, None], NEVER)

        # 3. The tags' probability. The last candidate, no phrase, has only that.
        src_tags = text.tags[0].padded(batch.rows, batch.shape[0])
        tgt_tags = text.tags[1].padded(batch.rows, batch.shape[1])
        scores = self.tags.log_probabilities(src_tags, tgt_tags, longest)
        scores[..., :-1] += gains.flatten(3)
        scores.masked_fill_(_runs_past_end(src_places, batch.src_lengths, longest)[..., None], NEVER)
        return scores.clamp_(min=NEVER)

    def _phrase_pairs(self, paths: Paths, rows: Tensor, shape: torch.Size) -> PhrasePairs:
        """Lists the distinct phrase pairs of a batch's paths. `shape` is that of its scores."""
        _, width, longest, options = shape
        weights = paths.scores.softmax(1)  # [batch, path]
        is_best = torch.arange(weights.shape[1], device=weights.device) == paths.scores.argmax(1, keepdim=True)
        is_counted = (weights >= _LEAST_WEIGHT) | is_best

        # 1. Several paths may have one phrase pair, which is known by its flat place in the scores.
        row, path, start = ((paths.lengths > 0) & is_counted[..., None]).nonzero().T
        phrases = (row * width + start) * longest + paths.lengths[row, path, start] - 1
        cells, cell = (phrases * options + paths.candidates[row, path, start]).unique(return_inverse=True)
        cell_weights = sum_by(cell, weights[row, path].float(), len(cells)).float()
        in_best = sum_by(cell, is_best[row, path].float(), len(cells)) > 0

        # 2. Take the flat places apart again.
        phrases = cells // options
        candidates = cells % options
        lines = rows[phrases // (longest * width)]
        has_tgt = candidates < options - 1
        return PhrasePairs(
            src_start=self.text.words[0].offsets[lines] + phrases // longest % width,
            src_length=phrases % longest + 1,
            tgt_start=self.text.words[1].offsets[lines] + candidates // longest * has_tgt,
            tgt_length=(candidates % longest + 1) * has_tgt,
            weights=cell_weights,
            best=in_best,
        )

    def _align_batch(self, number: int) -> PhrasePairs:
        batch = self.text.slotted.batches[number]
        scores = self.scores(number)
        paths = best_paths(scores, batch.src_lengths, self.settings.alignments)
        if self.settings.preemptive:
            paths = preempt(scores, paths)
        return self._phrase_pairs(paths, batch.rows, scores.shape)

    def align(self) -> PhrasePairs:
        count = len(self.text.slotted.batches)
        device = self.counts.device
        aligned = progress(map_batches(self._align_batch, range(count), device), "aligning phrases", count)
        return PhrasePairs.cat(list(aligned), device)

    def inner_links(self, pairs: PhrasePairs) -> InnerLinks:
        """Returns Model 1's posteriors for the word pairs inside each phrase pair."""
        text = self.text
        longest = self.settings.phrase_length
        steps = torch.arange(longest, device=self.counts.device)
        in_src = steps < pairs.src_length[:, None]
        in_tgt = steps < pairs.tgt_length[:, None]
        pair, src_step, tgt_step = (in_src[:, :, None] & in_tgt[:, None]).nonzero().T

        src_tokens = pairs.src_start[pair] + src_step
        tgt_tokens = pairs.tgt_start[pair] + tgt_step
        src = text.words[0].values[src_tokens].long()
        tgt = text.words[1].values[tgt_tokens].long()
        slots = torch.searchsorted(text.slotted.keys, pair_keys(src, tgt))
        ratios = self._ratios(slots, src, tgt, text.links.get(src_tokens, tgt_tokens) if text.links else None)

        # Each tgt word of a phrase pair is shared out among the pair's src words and the empty word.
        generated = pair * longest + tgt_step
        totals = sum_by(generated, ratios, len(pairs.weights) * longest).float()
        posteriors = ratios / (totals[generated] + NULL_SHARE * pairs.src_length[pair])
        return InnerLinks(pair, pair_keys(src_tokens, tgt_tokens), slots, ratios, posteriors)

    def expected_counts(self) -> tuple[Tensor, TagTable]:
        """Counts the word pairs and the tag sequences of each pair's best alignments, by their shares of its score."""
        pairs = self.align()
        inner = self.inner_links(pairs)
        word_counts = sum_by(inner.slots, inner.posteriors * pairs.weights[inner.pair], len(self.counts)).float()
        src_sequences = tag_sequences(self.text.tags[0].values, self.settings.phrase_length)
        tgt_sequences = tag_sequences(self.text.tags[1].values, self.settings.phrase_length)
        src = src_sequences[pairs.src_start, pairs.src_length - 1]
        tgt = tgt_sequences[pairs.tgt_start, (pairs.tgt_length - 1).clamp(min=0)] * (pairs.tgt_length > 0)
        return word_counts, TagTable.counted(src, tgt, pairs.weights, self.tags.frequencies)
