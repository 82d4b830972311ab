"""Model 2 with the diagonal prior of Dyer, Chahuneau and Smith (2013): a(i | j) ∝ exp(-tension |i/I - j/J|)."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import Emissions, Expectation
from torch_smt.models.model1 import Model1
from torch_smt.runtime.errors import require

_MAX_TENSION = 14.0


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
        self.tables = {"tension": torch.tensor([tension, 0.0])}

    @property
    def tension(self) -> float:
        """Its present value."""
        return float(self.tables["tension"][0])

    @staticmethod
    def _distances(batch: PairBatch) -> Tensor:
        j = torch.arange(1, len(batch.src) + 1, device=batch.src.device)[:, None] / batch.src_lengths
        i = torch.arange(1, len(batch.tgt) + 1, device=batch.src.device)[:, None] / batch.tgt_lengths
        return (j.clamp_(max=1)[:, None] - i).abs_()  # [src, tgt, batch]

    def _positions(self, batch: PairBatch, mass: float) -> Tensor:
        weights = self._distances(batch).mul_(-self.tables["tension"][0]).exp_().mul_(batch.tgt_mask.float())
        return weights.mul_(mass / weights.sum(1, keepdim=True))

    def prior(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        null = torch.full((1,), self.null_probability, device=batch.src.device)
        return self._positions(batch, 1 - self.null_probability), null

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        expectation = super().expect(batch, emissions)
        if not self.learn_tension:
            return expectation
        distances, linked = self._distances(batch), expectation.links.sum(1)
        weighted = self._positions(batch, 1.0).mul_(distances)
        mean = weighted.sum(1)
        gradient = (linked * mean).sum() - (expectation.links * distances).sum()
        curvature = (linked * (weighted.mul_(distances).sum(1) - mean**2)).sum()
        return replace(
            expectation, counts={"tension": (torch.arange(2, device=mean.device), torch.stack([gradient, curvature]))}
        )

    def maximize(self, counts: dict[str, Tensor]) -> None:
        """One Newton step on the expected log-likelihood, which is concave in the tension."""
        gradient, curvature = counts["tension"]
        tension = self.tables["tension"].clone()
        if self.learn_tension:
            tension[0] = (tension[0] + (gradient / curvature.clamp(min=1e-6)).clamp(-2, 4)).clamp(0.1, _MAX_TENSION)
        self.tables["tension"] = tension
