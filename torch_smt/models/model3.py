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
        if self.tables:
            return
        longest = corpus.max_length or int(max(corpus.src.lengths.max(), corpus.tgt.lengths.max()))
        shapes = {
            "fertility": (len(corpus.tgt_vocabulary), MAX_FERTILITY + 1),
            "distortion": (longest, longest, longest),
            "null": (2,),
        }
        self.tables = {name: torch.zeros(shape, dtype=torch.float32) for name, shape in shapes.items()}

    @property
    def is_blank(self) -> bool:
        """Whether the tables are still the zeros of `prepare`, and wait for the counts of `count_starter`."""
        return not bool(self.tables["null"].any())

    @property
    def distortion(self) -> Tensor:
        """[src length - 1, tgt position, src position] d(j | i, J). Each axis has the corpus's `max_length`."""
        require(bool(self.tables), "the model has not been trained yet")
        return self.tables["distortion"]

    def _distortion_entries(self, j: Tensor, i: Tensor, src_length: Tensor) -> Tensor:
        """Returns places in the flattened distortion table. What lies past its edge reads the edge."""
        size = len(self.tables["distortion"])
        row = (src_length.clamp(1, size) - 1) * size + i.clamp(max=size - 1)
        return row * size + j.clamp(max=size - 1)

    def log_distortion(self, j: Tensor, i: Tensor, src_length: Tensor) -> Tensor:
        """log d(j | i, J), for src positions, tgt positions and src lengths that broadcast."""
        return self.tables["distortion"].take(self._distortion_entries(j, i, src_length)).clamp_(min=TINY).log_()

    @staticmethod
    def _grid(batch: PairBatch) -> tuple[Tensor, Tensor, Tensor]:
        """Returns j, i and J, which broadcast to [batch, src, tgt]."""
        width, height, _ = batch.shape
        j = torch.arange(width, device=batch.src_lengths.device)
        i = torch.arange(height, device=batch.src_lengths.device)
        return j[:, None], i, batch.src_lengths[:, None, None]

    def _climb(self, batch: PairBatch, emissions: Emissions) -> tuple[AlignmentScores, Tensor]:
        """Returns the terms of log P(src, a | tgt), and [batch, src] the best alignment that climbing finds."""
        log_words = emissions.words.permute(2, 0, 1).clamp(min=TINY).log()  # [batch, src, tgt]
        scores = self._scores_with_fertility(batch, log_words + self.log_distortion(*self._grid(batch)), emissions)
        return scores, climb(scores, self._start_alignment(batch, emissions))

    def _expectation(self, batch: PairBatch, posterior: NeighborhoodPosterior) -> Expectation:
        """Parts the null word from the others, and puts the batch last again."""
        links = posterior.links[:, :, 1:]  # [batch, src, tgt]
        null = posterior.links[:, :, 0]  # [batch, src]
        fertilities = posterior.fertilities[:, :, 1:]
        counts = self._fertility_counts(batch, fertilities, posterior.fertility_weights[:, :, 1:], null)
        counts["distortion"] = self._distortion_entries(*self._grid(batch)), links
        return Expectation(links.permute(1, 2, 0).contiguous(), null.T, posterior.log_likelihood, counts)

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        scores, top = self._climb(batch, emissions)
        return self._expectation(batch, neighborhood_posterior(scores, top))

    def count_starter(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        """An E-step that is certain of the starter's best alignments. It gives the tables their first values."""
        width, height, size = batch.shape
        links = emissions.null.new_zeros(size, width, height + 1)
        is_word = batch.src_mask.T[:, :, None].to(links.dtype)
        links.scatter_(2, self._start_alignment(batch, emissions)[:, :, None], is_word)
        posterior = NeighborhoodPosterior(
            links=links,
            fertilities=links.sum(1).long()[None],
            fertility_weights=self._mask_with_null(batch).float()[None],
            log_likelihood=links.new_zeros(size),
        )
        return self._expectation(batch, posterior)

    def maximize(self, counts: dict[str, Tensor]) -> None:
        super().maximize(counts)
        # Lengths that are rare or unseen fall back on a ridge along the corpus's own diagonal.
        distortion = counts["distortion"]  # [J - 1, i, j]
        places = torch.arange(len(distortion)).to(distortion)
        src_total = (distortion.sum((0, 1)) * places).sum()
        tgt_total = (distortion.sum((0, 2)) * places).sum()
        slope = (src_total + 1) / (tgt_total + 1)
        centers = torch.minimum(slope * places, places[:, None])[:, :, None]  # [J - 1, i, 1]
        is_inside = places <= places[:, None, None]  # [J - 1, 1, j]
        ridge = is_inside / (1 + (places - centers).abs()) ** 2
        strength = self._pseudo_counts(_DISTORTION_SMOOTHING)
        self.tables["distortion"] = smoothed(distortion, ridge / ridge.sum(2, keepdim=True), strength)

    def best(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        _, top = self._climb(batch, emissions)
        return top.T + NULL
