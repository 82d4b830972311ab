"""t(src word | tgt word), sparse over the word pairs that share a sentence pair."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import TINY, Emissions
from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import SparseTable, split_keys
from torch_smt.text.vocabulary import PAD, RESERVED, UNKNOWN

FLOOR = 1e-9
"""The probability of a pair of words with no entry."""


@dataclass(frozen=True)
class TranslationTable:
    words: SparseTable  # by (src word, tgt word)
    null: Tensor  # [src words]
    tgt_counts: Tensor  # [tgt words] how many src words each produced

    @classmethod
    def uniform(cls, keys: Tensor, src_words: int, tgt_words: int) -> "TranslationTable":
        probability = 1 / (src_words - RESERVED)
        null = (torch.arange(src_words, device=keys.device) != PAD) * probability
        return cls(SparseTable(keys, (keys != 0) * probability), null, torch.ones(tgt_words, device=keys.device))

    def reestimated(self, counts: Tensor, null_counts: Tensor, smoothing: float = 0.0) -> "TranslationTable":
        """`smoothing` pseudo-counts a tgt word, spread over all src words, keep rare words from claiming too much."""
        keys = self.words.keys
        tgt = split_keys(keys)[1]
        totals = sum_by(tgt, counts, len(self.tgt_counts))
        shares = (1 / (totals + smoothing).clamp(min=TINY)).float()
        values = (counts.float() + smoothing / len(self.null)).mul_(shares.index_select(0, tgt)).clamp_(min=FLOOR)
        null = (null_counts / null_counts.sum().clamp(min=TINY)).float().clamp(min=FLOOR)
        values[0] = null[PAD] = 0
        return TranslationTable(SparseTable(keys, values), null, totals.float())

    def pruned(self, threshold: float) -> "TranslationTable":
        """Without the entries that are below `threshold` in both directions."""
        keep = (self.words.values >= threshold) | (self.inverse.values >= threshold)
        return TranslationTable(self.words.filtered(keep & (self.words.keys != 0)), self.null, self.tgt_counts)

    @cached_property
    def inverse(self) -> SparseTable:
        """P(tgt word | src word) by Bayes' rule, under the same keys."""
        src, tgt = split_keys(self.words.keys)
        joint = self.words.values * self.tgt_counts[tgt]
        return SparseTable(self.words.keys, joint / sum_by(src, joint, len(self.null)).float().clamp(min=TINY)[src])

    def of_null(self, src: Tensor) -> Tensor:
        return self.null.take(torch.where(src < len(self.null), src, UNKNOWN))

    def emissions(self, batch: PairBatch, slots: Tensor | None = None) -> Emissions:
        """With the slots of a training batch, or else by key lookup."""
        if slots is not None:
            words = self.words.values.index_select(0, slots.view(-1)).view(slots.shape)
        else:
            words = self.words.get(batch.src[:, None], batch.tgt[None]).clamp(min=FLOOR)
            words *= batch.src_mask[:, None] & batch.tgt_mask[None]
        return Emissions(words, self.of_null(batch.src))

    def state(self) -> State:
        return {"keys": self.words.keys, "values": self.words.values, "null": self.null, "tgt_counts": self.tgt_counts}

    @classmethod
    def from_state(cls, state: State) -> "TranslationTable":
        return cls(SparseTable(state["keys"], state["values"]), state["null"], state["tgt_counts"])
