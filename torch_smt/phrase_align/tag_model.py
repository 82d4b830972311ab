"""The phrase model of Shin, Han and Choi (1996). The src is cut into phrases K, and each gives a tgt phrase E or none:

score(K, E) = p(tags of E | tags of K) prod over e in E of (NULL_SHARE P(e) + mean over k in K of t(e | k))

A tgt word in no phrase has its frequency P(e), so scores are kept as gains over that. With the word aligner's links,
t follows their probabilities, a pair pays for each link that it cuts, and its own links must be sure enough.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.phrase_align.search import NEVER, best_paths, preempt
from torch_smt.phrase_align.settings import PhraseAlignSettings
from torch_smt.phrase_align.tag_table import TagTable, tag_sequences
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.tensors.ragged import Ragged

NULL_SHARE = 0.1
WORD_SMOOTHING = 1.0
_UNLINKED_SHARE, _COUNTS_PER_LINK = 0.02, 0.5
_CUT_COST, _SURE = 20.0, 0.8
_LEAST_WEIGHT = 0.01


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
        """In the order of the src."""
        none = torch.zeros(0, dtype=torch.long, device=device)
        parts = [cls(none, none, none, none, none.float(), none.bool()), *parts]
        pairs = cls(*map(torch.cat, zip(*(vars(part).values() for part in parts))))
        return pairs[pairs.src_start.argsort(stable=True)]

    def __getitem__(self, rows: Tensor) -> "PhrasePairs":
        return PhrasePairs(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class InnerLinks:
    """The cells inside some phrase pairs."""

    pair: Tensor
    keys: Tensor  # `pair_keys` of a src token and a tgt token
    slots: Tensor
    ratios: Tensor
    posteriors: Tensor


def _run_sums(values: Tensor, axis: int, longest: int) -> Tensor:
    """Sums over the runs that start at each place of that axis, with their lengths as the next axis."""
    ahead = torch.nn.functional.pad(values, (*[0, 0] * (values.dim() - 1 - axis), 0, longest - 1))
    return ahead.unfold(axis, longest, 1).cumsum(-1).movedim(-1, axis + 1)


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
        """t(e | k) / P(e) for these word ids."""
        counts = self.counts[slots]
        if linked is not None:
            counts = counts * (_UNLINKED_SHARE + linked) + _COUNTS_PER_LINK * linked
        return counts / ((self.src_counts[src] + WORD_SMOOTHING) * self.tgt_frequencies[tgt])

    def scores(self, number: int) -> Tensor:
        """[batch, src start, src length - 1, candidate] for that batch."""
        text, longest = self.text, self.settings.phrase_length
        batch, slots = text.slotted.batches[number], text.slotted.slots[number].permute(2, 0, 1)
        places = [torch.arange(size, device=slots.device) for size in batch.shape[:2]]
        src, tgt = (side.offsets[batch.rows, None] + steps for side, steps in zip(text.words, places))
        linked = text.links.get(src[:, :, None], tgt[:, None]) * (slots > 0) if text.links else None
        ratios = self._ratios(slots, batch.src.T[:, :, None], batch.tgt.T[:, None], linked)
        sizes = torch.arange(1, longest + 1, device=slots.device)[:, None]
        gains = _run_sums((_run_sums(ratios, 1, longest) / sizes + NULL_SHARE).log(), 3, longest)
        if linked is not None:
            by_src = _run_sums(linked, 1, longest)  # [batch, src start, src length - 1, tgt]
            inside = _run_sums(by_src, 3, longest)
            cut = by_src.sum(3)[..., None, None] + _run_sums(linked.sum(1), 1, longest)[:, None, None] - 2 * inside
            gains = (gains - _CUT_COST * cut).masked_fill_(inside < _SURE, NEVER)
        src_past, tgt_past = (
            steps[:, None] + torch.arange(longest, device=slots.device) >= lengths[:, None, None]
            for steps, lengths in zip(places, (batch.src_lengths, batch.tgt_lengths))
        )
        tags = [side.padded(batch.rows, size) for side, size in zip(text.tags, batch.shape)]
        scores = self.tags.log_probabilities(tags[0], tags[1], longest)
        scores[..., :-1] += gains.masked_fill_(tgt_past[:, None, None], NEVER).flatten(3)
        return scores.masked_fill_(src_past[..., None], NEVER).clamp_(min=NEVER)

    def _align_batch(self, number: int) -> PhrasePairs:
        batch, scores, count = self.text.slotted.batches[number], self.scores(number), self.settings.alignments
        _, width, longest, options = scores.shape
        paths = best_paths(scores, batch.src_lengths, count)
        paths = preempt(scores, paths) if self.settings.preemptive else paths
        weights = paths.scores.softmax(1)
        is_best = torch.arange(count, device=scores.device) == paths.scores.argmax(1, keepdim=True)
        pair, path, start = ((paths.lengths > 0) & ((weights >= _LEAST_WEIGHT) | is_best)[..., None]).nonzero().T
        cells = ((pair * width + start) * longest + paths.lengths[pair, path, start] - 1) * options
        cells, same = (cells + paths.candidates[pair, path, start]).unique(return_inverse=True)
        weight, best = (sum_by(same, column[pair, path].float(), len(cells)).float() for column in (weights, is_best))
        candidate, phrase = cells % options, cells // options
        rows, real = batch.rows[phrase // (longest * width)], candidate < options - 1
        src_start = self.text.words[0].offsets[rows] + phrase // longest % width
        tgt_start = self.text.words[1].offsets[rows] + candidate // longest * real
        return PhrasePairs(
            src_start, phrase % longest + 1, tgt_start, (candidate % longest + 1) * real, weight, best > 0
        )

    def align(self) -> PhrasePairs:
        count, device = len(self.text.slotted.batches), self.counts.device
        aligned = progress(map_batches(self._align_batch, range(count), device), "aligning phrases", count)
        return PhrasePairs.cat(list(aligned), device)

    def inner_links(self, pairs: PhrasePairs) -> InnerLinks:
        text, longest = self.text, self.settings.phrase_length
        steps = torch.arange(longest, device=self.counts.device)
        cells = (steps < pairs.src_length[:, None])[:, :, None] & (steps < pairs.tgt_length[:, None])[:, None]
        pair, j, i = cells.nonzero().T
        tokens = pairs.src_start[pair] + j, pairs.tgt_start[pair] + i
        src, tgt = (side.values[places].long() for side, places in zip(text.words, tokens))
        slots = torch.searchsorted(text.slotted.keys, pair_keys(src, tgt))
        ratios, generated = (
            self._ratios(slots, src, tgt, text.links.get(*tokens) if text.links else None),
            pair * longest + i,
        )
        totals = sum_by(generated, ratios, len(pairs.weights) * longest).float()
        return InnerLinks(
            pair, pair_keys(*tokens), slots, ratios, ratios / (totals[generated] + NULL_SHARE * pairs.src_length[pair])
        )

    def expected_counts(self) -> tuple[Tensor, TagTable]:
        """Over each pair's best alignments, by their shares of the score."""
        pairs = self.align()
        inner = self.inner_links(pairs)
        links = sum_by(inner.slots, inner.posteriors * pairs.weights[inner.pair], len(self.counts)).float()
        src, tgt = (tag_sequences(side.values, self.settings.phrase_length) for side in self.text.tags)
        generated = tgt[pairs.tgt_start, (pairs.tgt_length - 1).clamp(min=0)] * (pairs.tgt_length > 0)
        conditioning = src[pairs.src_start, pairs.src_length - 1]
        return links, TagTable.counted(conditioning, generated, pairs.weights, self.tags.frequencies)
