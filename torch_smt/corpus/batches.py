"""Padded batches of sentence pairs, bucketed by both lengths.

The batch is the last axis. Sentences are short, so this is the only axis long enough for vector
instructions and coalesced reads, and the two directions differ only by swapping the first two.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torch_smt.runtime.memory import batch_items
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD

CPU_CELLS = 2**18
_GPU_BYTES_PER_CELL = 200


@dataclass(frozen=True)
class PairBatch:
    """Sentence pairs as ids, padded with 0. The batch is the last axis.

    Attributes:
        src_lengths: [batch].
        tgt_lengths: [batch].
    """

    rows: Tensor  # [batch] which pairs these are
    src_ids: Tensor  # int32 [src, batch]
    tgt_ids: Tensor  # int32 [tgt, batch]
    src_lengths: Tensor  # [batch]
    tgt_lengths: Tensor  # [batch]

    @property
    def src(self) -> Tensor:
        """[src, batch] ids."""
        return self.src_ids.long()

    @property
    def tgt(self) -> Tensor:
        """[tgt, batch] ids."""
        return self.tgt_ids.long()

    @property
    def src_mask(self) -> Tensor:
        """[src, batch], false on padding."""
        return self.src_ids != PAD

    @property
    def tgt_mask(self) -> Tensor:
        """[tgt, batch], false on padding."""
        return self.tgt_ids != PAD

    @property
    def shape(self) -> tuple[int, int, int]:
        """The sizes of src, tgt and batch."""
        return len(self.src_ids), len(self.tgt_ids), len(self.rows)

    def part(self, pairs: slice) -> "PairBatch":
        """Internal."""
        whole = len(self.rows[pairs]) == len(self.rows)
        return self if whole else PairBatch(*(column[..., pairs].contiguous() for column in vars(self).values()))

    def swapped(self) -> "PairBatch":
        """The same pairs, for the other direction."""
        return PairBatch(self.rows, self.tgt_ids, self.src_ids, self.tgt_lengths, self.src_lengths)


def batch_cells(device: torch.device) -> int:
    return batch_items(device, CPU_CELLS, _GPU_BYTES_PER_CELL)


def _bands(lengths: np.ndarray, pairs: int) -> np.ndarray:
    """A small corpus gets coarse bands of lengths: padding costs it less than many tiny batches would."""
    return (np.log(np.maximum(lengths, 1)) * (8 if pairs > 10_000 else 3)).astype(np.int64)


def make_batches(src: Ragged, tgt: Ragged, cells: int | None = None) -> list[PairBatch]:
    """Batches of at most `cells` cells, or one pair. Pairs with an empty side are in none."""
    cells = cells or batch_cells(src.device)
    on_device = src.lengths, tgt.lengths
    src_lengths, tgt_lengths = (lengths.cpu().numpy() for lengths in on_device)
    band = _bands(src_lengths, len(src))
    order = np.lexsort((src_lengths, tgt_lengths, band))
    order = order[(src_lengths[order] > 0) & (tgt_lengths[order] > 0)]
    rows_on_device = torch.from_numpy(order).to(src.device)
    batches, start = [], 0
    while start < len(order):
        ahead = order[start : start + cells // (src_lengths[order[start]] * tgt_lengths[order[start]]) + 1]
        widths, heights = np.maximum.accumulate(src_lengths[ahead]), np.maximum.accumulate(tgt_lengths[ahead])
        padded = widths * heights * np.arange(1, len(ahead) + 1)
        wasted = padded - np.cumsum(src_lengths[ahead] * tgt_lengths[ahead])
        size = max(1, int(np.argmin(np.append((padded <= cells) & (wasted <= cells // 5), False))))
        rows = rows_on_device[start : start + size]
        src_ids, tgt_ids = src.padded(rows, int(widths[size - 1])), tgt.padded(rows, int(heights[size - 1]))
        src_ids, tgt_ids = (ids.T.contiguous().int() for ids in (src_ids, tgt_ids))
        batches.append(PairBatch(rows, src_ids, tgt_ids, on_device[0][rows], on_device[1][rows]))
        start += size
    return batches
