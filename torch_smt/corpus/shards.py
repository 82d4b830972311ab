"""Cutting a corpus into runs of pairs that fit in memory, and sharing them among workers."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor

from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.shelf import Shelf
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import from_owner
from torch_smt.tensors.ragged import steps_of

T = TypeVar("T")
_BYTES_PER_CELL = 56
"""A shard takes about 20 bytes a cell, and the tables of the whole corpus need the rest."""
_CELLS_PER_TOKEN = 2
_MOST_CELLS = 2**29


def shard_pairs(
    src_lengths: Tensor, tgt_lengths: Tensor, device: torch.device, weights: Tensor | None = None
) -> list[slice]:
    """Returns runs of pairs with about equal work, as many for each worker. A run has pairs of only one weight."""
    cells = src_lengths * tgt_lengths + _CELLS_PER_TOKEN * (src_lengths + tgt_lengths)
    limit = min(_MOST_CELLS, working_bytes(device) // _BYTES_PER_CELL)
    total = int(cells.sum()) + 1
    count = math.ceil(total / (limit * team.size)) * team.size
    runs = steps_of(cells, math.ceil(total / count)) if count > 1 and len(cells) else [slice(0, len(cells))]
    if weights is None:
        return runs
    cuts = {len(cells), *(run.start for run in runs), *(weights.diff().nonzero()[:, 0] + 1).tolist()}
    return [slice(start, end) for start, end in pairwise(sorted(cuts))]


def shared_results(count: int, own_results: Iterator[T], device: torch.device) -> Shelf[T]:
    """Returns every shard's result, given each worker's results for its own."""
    shelf: Shelf[T] = Shelf(spills=count > team.size)
    for first in range(0, count, team.size):
        result = next(own_results) if first + team.rank < count else None
        for number in range(first, min(count, first + team.size)):
            shelf.put(number, from_owner(number, result, device))
        del result
        if count > 1:
            release_freed_memory()
    return shelf
