"""Model 1 (Brown et al. 1993): P(src | tgt) = prod_j sum_i a(i | j) t(src_j | tgt_i),
with a uniform over the tgt words and null.
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation


class Model1(AlignmentModel):
    """Model 1 of Brown et al. (1993): every position is as likely. A subclass need only change `prior`."""

    name = "Model 1"

    def __init__(self) -> None:
        self.tables = {}

    def prior(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """a(i | j), broadcastable to [src, tgt, batch], and a(null | j), to [src, batch]."""
        uniform = 1 / (batch.tgt_lengths + 1)
        return uniform, uniform

    def _joint(self, batch: PairBatch, emissions: Emissions) -> tuple[Tensor, Tensor]:
        positions, null = self.prior(batch)
        return emissions.words * positions, emissions.null * null

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        words, null = self._joint(batch, emissions)
        total = (words.sum(1) + null).clamp_(min=TINY)  # [src, batch]
        return Expectation(words.mul_(1 / total[:, None]), null / total, (total.log() * batch.src_mask).sum(0))

    def maximize(self, counts: dict[str, Tensor]) -> None:
        """Model 1 has no table of its own."""

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        words, null = self._joint(batch, emissions)
        top, position = words.max(1)
        return torch.where((top >= null) & batch.src_mask, position, NULL)
