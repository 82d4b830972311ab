"""What Models 3 and 4 share. With J src words, of which φ0 come from the null word:

null(φ0 | J) = C(J - φ0, φ0) p1^φ0 (1 - p1)^(J - 2 φ0) φ0! / J^φ0

The last factor places null's words as wastefully as distortion places the others. Without it, training
hands ever more words to null (Och and Ney 2003).
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, smoothed
from torch_smt.models.model1 import Model1
from torch_smt.models.neighborhood import IMPOSSIBLE, AlignmentScores
from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import UNKNOWN

MAX_FERTILITY = 25
_SMOOTHING = 4.0


class FertilityModel(AlignmentModel):
    """Tables: `fertility` [tgt words, 26], and `null`, which is (1 - p1, p1)."""

    starter: AlignmentModel  # climbs begin at its best alignment

    def __init__(self, starter: AlignmentModel | None) -> None:
        self.tables, self._follows_previous = {}, starter is None
        self.starter = starter or Model1()

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        if self._follows_previous and previous is not None and previous is not self:
            self.starter = previous.starter if isinstance(previous, FertilityModel) else previous
        self._follows_previous = False

    @property
    def fertility(self) -> Tensor:
        """[tgt words, 26] P(a word generates 0 to 25 src words)."""
        require(bool(self.tables), "the model has not been trained yet")
        return self.tables["fertility"]

    def _fertility_entries(self, words: Tensor, fertility: Tensor) -> Tensor:
        known = torch.where(words < len(self.tables["fertility"]), words, UNKNOWN)
        return known * (MAX_FERTILITY + 1) + fertility.clamp(max=MAX_FERTILITY)

    def log_fertility(self, words: Tensor, fertility: Tensor) -> Tensor:
        """log φ! n(φ | word), for tensors of tgt ids and fertilities that broadcast."""
        listed = self.tables["fertility"].take(self._fertility_entries(words, fertility)).clamp(min=TINY).log()
        return listed + (fertility + 1.0).lgamma() + IMPOSSIBLE * (fertility - MAX_FERTILITY).clamp(min=0)

    def log_null(self, fertility: Tensor, src_length: Tensor) -> Tensor:
        """log P(so many of the src words come from the null word). It can follow each other word with one at most."""
        log_p0, log_p1 = self.tables["null"].log()
        real, spare = src_length - fertility, src_length - 2 * fertility
        arrangements = (real.clamp(min=0) + 1.0).lgamma() - (spare.clamp(min=0) + 1.0).lgamma()
        score = arrangements + fertility * (log_p1 - src_length.clamp(min=1).log()) + spare * log_p0
        return torch.where(spare >= 0, score, -IMPOSSIBLE * spare)

    def scores_of(self, batch: PairBatch, log_links: Tensor, null_emissions: Tensor) -> AlignmentScores:
        """Internal. `log_links` is [batch, src, tgt]."""
        links = torch.cat([null_emissions.T.clamp(min=TINY).log()[:, :, None], log_links], 2)
        fertility = torch.arange(len(batch.src) + 2, device=links.device)
        null = self.log_null(fertility, batch.src_lengths[:, None])
        fertilities = torch.cat([null[:, None], self.log_fertility(batch.tgt.T[:, :, None], fertility)], 1)
        tgt_mask = torch.cat([batch.tgt_mask[:1], batch.tgt_mask])
        return AlignmentScores(links.contiguous(), fertilities, batch.src_mask.T.contiguous(), tgt_mask.T.contiguous())

    def start_alignment(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        """Internal."""
        return (self.starter.best(batch, emissions) - NULL).T.contiguous()

    def fertility_counts(
        self, batch: PairBatch, fertilities: Tensor, weights: Tensor, null_links: Tensor
    ) -> dict[str, tuple[Tensor, Tensor]]:
        """Internal. `fertilities` and their `weights` are [..., batch, tgt]."""
        from_null = null_links.sum()
        spare = (batch.src_lengths.sum() - 2 * from_null).clamp(min=0)
        return {
            "fertility": (self._fertility_entries(batch.tgt.T, fertilities), weights),
            "null": (torch.arange(2, device=weights.device), torch.stack([spare, from_null])),
        }

    def maximize(self, counts: dict[str, Tensor]) -> None:
        fertility = counts["fertility"]
        overall = fertility.sum(0) + 0.3 ** torch.arange(MAX_FERTILITY + 1, device=fertility.device)
        self.tables["fertility"] = smoothed(fertility, overall / overall.sum(), _SMOOTHING)
        self.tables["null"] = smoothed(counts["null"], counts["null"].new_tensor([0.95, 0.05]), 10.0)
