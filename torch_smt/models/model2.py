"""Model 2: Model 1 with a table a(i | j, src length, tgt length)."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.models.base import TINY, Emissions, Expectation
from torch_smt.models.model1 import Model1
from torch_smt.tensors.groups import sum_by
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.ragged import offsets_of, spread


class Model2(Model1):
    """The table holds one dense [src, null + tgt] block for each pair of lengths seen; others are uniform."""

    name = "Model 2"

    def __init__(self, src_lengths: Tensor, tgt_lengths: Tensor, smoothing: float = 1.0) -> None:
        self.smoothing = smoothing
        self.shapes = pair_keys(src_lengths, tgt_lengths).unique()
        heights, widths = split_keys(self.shapes)
        self.block_starts = offsets_of(heights * (widths + 1))
        self._row_widths = (widths + 1)[spread(heights)[0]]
        self._rows = spread(self._row_widths)[0]
        self.tables = {"positions": 1 / self._row_widths[self._rows]}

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
        found = super().expect(batch, emissions)
        entries, seen = self._entries(batch)
        return replace(found, counts={"positions": (entries, torch.cat([found.null[:, None], found.links], 1) * seen)})

    def maximize(self, counts: dict[str, Tensor]) -> None:
        padded = counts["positions"] + self.smoothing / self._row_widths[self._rows]
        totals = sum_by(self._rows, padded, len(self._row_widths))
        self.tables["positions"] = (padded / totals[self._rows].clamp(min=TINY)).float()
