"""Counts by pair of words, summed over shards and workers."""

import torch
from torch import Tensor

from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import from_owner
from torch_smt.tensors.lookup import SparseTable

_BYTES_PER_ENTRY = 200
"""Of the whole budget, for each entry of a table. The aligner has four tables, and the rest is the shard's."""


class PairCounts:
    """If one shard holds the `whole` corpus, the counts run parallel to its keys, which are not kept."""

    def __init__(self, device: torch.device, whole: bool, prunes: bool = True) -> None:
        self.table = SparseTable.empty(device)
        self.pruned = False
        self._whole = whole
        self.limit = working_bytes(device) // _BYTES_PER_ENTRY if prunes else None

    def _merge(self, part: SparseTable) -> None:
        """Past the budget, the pairs with the lowest counts are dropped."""
        self.table = self.table.plus(part)
        if self.limit and len(self.table.keys) > self.limit:
            self.table = self.table.largest(self.limit)
            self.pruned = True

    def add(self, keys: Tensor, counts: Tensor) -> None:
        if self._whole:
            self.table = SparseTable(self.table.keys, counts)
        else:
            self._merge(SparseTable(keys, counts).filtered(counts > 0))

    def sum_over_workers(self) -> None:
        if team.size > 1:
            # Every worker merges the parts in the same order, and so gets the same table.
            mine = self.table
            self.table = SparseTable(mine.keys[:0], mine.values[:0])
            for rank in range(team.size):
                self._merge(from_owner(rank, mine, mine.keys.device))

    def at(self, keys: Tensor) -> Tensor:
        """Returns the counts of one shard's keys."""
        return self.table.values if self._whole else self.table.at(keys)
