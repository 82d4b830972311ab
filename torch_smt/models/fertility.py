"""What Models 3 and 4 share. With J src words, of which φ0 come from the null word:

null(φ0 | J) = C(J - φ0, φ0) p1^φ0 (1 - p1)^(J - 2 φ0) φ0! / J^φ0

The last factor places null's words as wastefully as distortion places the others. Without it, training
hands ever more words to null (Och and Ney 2003).
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, smoothed
from torch_smt.models.neighborhood import IMPOSSIBLE, Landscape
from torch_smt.text.vocabulary import UNKNOWN

MAX_FERTILITY = 25
_SMOOTHING = 4.0


class FertilityModel(AlignmentModel):
    """Tables: `fertility` [tgt words, 26], and `null`, which is (1 - p1, p1)."""

    starter: AlignmentModel  # climbs begin at its best alignment

    def _fertility_entries(self, words: Tensor, fertility: Tensor) -> Tensor:
        known = torch.where(words < len(self.tables["fertility"]), words, UNKNOWN)
        return known * (MAX_FERTILITY + 1) + fertility.clamp(max=MAX_FERTILITY)

    def log_fertility(self, words: Tensor, fertility: Tensor) -> Tensor:
        """log φ! n(φ | word)"""
        listed = self.tables["fertility"].take(self._fertility_entries(words, fertility)).clamp(min=TINY).log()
        return listed + (fertility + 1.0).lgamma() + IMPOSSIBLE * (fertility - MAX_FERTILITY).clamp(min=0)

    def log_null(self, fertility: Tensor, src_length: Tensor) -> Tensor:
        """Null can follow each real word with at most one of its own."""
        log_p0, log_p1 = self.tables["null"].log()
        real, spare = src_length - fertility, src_length - 2 * fertility
        arrangements = (real.clamp(min=0) + 1.0).lgamma() - (spare.clamp(min=0) + 1.0).lgamma()
        score = arrangements + fertility * (log_p1 - src_length.clamp(min=1).log()) + spare * log_p0
        return torch.where(spare >= 0, score, -IMPOSSIBLE * spare)

    def landscape_of(self, batch: PairBatch, log_links: Tensor, null_emissions: Tensor) -> Landscape:
        """`log_links` is [batch, src, tgt]."""
        links = torch.cat([null_emissions.T.clamp(min=TINY).log()[:, :, None], log_links], 2)
        fertility = torch.arange(len(batch.src) + 2, device=links.device)
        null = self.log_null(fertility, batch.src_lengths[:, None])
        fertilities = torch.cat([null[:, None], self.log_fertility(batch.tgt.T[:, :, None], fertility)], 1)
        tgt_mask = torch.cat([batch.tgt_mask[:1], batch.tgt_mask])
        return Landscape(links.contiguous(), fertilities, batch.src_mask.T.contiguous(), tgt_mask.T.contiguous())

    def start(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        return (self.starter.best(batch, emissions) - NULL).T.contiguous()

    def fertility_counts(
        self, batch: PairBatch, fertilities: Tensor, weights: Tensor, null_links: Tensor
    ) -> dict[str, tuple[Tensor, Tensor]]:
        """`fertilities` and their `weights` are [..., batch, tgt]."""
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
