"""Model 2 with the diagonal prior of Dyer, Chahuneau and Smith (2013): a(i | j) ∝ exp(-tension |i/I - j/J|)."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import Emissions, Expectation
from torch_smt.models.model1 import Model1
from torch_smt.runtime.errors import require

_MIN_TENSION, _MAX_TENSION = 0.1, 14.0
_MOST_FALL, _MOST_RISE = 2.0, 4.0
"""In one pass. Newton's method overshoots when it starts far from the top."""


class DiagonalModel(Model1):
    """Model 2 as fast_align has it (Dyer, Chahuneau and Smith 2013): links near the diagonal are likelier.

    Args:
        tension: how much likelier, at the start.
        null_probability: that a src word comes from the null word.
        learn_tension: whether EM changes the tension.
    """

    name = "diagonal Model 2"

    def __init__(self, tension: float = 4.0, null_probability: float = 0.08, learn_tension: bool = True) -> None:
        require(0 < null_probability < 1, f"null_probability must be between 0 and 1, not {null_probability}")
        self.null_probability = null_probability
        self.learn_tension = learn_tension
        # The second entry only gives the counts their shape: the tension's gradient and its curvature.
        self.tables = {"tension": torch.tensor([tension, 0.0], dtype=torch.float32)}

    @property
    def tension(self) -> float:
        """Its present value."""
        return float(self.tables["tension"][0])

    @staticmethod
    def _distances(batch: PairBatch) -> Tensor:
        """Returns [src, tgt, batch] |i/I - j/J|."""
        width, height, _ = batch.shape
        places = torch.arange(1, max(width, height) + 1, dtype=torch.float32, device=batch.src_lengths.device)
        src_places = (places[:width, None] / batch.src_lengths).clamp_(max=1)  # [src, batch]
        tgt_places = places[:height, None] / batch.tgt_lengths  # [tgt, batch]
        return (src_places[:, None] - tgt_places).abs_()

    def _positions(self, batch: PairBatch, mass: float) -> Tensor:
        """Returns [src, tgt, batch] the prior of each link, scaled to sum to `mass` over the tgt words."""
        weights = self._distances(batch).mul_(-self.tables["tension"][0]).exp_().mul_(batch.tgt_mask.float())
        return weights.mul_(mass / weights.sum(1, keepdim=True))

    def prior(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        positions = self._positions(batch, 1 - self.null_probability)
        return positions, positions.new_full((1,), self.null_probability)

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        expectation = super().expect(batch, emissions)
        if not self.learn_tension:
            return expectation
        # 1. The mean and the variance of each src word's distance from the diagonal, under the prior.
        distances = self._distances(batch)
        weighted = self._positions(batch, 1.0).mul_(distances)
        mean = weighted.sum(1)  # [src, batch]
        variance = weighted.mul_(distances).sum(1) - mean**2
        # 2. The tension should rise if the prior expects longer distances than the posterior finds.
        linked = expectation.links.sum(1)  # [src, batch]
        gradient = (linked * mean).sum() - (expectation.links * distances).sum()
        curvature = (linked * variance).sum()
        entries = torch.arange(2, device=mean.device)
        return replace(expectation, counts={"tension": (entries, torch.stack([gradient, curvature]))})

    def maximize(self, counts: dict[str, Tensor]) -> None:
        """Takes one Newton step on the expected log-likelihood, which is concave in the tension."""
        if not self.learn_tension:
            return
        gradient, curvature = counts["tension"]
        step = (gradient / curvature.clamp(min=1e-6)).clamp(-_MOST_FALL, _MOST_RISE)
        table = self.tables["tension"].clone()
        table[0] = (table[0] + step).clamp(_MIN_TENSION, _MAX_TENSION)
        self.tables["tension"] = table
