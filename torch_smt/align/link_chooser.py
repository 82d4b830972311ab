"""From a batch's posteriors to its links."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.align.joint import JointModel
from torch_smt.align.link_rule import THRESHOLD, Evidence, LinkRule
from torch_smt.align.links import PLACE_MASK, BatchLinks, Links
from torch_smt.align.word_columns import UNIGRAM
from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import Expectation
from torch_smt.tensors.lookup import pair_keys

_LEAST_MEAN = 0.5


def _choices(posteriors: Tensor) -> Tensor:
    """Each word's likeliest partner, as its posterior's bits with the partner's place in the lowest 8.

    It is 0 where the null word is likelier. Taking the maximum of this is far faster than an argmax.
    """
    places = torch.arange(posteriors.shape[1], dtype=torch.int32, device=posteriors.device)[:, None]
    best = (posteriors.view(torch.int32) & ~PLACE_MASK).bitwise_or_(places).amax(1)
    return best * (best.view(torch.float32) > 1 - posteriors.sum(1))


class LinkChooser:
    """The last step for each batch."""

    def __init__(
        self, model: JointModel, traits: Sequence[Tensor], similarity: Tensor, use_rule: bool, least: float | None
    ) -> None:
        self.rule = LinkRule.packaged().to(similarity.device) if use_rule else None
        self.similarity, self.traits = similarity, traits
        self.least = (THRESHOLD if use_rule else _LEAST_MEAN) if least is None else least
        self.unigrams = [words[:, UNIGRAM].log() for words in model.words]
        for unigram in self.unigrams:
            unigram[0] = 0

    def evidence(self, batch: PairBatch, slots: Tensor, expectations: Sequence[Expectation]) -> Evidence:
        src, tgt = (
            torch.embedding(traits, words) for traits, words in zip(self.traits, (batch.src_ids, batch.tgt_ids))
        )
        similarity = self.similarity.index_select(0, slots.view(-1)).view(slots.shape).float()
        return Evidence(
            expectations[0].links, expectations[1].links.transpose(0, 1).contiguous(), similarity, (src, tgt)
        )

    def choose(
        self, batch: PairBatch, slots: Tensor, expectations: Sequence[Expectation], starts: tuple[Tensor, Tensor]
    ) -> BatchLinks:
        if self.rule:
            odds = self.rule.log_odds(self.evidence(batch, slots, expectations))
            # The rule has seen only sentences; a word and its translation, alone, it would doubt.
            alone = (batch.src_lengths == 1) & (batch.tgt_lengths == 1)
            odds[0, 0] = torch.where(
                alone, (expectations[0].links[0, 0] * expectations[1].links[0, 0]).logit(1e-6), odds[0, 0]
            )
            cells = ((odds > math.log(self.least / (1 - self.least))) & slots.bool()).view(-1).nonzero()[:, 0]
            probabilities = odds.take(cells).sigmoid_()
        else:
            total = expectations[0].links + expectations[1].links.transpose(0, 1)
            cells = (total > 2 * self.least).flatten().nonzero()[:, 0]
            probabilities = (total.take(cells) / 2).clamp_(max=1)
        j, i = (torch.arange(length, device=cells.device) for length in batch.shape[:2])
        cell = cells // len(batch.rows)
        keys = pair_keys(j[:, None], i).take(cell) + pair_keys(*starts).take(cells - cell * len(batch.rows))
        baselines = [unigram[words].sum(0) for unigram, words in zip(self.unigrams, (batch.src_ids, batch.tgt_ids))]
        likelihoods = torch.stack([direction.log_likelihood for direction in expectations])
        choices = [_choices(direction.links) for direction in expectations]
        return BatchLinks(Links(keys, probabilities), starts, choices, likelihoods, torch.stack(baselines))
