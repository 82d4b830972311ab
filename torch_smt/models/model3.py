"""The model of Brown et al. (1990), later named Model 3. With J src words, of which φ0 come from the null word:

P(src, a | tgt) = null(φ0 | J) prod_i φ_i! n(φ_i | tgt_i) prod_j t(src_j | tgt_aj) prod_{j not null} d(j | a_j, J)
null(φ0 | J)    = C(J - φ0, φ0) p1^φ0 (1 - p1)^(J - 2 φ0) φ0! / J^φ0

The last factor places null's words as wastefully as d places the others. Without it, training
hands ever more words to null (Och and Ney 2003).
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.models.neighborhood import (
    IMPOSSIBLE,
    Landscape,
    NeighborhoodPosterior,
    climb,
    neighborhood_posterior,
)
from torch_smt.text.vocabulary import UNKNOWN

MAX_FERTILITY = 25
_FERTILITY_SMOOTHING = 4.0
_DISTORTION_SMOOTHING = 20.0


class Model3(AlignmentModel):
    """Tables: `fertility` [tgt words, 26], `distortion` [J - 1, i, j] and `null`, which is (1 - p1, p1)."""

    name = "Model 3"

    def __init__(self, starter: AlignmentModel, tables: dict[str, Tensor]) -> None:
        """Climbs begin at the best alignment of `starter`."""
        self.starter = starter
        self.tables = tables

    @staticmethod
    def blank_tables(tgt_words: int, max_length: int, device: torch.device) -> dict[str, Tensor]:
        shapes = {"fertility": (tgt_words, MAX_FERTILITY + 1), "distortion": (max_length,) * 3, "null": (2,)}
        return {name: torch.zeros(shape, device=device) for name, shape in shapes.items()}

    def _fertility_entries(self, words: Tensor, fertility: Tensor) -> Tensor:
        known = torch.where(words < len(self.tables["fertility"]), words, UNKNOWN)
        return known * (MAX_FERTILITY + 1) + fertility.clamp(max=MAX_FERTILITY)

    def log_fertility(self, words: Tensor, fertility: Tensor) -> Tensor:
        """log φ! n(φ | word)"""
        listed = self.tables["fertility"].take(self._fertility_entries(words, fertility)).clamp(min=TINY).log()
        return listed + (fertility + 1.0).lgamma() + IMPOSSIBLE * (fertility - MAX_FERTILITY).clamp(min=0)

    def _distortion_entries(self, j: Tensor, i: Tensor, src_length: Tensor) -> Tensor:
        size = len(self.tables["distortion"])
        return ((src_length.clamp(1, size) - 1) * size + i.clamp(max=size - 1)) * size + j.clamp(max=size - 1)

    def log_distortion(self, j: Tensor, i: Tensor, src_length: Tensor) -> Tensor:
        return self.tables["distortion"].take(self._distortion_entries(j, i, src_length)).clamp_(min=TINY).log_()

    def log_null(self, fertility: Tensor, src_length: Tensor) -> Tensor:
        """Null can follow each real word with at most one of its own."""
        log_p0, log_p1 = self.tables["null"].log()
        real, spare = src_length - fertility, src_length - 2 * fertility
        arrangements = (real.clamp(min=0) + 1.0).lgamma() - (spare.clamp(min=0) + 1.0).lgamma()
        score = arrangements + fertility * (log_p1 - src_length.clamp(min=1).log()) + spare * log_p0
        return torch.where(spare >= 0, score, -IMPOSSIBLE * spare)

    @staticmethod
    def _grid(batch: PairBatch) -> tuple[Tensor, Tensor, Tensor]:
        j, i = (torch.arange(length, device=batch.src.device) for length in batch.shape[:2])
        return j[:, None], i, batch.src_lengths[:, None, None]

    def landscape(self, batch: PairBatch, emissions: Emissions) -> Landscape:
        words = emissions.words.permute(2, 0, 1).clamp(min=TINY).log() + self.log_distortion(*self._grid(batch))
        links = torch.cat([emissions.null.T.clamp(min=TINY).log()[:, :, None], words], 2)
        fertility = torch.arange(len(batch.src) + 2, device=links.device)
        null = self.log_null(fertility, batch.src_lengths[:, None])
        fertilities = torch.cat([null[:, None], self.log_fertility(batch.tgt.T[:, :, None], fertility)], 1)
        tgt_mask = torch.cat([batch.tgt_mask[:1], batch.tgt_mask])
        return Landscape(links.contiguous(), fertilities, batch.src_mask.T.contiguous(), tgt_mask.T.contiguous())

    def _start(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        return (self.starter.best(batch, emissions) - NULL).T.contiguous()

    def expectation(self, batch: PairBatch, found: NeighborhoodPosterior) -> Expectation:
        links, null = found.links[:, :, 1:], found.links[:, :, 0]
        from_null = null.sum()
        spare = (batch.src_lengths.sum() - 2 * from_null).clamp(min=0)
        fertility_entries = self._fertility_entries(batch.tgt.T, found.fertilities[:, :, 1:])
        counts = {
            "fertility": (fertility_entries, found.fertility_weights[:, :, 1:]),
            "distortion": (self._distortion_entries(*self._grid(batch)), links),
            "null": (torch.arange(2, device=null.device), torch.stack([spare, from_null])),
        }
        return Expectation(links.permute(1, 2, 0).contiguous(), null.T, found.log_likelihood, counts)

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        landscape = self.landscape(batch, emissions)
        return self.expectation(
            batch, neighborhood_posterior(landscape, climb(landscape, self._start(batch, emissions)))
        )

    def transfer(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """Counts of the starter's best alignments alone: the first values of the tables."""
        width, height, size = batch.shape
        links = emissions.null.new_zeros(size, width, height + 1)
        links.scatter_(2, self._start(batch, emissions)[:, :, None], batch.src_mask.T.float()[:, :, None])
        weights = torch.cat([batch.tgt_mask[:1], batch.tgt_mask]).T.float()
        found = NeighborhoodPosterior(links, links.sum(1).long()[None], weights[None], links.new_zeros(size))
        return self.expectation(batch, found)

    def maximize(self, counts: dict[str, Tensor]) -> None:
        fertility, distortion = counts["fertility"], counts["distortion"]
        overall = fertility.sum(0) + 0.3 ** torch.arange(MAX_FERTILITY + 1, device=fertility.device)
        self.tables["fertility"] = smoothed(fertility, overall / overall.sum(), _FERTILITY_SMOOTHING)
        # Lengths that are rare or unseen fall back on a ridge along the corpus's own diagonal.
        places = torch.arange(len(distortion), device=distortion.device)
        slope = ((distortion.sum((0, 1)) * places).sum() + 1) / ((distortion.sum((0, 2)) * places).sum() + 1)
        centers = torch.minimum(slope * places, places[:, None])[:, :, None]
        ridge = (places <= places[:, None, None]) / (1 + (places - centers).abs()) ** 2
        self.tables["distortion"] = smoothed(distortion, ridge / ridge.sum(2, keepdim=True), _DISTORTION_SMOOTHING)
        self.tables["null"] = smoothed(counts["null"], counts["null"].new_tensor([0.95, 0.05]), 10.0)

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        return climb(self.landscape(batch, emissions), self._start(batch, emissions)).T + NULL
