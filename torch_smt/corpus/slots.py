"""Each cell's place in the sparse table of word pairs, resolved once for all passes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch, make_batches
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.parallel import map_batches, map_parts
from torch_smt.runtime.scratch import forget_mapped_pages
from torch_smt.runtime.shelf import Shelf
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged, offsets_of

R = TypeVar("R")


@dataclass(frozen=True)
class SlottedCorpus:
    batches: list[PairBatch]
    slots: list[Tensor]  # int32 [src, tgt, batch] for each batch; padding has slot 0
    keys: Tensor  # [slots] sorted (src word, tgt word) keys; key 0 is the padding
    is_mapped: bool = False  # the batches and slots lie in a scratch file

    @classmethod
    def of(cls, src: Ragged, tgt: Ragged, cells: int | None = None) -> "SlottedCorpus":
        batches = make_batches(src, tgt, cells)
        require(all(batch.shape[1] < 2**20 for batch in batches), "a sentence has over a million tokens")
        all_cells = sum(math.prod(batch.shape) for batch in batches)
        resolve = _resolve_fused if uses_kernels(src.device, all_cells) else _resolve
        return cls(batches, *resolve(batches, src, tgt))

    def mapped(self) -> "SlottedCorpus":
        """Returns the same with its batches and slots in a scratch file, of which a sweep holds little at a time."""
        shelf: Shelf[tuple[list[PairBatch], list[Tensor]]] = Shelf(spills=True)
        shelf.put(0, (self.batches, self.slots))
        batches, slots = shelf.get(0, self.keys.device)
        return SlottedCorpus(batches, slots, self.keys, is_mapped=True)

    def part(self, number: int, pairs: slice) -> tuple[PairBatch, Tensor]:
        """Returns some pairs of that batch, and their slots."""
        return self.batches[number].part(pairs), self.slots[number][..., pairs].contiguous()

    def sweep(self, step: Callable[[int, slice], R], label: str) -> Iterator[R]:
        """Yields `step(number of a batch, some of its pairs)` over all pairs, in order. A full GPU gets halves."""
        results = map_parts(step, [len(batch.rows) for batch in self.batches], self.keys.device, label)
        return map(_forgetting_pages, results) if self.is_mapped else results


def _forgetting_pages(result: R) -> R:
    forget_mapped_pages()
    return result


def _cell_keys(batch: PairBatch) -> Tensor:
    """Returns [src, tgt, batch] each cell's pair of words, or 0 on the padding."""
    return pair_keys(batch.src[:, None], batch.tgt[None]) * (batch.src_mask[:, None] & batch.tgt_mask[None])


def _resolve(batches: Sequence[PairBatch], src: Ragged, tgt: Ragged) -> tuple[list[Tensor], Tensor]:
    key_parts = [torch.zeros(1, dtype=torch.long, device=src.device)]
    for batch in batches:
        key_parts.append(_cell_keys(batch).unique())
        if sum(map(len, key_parts)) > 3 * len(key_parts[0]):  # merging as it doubles bounds both memory and work
            key_parts = [torch.cat(key_parts).unique()]
    keys = torch.cat(key_parts).unique()
    return [torch.searchsorted(keys, _cell_keys(batch), out_int32=True) for batch in batches], keys


def _resolve_fused(batches: Sequence[PairBatch], src: Ragged, tgt: Ragged) -> tuple[list[Tensor], Tensor]:
    from torch_smt.corpus import kernels

    # 1. Lay all batches out in one array, each as [batch, src, tgt], and find where each pair's cells start.
    starts = offsets_of(torch.tensor([math.prod(batch.shape) for batch in batches])).tolist()
    first_cell, row_width = torch.zeros((2, len(src)), dtype=torch.long)
    for batch, start in zip(batches, starts):
        width, height, size = batch.shape
        first_cell[batch.rows] = start + torch.arange(size) * width * height
        row_width[batch.rows] = height
    flat = torch.zeros(starts[-1], dtype=torch.int32)

    # 2. Fill it with the slots.
    columns = (src.values.int(), src.offsets, tgt.values.int(), tgt.offsets, first_cell, row_width, flat)
    keys = torch.from_numpy(kernels.resolve_slots(*(column.numpy() for column in columns)))

    # 3. Turn each batch into [src, tgt, batch], in place.
    def put_batch_last(number: int) -> Tensor:
        width, height, size = batches[number].shape
        cells = flat[starts[number] : starts[number + 1]]
        cells.copy_(cells.view(size, width * height).T.clone(memory_format=torch.contiguous_format).view(-1))
        return cells.view(width, height, size)

    return list(map_batches(put_batch_last, range(len(batches)), src.device)), keys
