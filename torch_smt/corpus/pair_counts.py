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
        nothing = torch.zeros(0, device=device)
        self.table, self._whole, self.pruned = SparseTable(nothing.long(), nothing), whole, False
        self.limit = working_bytes(device) // _BYTES_PER_ENTRY if prunes else None

    def _merge(self, part: SparseTable) -> None:
        """Past the budget, the pairs with the lowest counts are dropped."""
        self.table = self.table.plus(part)
        if self.limit and len(self.table.keys) > self.limit:
            self.table, self.pruned = self.table.largest(self.limit), True

    def add(self, keys: Tensor, counts: Tensor) -> None:
        if self._whole:
            self.table = SparseTable(self.table.keys, counts)
        else:
            self._merge(SparseTable(keys, counts).filtered(counts > 0))

    def sum_over_workers(self) -> None:
        if team.size > 1:
            mine, self.table = self.table, self.table.filtered(self.table.keys < 0)
            for rank in range(team.size):
                self._merge(from_owner(rank, mine, mine.keys.device))

    def at(self, keys: Tensor) -> Tensor:
        """For one shard's keys."""
        return self.table.values if self._whole else self.table.at(keys)
