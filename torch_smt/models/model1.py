"""Model 1 (Brown et al. 1993), and the E-step of every model whose links are independent of each other:

P(src | tgt) = prod_j sum_i a(i | j) t(src_j | tgt_i)

In Model 1, a is uniform over the tgt words and the null word.
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import FLOOR, NULL, TINY, AlignmentModel, Emissions, Expectation


class Model1(AlignmentModel):
    """Model 1 of Brown et al. (1993): every position is as likely. A subclass need only change `prior`."""

    name = "Model 1"

    def __init__(self) -> None:
        self.tables = {}

    def prior(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """a(i | j), broadcastable to [src, tgt, batch], and a(null | j), to [src, batch]."""
        uniform = 1 / (batch.tgt_lengths + 1).float()  # [batch]
        return uniform, uniform

    def _joint(self, batch: PairBatch, emissions: Emissions) -> tuple[Tensor, Tensor]:
        """Returns a(i | j) t(src_j | tgt_i) as [src, tgt, batch], and the same for the null word as [src, batch]."""
        positions, null_position = self.prior(batch)
        return emissions.words * positions, emissions.null * null_position

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        words, null = self._joint(batch, emissions)
        # Each src word's probability is a sum over its own links, and a link's posterior is its share of that.
        total = (words.sum(1) + null).clamp_(min=TINY)  # [src, batch]
        return Expectation(
            links=words.mul_(1 / total[:, None]),
            null=null / total,
            log_likelihood=(total.log() * batch.src_mask).sum(0),
        )

    def maximize(self, counts: dict[str, Tensor]) -> None:
        """Model 1 has no table of its own."""

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        words, null = self._joint(batch, emissions)
        top, position = words.max(1)  # [src, batch]
        # A tgt word wins a tie with the null word, unless they tie because the src word is unknown to both.
        wins_tie = (top == null) & (emissions.null > FLOOR)
        return torch.where(((top > null) | wins_tie) & batch.src_mask, position, NULL)
