"""Model 2 (Brown et al. 1993): Model 1 with a table a(i | j, src length, tgt length).

The table is flat. It has a block for each pair of lengths in the corpus, a row in the block for each src position j,
and in the row an entry for the null word and then one for each tgt position i.
"""

import math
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
from torch_smt.tensors.ragged import offsets_of

_USUAL_SMOOTHING = 1.0


class Model2(Model1):
    """Model 2 of Brown et al. (1993): a table of positions for each pair of sentence lengths in the corpus.

    Args:
        smoothing: pseudo-counts for each src position, spread evenly. By default there is 1 if `EM` smooths, else none.
    """

    name = "Model 2"

    def __init__(self, smoothing: float | None = None) -> None:
        require(smoothing is None or 0 <= smoothing < math.inf, f"smoothing must be at least 0, not {smoothing}")
        self.smoothing = smoothing
        self.tables = {}

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        if self.tables:
            return
        self.shapes = pair_keys(corpus.src.lengths, corpus.tgt.lengths).unique()  # [blocks]
        src_lengths, tgt_lengths = split_keys(self.shapes)
        self.block_starts = offsets_of(src_lengths * (tgt_lengths + 1))  # [blocks + 1]
        row_widths = self._row_widths()
        self.tables = {"positions": (1 / row_widths.float()).repeat_interleave(row_widths)}

    def _row_widths(self) -> Tensor:
        """Returns [rows] how many entries each row of the table has."""
        src_lengths, tgt_lengths = split_keys(self.shapes)
        return (tgt_lengths + 1).repeat_interleave(src_lengths)

    def positions(self, src_length: int, tgt_length: int) -> Tensor:
        """[src, 1 + tgt] a(i | j) for pairs of those lengths, with the null word first. Unseen lengths are uniform."""
        require(bool(self.tables), "the model has not been trained yet")
        table = self.tables["positions"]
        shape = pair_keys(self.shapes.new_tensor([src_length]), self.shapes.new_tensor([tgt_length]))
        block = int(find_sorted(self.shapes, shape))
        if block < 0:
            return table.new_full((src_length, tgt_length + 1), 1 / (tgt_length + 1))
        return table[self.block_starts[block] : self.block_starts[block + 1]].view(src_length, -1)

    def _entries(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        """Returns [src, null + tgt, batch] places in the table, and [batch] whether it has each pair's lengths."""
        width, height, _ = batch.shape
        block = find_sorted(self.shapes, pair_keys(batch.src_lengths, batch.tgt_lengths))  # [batch]
        j = torch.arange(width, device=block.device)[:, None, None]
        i = torch.arange(height + 1, device=block.device)[:, None]
        entries = self.block_starts[block] + j * (batch.tgt_lengths + 1) + i
        # Padding reads some other entry, which does no harm: its emissions are 0.
        return entries.clamp_(max=len(self.tables["positions"]) - 1), block >= 0

    def prior(self, batch: PairBatch) -> tuple[Tensor, Tensor]:
        entries, has_lengths = self._entries(batch)
        uniform = 1 / (batch.tgt_lengths + 1).float()
        prior = torch.where(has_lengths, self.tables["positions"].take(entries), uniform)
        return prior[:, 1:], prior[:, 0]

    def expect(self, batch: PairBatch, emissions: Emissions) -> Expectation:
        expectation = super().expect(batch, emissions)
        entries, has_lengths = self._entries(batch)
        posteriors = torch.cat([expectation.null[:, None], expectation.links], 1)  # [src, null + tgt, batch]
        return replace(expectation, counts={"positions": (entries, posteriors * has_lengths)})

    def maximize(self, counts: dict[str, Tensor]) -> None:
        strength = self._pseudo_counts(_USUAL_SMOOTHING) if self.smoothing is None else self.smoothing
        row_widths = self._row_widths()
        rows = torch.repeat_interleave(row_widths)  # [entries]
        padded = counts["positions"] + strength / row_widths[rows].double()
        totals = sum_by(rows, padded, len(row_widths))
        self.tables["positions"] = (padded / totals[rows].clamp(min=TINY)).float()
