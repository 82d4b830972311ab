"""Padded batches of sentence pairs, bucketed by both lengths.

The batch is the last axis. Sentences are short, so this is the only axis long enough for vector
instructions and coalesced reads, and the two directions differ only by swapping the first two.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torch_smt.runtime.memory import batch_items
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD

CPU_CELLS = 2**18
_GPU_BYTES_PER_CELL, _TRANSITIONS_PER_CELL = 200, 4
_MOST_PADDED, _NEGLIGIBLE_CELLS = 1.3, 2**20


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


def _footprint(widths: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """A pair's cells; or, if its sides are very unlike, what an HMM's transitions over the longer one come to."""
    return np.maximum(widths * heights, (np.maximum(widths, heights) + 1) ** 2 // _TRANSITIONS_PER_CELL)


def _cache_sized(widths: np.ndarray, heights: np.ndarray, cells: int) -> Iterator[np.ndarray]:
    order, start = np.lexsort((widths, heights, _bands(widths, len(widths)))), 0
    while start < len(order):
        ahead = order[start : start + cells // (widths[order[start]] * heights[order[start]]) + 1]
        widest, highest = np.maximum.accumulate(widths[ahead]), np.maximum.accumulate(heights[ahead])
        sizes = np.arange(1, len(ahead) + 1)
        wasted = widest * highest * sizes - np.cumsum(widths[ahead] * heights[ahead])
        fits = (_footprint(widest, highest) * sizes <= cells) & (wasted <= cells // 5)
        size = max(1, int(np.argmin(np.append(fits, False))))
        yield order[start : start + size]
        start += size


def _best_cut(shapes: np.ndarray) -> tuple[int, list[np.ndarray]]:
    """The padding that one cut can save, and the two parts. A row of `shapes` is a width, a height and a count."""

    def padded(rows: np.ndarray) -> np.ndarray:
        return _footprint(*np.maximum.accumulate(rows[:, :2]).T) * np.cumsum(rows[:, 2])

    cuts = []
    for key in (shapes[:, 0], shapes[:, 1], shapes[:, :2].max(1)) if len(shapes) > 1 else ():
        rows = shapes[np.argsort(key, kind="stable")]
        before, after = padded(rows), padded(rows[::-1])[::-1]
        cut = int(np.argmin(before[:-1] + after[1:]))
        cuts.append((int(before[-1] - before[cut] - after[cut + 1]), [rows[: cut + 1], rows[cut + 1 :]]))
    return max(cuts, key=lambda cut: cut[0], default=(0, [shapes]))


def _few_and_full(widths: np.ndarray, heights: np.ndarray, cells: int) -> Iterator[np.ndarray]:
    """For a GPU: starts from one batch, and makes the best cut until the padding is small."""
    base = int(heights.max()) + 1
    keys, shape, counts = np.unique(widths * base + heights, return_inverse=True, return_counts=True)
    shapes = np.stack([keys // base, keys % base, counts, np.arange(len(keys))], 1)
    real, groups = int(_footprint(widths, heights).sum()), [_best_cut(shapes)]
    padded = int(_footprint(widths.max(), heights.max())) * len(widths)
    while padded > max(_MOST_PADDED * real, real + _NEGLIGIBLE_CELLS):
        saved, parts = groups.pop(max(range(len(groups)), key=lambda number: groups[number][0]))
        padded, groups = padded - saved, [*groups, *map(_best_cut, parts)]
    for _, parts in groups:
        rows = np.flatnonzero(np.isin(shape, np.concatenate(parts)[:, 3]))
        size = max(1, cells // int(_footprint(widths[rows].max(), heights[rows].max())))
        yield from np.array_split(rows, -(-len(rows) // size))


def make_batches(src: Ragged, tgt: Ragged, cells: int | None = None) -> list[PairBatch]:
    """Batches of at most `cells` cells, or one pair. Pairs with an empty side are in none."""
    cells, on_device = cells or batch_cells(src.device), (src.lengths, tgt.lengths)
    lengths = [side.cpu().numpy() for side in on_device]
    usable = np.flatnonzero((lengths[0] > 0) & (lengths[1] > 0))
    widths, heights = (side[usable] for side in lengths)
    plan, batches = _cache_sized if src.device.type == "cpu" else _few_and_full, []
    for group in plan(widths, heights, cells) if len(usable) else ():
        rows = sent(torch.from_numpy(usable[group]), src.device)
        src_ids, tgt_ids = src.padded(rows, int(widths[group].max())), tgt.padded(rows, int(heights[group].max()))
        src_ids, tgt_ids = (ids.T.contiguous().int() for ids in (src_ids, tgt_ids))
        batches.append(PairBatch(rows, src_ids, tgt_ids, on_device[0][rows], on_device[1][rows]))
    return batches
