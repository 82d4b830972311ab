"""The links of a whole text, in flat tensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.joint import JointModel
from torch_smt.align.link_rule import THRESHOLD, Evidence, LinkRule
from torch_smt.align.word_columns import UNIGRAM
from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import Expectation
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged

_LEAST_MEAN = 0.5
_PLACE_BITS = 0xFF


@dataclass(frozen=True)
class Links:
    """Tokens are numbered through the whole text."""

    keys: Tensor  # sorted `pair_keys` of a src token and a tgt token
    probabilities: Tensor

    @classmethod
    def sorted(cls, keys: Tensor, probabilities: Tensor) -> "Links":
        keys, order = keys.sort()
        return cls(keys, probabilities.index_select(0, order))

    def by_line(self, src_offsets: Tensor, tgt_offsets: Tensor) -> tuple[Ragged, Ragged]:
        """Each line's src places and tgt places."""
        offsets = torch.searchsorted(self.keys, src_offsets << 32)
        lines = torch.repeat_interleave(offsets.diff(), output_size=len(self.keys))
        src, tgt = split_keys(self.keys - pair_keys(src_offsets, tgt_offsets).index_select(0, lines))
        return Ragged(src, offsets), Ragged(tgt, offsets)


@dataclass(frozen=True)
class BatchLinks:
    """What is kept of a batch."""

    links: Links  # not sorted
    starts: tuple[Tensor, Tensor]  # [batch] each pair's first token, on each side
    choices: list[Tensor]  # for each side, int32 [words, batch]: see `_choices`
    log_likelihoods: Tensor  # [2, batch] of each side given the other
    baselines: Tensor  # [2, batch] of each side by its word frequencies


def _choices(posteriors: Tensor) -> Tensor:
    """Each word's likeliest partner, as its posterior's bits with the partner's place in the lowest 8.

    It is 0 where the null word is likelier. Taking the maximum of this is far faster than an argmax.
    """
    places = torch.arange(posteriors.shape[1], dtype=torch.int32, device=posteriors.device)[:, None]
    best = (posteriors.view(torch.int32) & ~_PLACE_BITS).bitwise_or_(places).amax(1)
    return best * (best.view(torch.float32) > 1 - posteriors.sum(1))


class LinkChooser:
    """The last step for each batch."""

    def __init__(
        self, model: JointModel, traits: Sequence[Tensor], similarity: Tensor, use_rule: bool, least: float | None
    ) -> None:
        self.rule = LinkRule.packaged().to(similarity.device) if use_rule else None
        self.similarity, self.traits = similarity, traits
        self.least = least or (THRESHOLD if use_rule else _LEAST_MEAN)
        self.unigrams = [words[:, UNIGRAM].log() for words in model.words]
        for unigram in self.unigrams:
            unigram[0] = 0

    def evidence(self, batch: PairBatch, slots: Tensor, found: Sequence[Expectation]) -> Evidence:
        src, tgt = (torch.embedding(traits, words) for traits, words in zip(self.traits, (batch.src, batch.tgt)))
        similarity = self.similarity.index_select(0, slots.view(-1)).view(slots.shape).float()
        return Evidence(found[0].links, found[1].links.transpose(0, 1).contiguous(), similarity, (src, tgt))

    def choose(
        self, batch: PairBatch, slots: Tensor, found: Sequence[Expectation], starts: tuple[Tensor, Tensor]
    ) -> BatchLinks:
        if self.rule:
            odds = self.rule.log_odds(self.evidence(batch, slots, found))
            # The rule has seen only sentences; a word and its translation, alone, it would doubt.
            alone = (batch.src_lengths == 1) & (batch.tgt_lengths == 1)
            odds[0, 0] = torch.where(alone, (found[0].links[0, 0] * found[1].links[0, 0]).logit(1e-6), odds[0, 0])
            cells = ((odds > math.log(self.least / (1 - self.least))) & slots.bool()).view(-1).nonzero()[:, 0]
            probabilities = odds.take(cells).sigmoid_()
        else:
            total = found[0].links + found[1].links.transpose(0, 1)
            cells = (total > 2 * self.least).flatten().nonzero()[:, 0]
            probabilities = (total.take(cells) / 2).clamp_(max=1)
        j, i = (torch.arange(length, device=cells.device) for length in batch.shape[:2])
        cell = cells // len(batch.rows)
        keys = pair_keys(j[:, None], i).take(cell) + pair_keys(*starts).take(cells - cell * len(batch.rows))
        baselines = [unigram.take(words).sum(0) for unigram, words in zip(self.unigrams, (batch.src, batch.tgt))]
        likelihoods = torch.stack([direction.log_likelihood for direction in found])
        choices = [_choices(direction.links) for direction in found]
        return BatchLinks(Links(keys, probabilities), starts, choices, likelihoods, torch.stack(baselines))


@dataclass(frozen=True)
class TextLinks:
    """Everything found for a text, merged only when asked for."""

    batches: list[BatchLinks]
    offsets: tuple[Tensor, Tensor]  # [lines + 1] each line's first token, on each side

    def _joined(self, parts: Sequence[Links]) -> Links:
        nothing = self.offsets[0][:0]
        keys = torch.cat([nothing, *(part.keys for part in parts)])
        return Links.sorted(keys, torch.cat([nothing.float(), *(part.probabilities for part in parts)]))

    def symmetric(self) -> Links:
        return self._joined([batch.links for batch in self.batches])

    def directed(self, side: int) -> Links:
        """At most one link for each word of that side."""
        parts = []
        for batch in self.batches:
            place, pair = batch.choices[side].nonzero().T
            choice = batch.choices[side][place, pair]
            tokens = batch.starts[side][pair] + place, batch.starts[1 - side][pair] + (choice & _PLACE_BITS)
            parts.append(Links(pair_keys(*tokens[:: 1 - 2 * side]), choice.view(torch.float32).clamp(max=1)))
        return self._joined(parts)

    def summed(self, name: str) -> Tensor:
        """[2, lines] `log_likelihoods` or `baselines`, over each line's pieces."""
        totals = self.offsets[0].new_zeros(2, len(self.offsets[0]) - 1, dtype=torch.float32)
        for batch in self.batches:
            totals.index_add_(
                1, torch.searchsorted(self.offsets[0], batch.starts[0], right=True) - 1, getattr(batch, name)
            )
        return totals
