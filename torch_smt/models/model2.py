"""Model 2 (Brown et al. 1993): Model 1 with a table a(i | j, src length, tgt length)."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import TINY, AlignmentModel, Emissions, Expectation
from torch_smt.models.model1 import Model1
from torch_smt.runtime.errors import require
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.ragged import offsets_of, spread


class Model2(Model1):
    """Model 2 of Brown et al. (1993): a table of positions for each pair of sentence lengths in the corpus.

    Args:
        smoothing: pseudo-counts for each src position, spread evenly.
    """

    name = "Model 2"

    def __init__(self, smoothing: float = 1.0) -> None:
        self.smoothing, self.tables = smoothing, {}

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        if self.tables:
            return
        self.shapes = pair_keys(corpus.src.lengths, corpus.tgt.lengths).unique()
        heights, widths = split_keys(self.shapes)
        self.block_starts = offsets_of(heights * (widths + 1))
        self._row_widths = (widths + 1)[spread(heights)[0]]
        self._rows = spread(self._row_widths)[0]
        self.tables = {"positions": 1 / self._row_widths[self._rows]}

    def positions(self, src_length: int, tgt_length: int) -> Tensor:
        """[src, 1 + tgt] a(i | j) for pairs of those lengths, with the null word first. Unseen lengths are uniform."""
        require(bool(self.tables), "the model has not been trained yet")
        block = int(find_sorted(self.shapes, pair_keys(*self.shapes.new_tensor([[src_length], [tgt_length]]))))
        if block < 0:
            return self.tables["positions"].new_full((src_length, tgt_length + 1), 1 / (tgt_length + 1))
        return self.tables["positions"][self.block_starts[block] : self.block_starts[block + 1]].view(src_length, -1)

    def _entries(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """[src, null + tgt, batch] places in the table, and [batch] whether the lengths were seen."""
        block = find_sorted(self.shapes, pair_keys(batch.src_lengths, batch.tgt_lengths))
        j = torch.arange(len(batch.src), device=block.device)[:, None, None]
        i = torch.arange(len(batch.tgt) + 1, device=block.device)[:, None]
        entries = self.block_starts[block] + j * (batch.tgt_lengths + 1) + i
        return entries.clamp_(max=len(self._rows) - 1), block >= 0

    def prior(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        entries, seen = self._entries(batch)
        prior = torch.where(seen, self.tables["positions"].take(entries), 1 / (batch.tgt_lengths + 1))
        return prior[:, 1:], prior[:, 0]

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        expectation = super().expect(batch, emissions)
        entries, seen = self._entries(batch)
        return replace(
            expectation,
            counts={"positions": (entries, torch.cat([expectation.null[:, None], expectation.links], 1) * seen)},
        )

    def maximize(self, counts: dict[str, Tensor]) -> None:
        padded = counts["positions"] + self.smoothing / self._row_widths[self._rows]
        totals = sum_by(self._rows, padded, len(self._row_widths))
        self.tables["positions"] = (padded / totals[self._rows].clamp(min=TINY)).float()
