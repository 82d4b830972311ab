"""Padded batches of sentence pairs, bucketed by both lengths.

The batch is the last axis. Sentences are short, so this is the only axis long enough for vector
instructions and coalesced reads, and the two directions differ only by swapping the first two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_smt.runtime.memory import batch_items
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import PAD

CPU_CELLS = 2**18
_GPU_BYTES_PER_CELL = 200
_TRANSITIONS_PER_CELL = 4
"""So many of an HMM's transitions take the memory of one cell."""
_MOST_PADDED = 1.3
"""A GPU's batches may hold so many times the real cells."""
_NEGLIGIBLE_CELLS = 2**20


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
        """Returns the batch of those pairs alone."""
        if len(self.rows[pairs]) == len(self.rows):
            return self
        return PairBatch(*(column[..., pairs].contiguous() for column in vars(self).values()))

    def swapped(self) -> "PairBatch":
        """Returns the same pairs, for the other direction."""
        return PairBatch(self.rows, self.tgt_ids, self.src_ids, self.tgt_lengths, self.src_lengths)


def batch_cells(device: torch.device) -> int:
    return batch_items(device, CPU_CELLS, _GPU_BYTES_PER_CELL)


def _bands(lengths: np.ndarray, pairs: int) -> np.ndarray:
    """A small corpus gets coarse bands of lengths: padding costs it less than many tiny batches would."""
    return (np.log(np.maximum(lengths, 1)) * (8 if pairs > 10_000 else 3)).astype(np.int64)


def _footprint(widths: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Returns each pair's cells; or, if its sides are very unlike, what an HMM's transitions over the longer take."""
    return np.maximum(widths * heights, (np.maximum(widths, heights) + 1) ** 2 // _TRANSITIONS_PER_CELL)


def _cache_sized(widths: np.ndarray, heights: np.ndarray, cells: int) -> Iterator[np.ndarray]:
    """Yields the pairs of each batch, for a CPU. A batch grows until it is full, or a fifth of it is padding."""
    order = np.lexsort((widths, heights, _bands(widths, len(widths))))
    start = 0
    while start < len(order):
        first = order[start]
        ahead = order[start : start + cells // (widths[first] * heights[first]) + 1]

        # The batch that would end with each of the pairs ahead.
        sizes = np.arange(1, len(ahead) + 1)
        widest = np.maximum.accumulate(widths[ahead])
        highest = np.maximum.accumulate(heights[ahead])
        padding = widest * highest * sizes - np.cumsum(widths[ahead] * heights[ahead])
        fits = (_footprint(widest, highest) * sizes <= cells) & (padding <= cells // 5)

        size = max(1, int(np.argmin(np.append(fits, False))))
        yield order[start : start + size]
        start += size


class _Shapes(NamedTuple):
    """The distinct shapes of some pairs."""

    widths: np.ndarray
    heights: np.ndarray
    counts: np.ndarray

    def padded_cells(self, order: np.ndarray) -> np.ndarray:
        """Returns the cells of a batch of the first of those shapes, of the first two, and so on."""
        widest = np.maximum.accumulate(self.widths[order])
        highest = np.maximum.accumulate(self.heights[order])
        return _footprint(widest, highest) * np.cumsum(self.counts[order])


class _Cut(NamedTuple):
    """The best way to cut a group of shapes in two."""

    saved_cells: int
    parts: list[np.ndarray]


def _best_cut(shapes: _Shapes, group: np.ndarray) -> _Cut:
    """Tries every place in the orders by width, by height and by the longer side."""
    if len(group) == 1:
        return _Cut(0, [group])
    cuts = []
    for key in (shapes.widths, shapes.heights, np.maximum(shapes.widths, shapes.heights)):
        order = group[np.argsort(key[group], kind="stable")]
        up_to = shapes.padded_cells(order)
        on_from = shapes.padded_cells(order[::-1])[::-1]
        place = 1 + int(np.argmin(up_to[:-1] + on_from[1:]))
        cuts.append(_Cut(int(up_to[-1] - up_to[place - 1] - on_from[place]), [order[:place], order[place:]]))
    return max(cuts, key=lambda cut: cut.saved_cells)


def _few_and_full(widths: np.ndarray, heights: np.ndarray, cells: int) -> Iterator[np.ndarray]:
    """Yields the pairs of each batch, for a GPU."""
    base = int(heights.max()) + 1
    keys, shape_of_pair, counts = np.unique(widths * base + heights, return_inverse=True, return_counts=True)
    shapes = _Shapes(keys // base, keys % base, counts)

    # 1. Start from one group of all shapes, and make the best cut until the padding is small.
    real_cells = int(_footprint(widths, heights).sum())
    padded_cells = int(_footprint(widths.max(), heights.max())) * len(widths)
    groups = [_best_cut(shapes, np.arange(len(keys)))]
    while padded_cells > max(_MOST_PADDED * real_cells, real_cells + _NEGLIGIBLE_CELLS):
        cut = groups.pop(max(range(len(groups)), key=lambda number: groups[number].saved_cells))
        padded_cells -= cut.saved_cells
        groups += [_best_cut(shapes, part) for part in cut.parts]

    # 2. Split each group into equal batches that fit.
    for group in groups:
        pairs = np.flatnonzero(np.isin(shape_of_pair, np.concatenate(group.parts)))
        size = max(1, cells // int(_footprint(widths[pairs].max(), heights[pairs].max())))
        yield from np.array_split(pairs, math.ceil(len(pairs) / size))


def make_batches(src: Ragged, tgt: Ragged, cells: int | None = None) -> list[PairBatch]:
    """Returns batches of at most `cells` cells, or of one pair. Pairs with an empty side are in none."""
    src_lengths, tgt_lengths = src.lengths, tgt.lengths
    widths, heights = src_lengths.cpu().numpy(), tgt_lengths.cpu().numpy()
    usable = np.flatnonzero((widths > 0) & (heights > 0))
    if not len(usable):
        return []
    plan = _cache_sized if src.device.type == "cpu" else _few_and_full
    batches = []
    for group in plan(widths[usable], heights[usable], cells or batch_cells(src.device)):
        pairs = usable[group]
        rows = sent(torch.from_numpy(pairs), src.device)
        src_ids = src.padded(rows, int(widths[pairs].max())).T.contiguous().int()
        tgt_ids = tgt.padded(rows, int(heights[pairs].max())).T.contiguous().int()
        batches.append(PairBatch(rows, src_ids, tgt_ids, src_lengths[rows], tgt_lengths[rows]))
    return batches
