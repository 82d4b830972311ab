"""The model of Brown et al. (1990), later named Model 3. With J src words, of which φ0 come from the null word:

P(src, a | tgt) = null(φ0 | J) prod_i φ_i! n(φ_i | tgt_i) prod_j t(src_j | tgt_aj) prod_{j not null} d(j | a_j, J)
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, Expectation, smoothed
from torch_smt.models.fertility import MAX_FERTILITY, FertilityModel
from torch_smt.models.neighborhood import AlignmentScores, NeighborhoodPosterior, climb, neighborhood_posterior
from torch_smt.runtime.errors import require

_DISTORTION_SMOOTHING = 20.0


class Model3(FertilityModel):
    """The model of Brown et al. (1990): each tgt word has a fertility, and places its src words by their positions.

    Args:
        starter: the model whose best alignments the hill climbing starts from. By default, the one trained before.
    """

    name = "Model 3"

    def __init__(self, starter: AlignmentModel | None = None) -> None:
        super().__init__(starter)

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        super().prepare(corpus, previous)
        longest = corpus.max_length or int(max(corpus.src.lengths.max(), corpus.tgt.lengths.max()))
        words = len(corpus.tgt_vocabulary)
        shapes = {"fertility": (words, MAX_FERTILITY + 1), "distortion": (longest,) * 3, "null": (2,)}
        self.tables = self.tables or {name: torch.zeros(shape) for name, shape in shapes.items()}

    @property
    def distortion(self) -> Tensor:
        """[src length - 1, tgt position, src position] d(j | i, J). Each axis has the corpus's `max_length`."""
        require(bool(self.tables), "the model has not been trained yet")
        return self.tables["distortion"]

    def _distortion_entries(self, j: Tensor, i: Tensor, src_length: Tensor) -> Tensor:
        size = len(self.tables["distortion"])
        return ((src_length.clamp(1, size) - 1) * size + i.clamp(max=size - 1)) * size + j.clamp(max=size - 1)

    def log_distortion(self, j: Tensor, i: Tensor, src_length: Tensor) -> Tensor:
        """log d(j | i, J), for src positions, tgt positions and src lengths that broadcast."""
        return self.tables["distortion"].take(self._distortion_entries(j, i, src_length)).clamp_(min=TINY).log_()

    @staticmethod
    def _grid(batch: PairBatch) -> tuple[Tensor, Tensor, Tensor]:
        j, i = (torch.arange(length, device=batch.src.device) for length in batch.shape[:2])
        return j[:, None], i, batch.src_lengths[:, None, None]

    def _alignment_scores(self, batch: PairBatch, emissions: Emissions) -> AlignmentScores:
        words = emissions.words.permute(2, 0, 1).clamp(min=TINY).log() + self.log_distortion(*self._grid(batch))
        return self.scores_of(batch, words, emissions.null)

    def _expectation(self, batch: PairBatch, posterior: NeighborhoodPosterior) -> Expectation:
        links, null = posterior.links[:, :, 1:], posterior.links[:, :, 0]
        counts = self.fertility_counts(
            batch, posterior.fertilities[:, :, 1:], posterior.fertility_weights[:, :, 1:], null
        )
        counts["distortion"] = self._distortion_entries(*self._grid(batch)), links
        return Expectation(links.permute(1, 2, 0).contiguous(), null.T, posterior.log_likelihood, counts)

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        scores = self._alignment_scores(batch, emissions)
        center = climb(scores, self.start_alignment(batch, emissions))
        return self._expectation(batch, neighborhood_posterior(scores, center))

    def transfer(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """Internal. Counts of the starter's best alignments alone: the first values of the tables."""
        width, height, size = batch.shape
        links = emissions.null.new_zeros(size, width, height + 1)
        links.scatter_(2, self.start_alignment(batch, emissions)[:, :, None], batch.src_mask.T.float()[:, :, None])
        weights = torch.cat([batch.tgt_mask[:1], batch.tgt_mask]).T.float()
        posterior = NeighborhoodPosterior(links, links.sum(1).long()[None], weights[None], links.new_zeros(size))
        return self._expectation(batch, posterior)

    def maximize(self, counts: dict[str, Tensor]) -> None:
        super().maximize(counts)
        # Lengths that are rare or unseen fall back on a ridge along the corpus's own diagonal.
        distortion = counts["distortion"]
        places = torch.arange(len(distortion), device=distortion.device)
        slope = ((distortion.sum((0, 1)) * places).sum() + 1) / ((distortion.sum((0, 2)) * places).sum() + 1)
        centers = torch.minimum(slope * places, places[:, None])[:, :, None]
        ridge = (places <= places[:, None, None]) / (1 + (places - centers).abs()) ** 2
        self.tables["distortion"] = smoothed(distortion, ridge / ridge.sum(2, keepdim=True), _DISTORTION_SMOOTHING)

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        return climb(self._alignment_scores(batch, emissions), self.start_alignment(batch, emissions)).T + NULL
